"""The ``emsgeo`` command."""

import contextlib
import gc
import io
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from typing import NoReturn

from flows.arguments import build_parser


def run() -> NoReturn:
    """The command as a process of its own."""
    # Imports make many objects and free few. Collecting them takes a fifth of a quick run.
    gc.set_threshold(100_000)
    status = main()
    gc.freeze()
    sys.exit(status)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        # On Windows, output sent to a file has a code page that cannot spell every name.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    arguments = build_parser().parse_args(argv)

    from flows.commands import run_command
    from flows.failures import Failure, attempt

    try:
        with _terminate_as_interrupt():
            end = attempt(lambda: run_command(arguments))
    except KeyboardInterrupt:
        end = Failure("Interrupted. Earlier results are as they were.", 1)
    return end.report() if isinstance(end, Failure) else end


@contextlib.contextmanager
def _terminate_as_interrupt() -> Iterator[None]:
    """Let a service manager's request to stop tidy up as Ctrl-C does. SIGBREAK is Windows'."""
    with contextlib.ExitStack() as stack:
        for number in (signal.SIGINT, signal.SIGTERM, getattr(signal, "SIGBREAK", None)):
            if number and threading.current_thread() is threading.main_thread():
                before = signal.signal(number, signal.default_int_handler)
                stack.callback(signal.signal, number, before)
        yield
