"""Prefect's settings as this project needs them, and the server that flows report to."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from importlib import import_module
from typing import Any
from urllib.request import getproxies_environment

from emsgeo.addresses import public_address
from emsgeo.errors import EmsgeoError, InputError
from flows.local_server import local_server

_DEFAULTS = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    # For flows called from Python, where Prefect starts the embedded server itself. The usual
    # 20 s are too few for a first start on a busy machine.
    "PREFECT_SERVER_EPHEMERAL_ENABLED": "true",
    "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "180",
}
_ANSWER_SECONDS = 20
# A sound server answers 503 while its database is busy, so it is asked again. Prefect's usual five
# retries would keep the user waiting for a minute on one that is down; two take six seconds.
FEW_RETRIES = 2


def configure_prefect() -> None:
    """Set our defaults; the user's environment wins. Prefect reads most of them on import."""
    for name, value in _DEFAULTS.items():
        os.environ.setdefault(name, value)


@contextlib.contextmanager
def prefect_server(
    preload: Sequence[str] = (), *, full: bool = False, port: int | None = None
) -> Iterator[bool]:
    """Give a command's flows a server, and yield whether it was started for them.

    That is the one which ``PREFECT_API_URL`` or the user's profile names, or else a local one, for
    which see ``local_server``. The modules in ``preload`` are imported while it starts.
    """
    configure_prefect()
    # The server still gets the whole log; the terminal gets our message, not a traceback.
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    from prefect.settings import get_current_settings, temporary_settings

    if url := get_current_settings().api.url:
        if port:
            raise InputError(
                f"Leave out --port: Prefect is set to use the server at {public_address(url)}."
            )
        _check_answers(url)
        yield False
        return
    _bypass_proxy()
    with local_server(full=full, port=port) as wait_until_up:
        for module in preload:
            import_module(module)
        url = wait_until_up()
        from prefect.settings import PREFECT_API_URL

        with temporary_settings({PREFECT_API_URL: url}):
            try:
                yield True
            finally:
                flush_reports()


def flush_reports() -> None:
    """Prefect sends logs and the states of tasks in the background; wait until they are out."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    for sender in (APILogWorker, EventsWorker):
        sender.drain_all(timeout=_ANSWER_SECONDS)


def _check_answers(url: str) -> None:
    import httpx
    from prefect import get_client
    from prefect.settings import (
        PREFECT_API_REQUEST_TIMEOUT,
        PREFECT_CLIENT_MAX_RETRIES,
        temporary_settings,
    )

    briefly: dict[Any, int] = {
        PREFECT_CLIENT_MAX_RETRIES: FEW_RETRIES,
        PREFECT_API_REQUEST_TIMEOUT: _ANSWER_SECONDS,
    }
    try:
        with temporary_settings(briefly), get_client(sync_client=True) as client:
            client.read_flows(limit=1)
    except (httpx.HTTPError, httpx.InvalidURL, RuntimeError, ValueError) as error:
        reason = type(error).__name__
        if isinstance(error, httpx.HTTPStatusError):
            reason = f"status {error.response.status_code}"
        raise EmsgeoError(
            f"No Prefect server answers at {public_address(url)} ({reason}). Start it, or correct "
            "or unset PREFECT_API_URL, in the environment or in your Prefect profile. Most "
            "commands also run without Prefect, with --direct."
        ) from error


def _bypass_proxy() -> None:
    """An office's proxy cannot reach a server on this machine's loopback."""
    if proxies := getproxies_environment():
        os.environ["no_proxy"] = ",".join(filter(None, [proxies.get("no"), "127.0.0.1"]))
