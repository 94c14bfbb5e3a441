"""The Prefect flows that spread their work over Dask workers."""

from pathlib import Path
from typing import Literal

from prefect import flow
from prefect.artifacts import create_markdown_artifact

from flows.jobs import Job
from flows.parallel import Workers
from flows.running import Ends, run_on_dask


@flow(name="emsgeo-regions", persist_result=False, validate_parameters=False)
def regions_flow(jobs: list[Job], workers: Workers) -> Ends:
    """A task for each region, which runs that region's own flow on a worker."""
    return run_on_dask(jobs, workers, direct=False)


@flow(name="emsgeo-experiment", persist_result=False)
def experiment_flow(
    sizes: list[Literal["small", "medium", "large"]] | None = None,
    runs: int = 100,
    out: str = "outputs",
    workers: int | None = None,
    dask: str | None = None,
) -> Path:
    """The paper's parameter study, by default at all sizes and on all cores. Returns its folder."""
    from flows.experiment import run_experiment

    latest = run_experiment(sizes, runs, Path(out), workers, dask, direct=False)
    files = "".join(f"\n- `{file.name}`" for file in sorted(latest.iterdir()))
    create_markdown_artifact(
        f"# The parameter study\n\n{runs} runs of each are in `{latest.resolve()}`:\n{files}",
        key="emsgeo-experiment",
    )
    return latest
