"""The ``emsgeo`` command."""

import io
import sys
from collections.abc import Sequence

from flows.arguments import build_parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        # On Windows, output sent to a file has a code page that cannot spell every name.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    arguments = build_parser().parse_args(argv)

    from flows.commands import run_command
    from flows.failures import EXPECTED, Failure

    try:
        return run_command(arguments)
    except EXPECTED as error:
        return Failure.of(error).report()
    except KeyboardInterrupt:
        return Failure("Interrupted. Earlier results are as they were.", 1).report()
