"""Run one command for several regions, so that one region's failure stops no other."""

import contextlib
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table

from emsgeo import InputError, load_region
from emsgeo.results.sentences import percent
from flows.closing_words import print_outcome
from flows.failures import Failure
from flows.jobs import Job
from flows.outcome import Outcome
from flows.prefect_settings import prefect_server
from flows.progress import harmless


def run_jobs(jobs: list[Job], *, direct: bool) -> int:
    """Run the jobs, print what came of each, and return the exit status."""
    _refuse_shared_folders(jobs)
    # Read before Prefect starts, so that a mistake in a region file is answered at once.
    ends: list[Outcome | Failure | None] = [_mistake_in(job) for job in jobs]
    needs_prefect = not direct and None in ends
    with prefect_server() if needs_prefect else contextlib.nullcontext():
        finished = [end or attempt(job, direct=direct) for job, end in zip(jobs, ends, strict=True)]

    console = Console()
    for end in finished:
        if isinstance(end, Outcome):
            print_outcome(end, console)
        else:
            end.report()
    if len(jobs) > 1:
        console.print(_closing_table(jobs, finished))
    # A failure that is not the user's outranks one that is: 1 before 2.
    return min((end.status for end in finished if isinstance(end, Failure)), default=0)


def attempt(job: Job, *, direct: bool) -> Outcome | Failure:
    try:
        return job.run() if direct else job.run_as_flow()
    except Exception as error:
        return Failure.of(error)


def _mistake_in(job: Job) -> Failure | None:
    try:
        load_region(job.region_file, job.overrides)
    except InputError as error:
        return Failure.of(error)
    return None


def _refuse_shared_folders(jobs: list[Job]) -> None:
    seen: dict[str, str] = {}
    for job in jobs:
        stem = Path(job.region_file).stem.casefold()
        if stem in seen:
            raise InputError(
                f"{seen[stem]} and {job.region_file} would write to the same folder. Rename one."
            )
        seen[stem] = job.region_file


def _closing_table(jobs: list[Job], ends: list[Outcome | Failure]) -> Table:
    table = Table("Region", "Result", "Within r1", "Within r2", "Standards", box=box.SIMPLE_HEAD)
    for job, end in zip(jobs, ends, strict=True):
        if isinstance(end, Failure):
            cells = ["failed"]
        else:
            reach = end.summary["reach"]["all"]
            cells = ["planned" if end.changed else "unchanged"]
            cells += [percent(reach["within_r1"]), percent(reach["within_r2"])]
            cells += ["met" if end.summary["standards_met"] else "not met"]
        table.add_row(*map(harmless, [Path(job.region_file).stem, *cells]))
    return table
