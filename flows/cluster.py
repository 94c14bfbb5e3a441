"""Start a Dask cluster on this machine, or join one and check that it can do the work."""

import asyncio
import contextlib
import logging
import signal
import tempfile
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import version
from pathlib import Path

import dask
import distributed
from distributed.comm.core import connect

from emsgeo.errors import EmsgeoError

_CONNECT_SECONDS = 20
_FIRST_WORKER_SECONDS = 120


@contextlib.contextmanager
def dask_client(
    count: int, address: str | None, shared: Sequence[Path], *, direct: bool
) -> Iterator[distributed.Client]:
    """A client of the scheduler at ``address``, or else of ``count`` new worker processes."""
    with contextlib.ExitStack() as stack:
        stack.enter_context(distributed.utils.silence_logging_cmgr(logging.CRITICAL))
        if address:
            client = stack.enter_context(_connect(address))
            _check_workers(client, shared, direct=direct)
        else:
            cluster = stack.enter_context(_local_cluster(count))
            client = stack.enter_context(distributed.Client(cluster, set_as_default=False))
        yield client


@contextlib.contextmanager
def _local_cluster(count: int) -> Iterator[distributed.LocalCluster]:
    # Compiled code may keep a sound worker silent for long, and one that dies is noticed anyway.
    settings = {
        "distributed.scheduler.worker-ttl": None,
        "distributed.worker.profile.enabled": False,
    }
    with (
        dask.config.set(settings),
        distributed.LocalCluster(
            n_workers=count,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            # An equal share of the memory would end the one large region among small ones.
            memory_limit=0,
            silence_logs=logging.CRITICAL,
            preload=[__name__],
        ) as cluster,
    ):
        yield cluster


def dask_setup(worker: distributed.Worker) -> None:
    """Dask calls this in each local worker. Ctrl-C is for the parent, which then ends them."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _connect(address: str) -> distributed.Client:
    try:
        # In a thread, as a notebook has an event loop running already.
        with ThreadPoolExecutor(1) as thread:
            thread.submit(asyncio.run, _greet(address)).result()
        return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, MemoryError) as error:
        raise EmsgeoError(
            f"No Dask scheduler answers at {address}. Start it, or correct --dask, which takes an "
            "address such as tcp://127.0.0.1:8786."
        ) from error


async def _greet(address: str) -> None:
    """Dask's client would wait for ever on a port that is open but not a scheduler's."""
    security = distributed.Security().get_connection_args("client")
    greeting = connect(address, timeout=_CONNECT_SECONDS, **security)
    (await asyncio.wait_for(greeting, _CONNECT_SECONDS)).abort()


def _check_workers(client: distributed.Client, shared: Sequence[Path], *, direct: bool) -> None:
    """Fail now, rather than write results to a disk that the user never sees."""
    api_url = None
    if not direct:
        from prefect.settings import get_current_settings

        api_url = get_current_settings().api.url
    cluster = "The Dask cluster"
    try:
        client.wait_for_workers(1, timeout=_FIRST_WORKER_SECONDS)
    except TimeoutError as error:
        raise EmsgeoError(f"{cluster} has no workers. Start some with: dask worker") from error
    with contextlib.ExitStack() as stack:
        marks = []
        for folder in shared:
            folder.mkdir(parents=True, exist_ok=True)
            marks.append(stack.enter_context(tempfile.TemporaryDirectory(prefix=".", dir=folder)))
        found = client.run(_what_is_missing, version("emsgeo"), marks, api_url, on_error="return")
    for worker, missing in found.items():
        if missing:
            remedy = missing if isinstance(missing, str) else f"needs emsgeo installed ({missing})"
            raise EmsgeoError(f"{cluster} cannot be used: its worker {worker} {remedy}.")


def _what_is_missing(release: str, marks: list[str], api_url: str | None) -> str | None:
    """Run on a worker."""
    if version("emsgeo") != release:
        return f"has emsgeo {version('emsgeo')}, and needs {release}"
    for mark in map(Path, marks):
        if not mark.exists():
            return f"does not see {mark.parent}; share that folder under the same path"
    if api_url:
        import httpx

        try:
            httpx.get(f"{api_url.rstrip('/')}/health", timeout=_CONNECT_SECONDS)
        except httpx.TransportError:
            return "cannot reach Prefect; set PREFECT_API_URL to a server that all workers reach"
    return None
