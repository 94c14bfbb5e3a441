"""Prefect's settings as this project needs them. The user's own environment wins."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

_DEFAULTS = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    # The usual 20 s are too few for a first start on a busy machine.
    "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "180",
    "PREFECT_SERVER_EPHEMERAL_ENABLED": "true",
    # The server still gets the whole log; the terminal gets our message, not a traceback.
    "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL",
}


def configure_prefect() -> None:
    """Call this before Prefect is imported, since it reads its settings then."""
    for name, value in _DEFAULTS.items():
        os.environ.setdefault(name, value)


@contextmanager
def prefect_server() -> Iterator[None]:
    """Make sure that flows have a server: the one at ``PREFECT_API_URL``, or the embedded one."""
    configure_prefect()
    yield
