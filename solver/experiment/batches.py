"""The experiment's runs, cut into pieces that can run anywhere and in any order."""

import time
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from solver.checks import one_of, whole_number
from solver.experiment.instances import SIZES, instance
from solver.experiment.settings import SETTINGS
from solver.methods import solve
from solver.plan import Plan

Row = dict[str, Any]

# A batch of ga-published holds all 21 settings, so a slow spell of the machine meets them alike.
_RUNS_PER_BATCH = {"ga-published": 5, "ga": 20, "exact": 20}


@dataclass(frozen=True)
class Batch:
    """Some seconds of work: one method on one instance, for runs ``first`` to ``last``."""

    size: str
    zones: int
    method: str
    first: int
    last: int

    @property
    def name(self) -> str:
        """Safe as a file name. Batches of the same name give the same plans."""
        return f"{self.size}-{self.zones}-{self.method}-{self.first}-{self.last}"


def trials(sizes: Iterable[str], runs: int) -> list[Batch]:
    """Every batch of an experiment, whose runs are numbered from 1."""
    runs = whole_number("runs", runs, least=1)
    chosen = list(dict.fromkeys(sizes))
    for size in chosen:
        one_of("size", size, tuple(SIZES))
    return [
        Batch(size, zones, method, first, min(first + step - 1, runs))
        for size in chosen
        for zones in SIZES[size][1]
        for method, step in _RUNS_PER_BATCH.items()
        if method != "exact" or size == "small"
        for first in range(1, runs + 1, step)
    ]


def run_batch(batch: Batch) -> list[Row]:
    """The batch's rows of runs.csv. ``seconds`` is this thread's CPU time, compilation aside."""
    _warm_up(batch.method)
    sites = SIZES[batch.size][0]
    instance(batch.zones, sites)
    rows = []
    for run in range(batch.first, batch.last + 1):
        for setting in SETTINGS if batch.method == "ga-published" else [None]:
            began = time.thread_time()
            plan = run_once(batch.zones, sites, batch.method, setting, run)
            seconds = time.thread_time() - began
            rows.append(
                {
                    "size": batch.size,
                    "zones": batch.zones,
                    "sites": sites,
                    "method": batch.method,
                    "setting": setting,
                    "run": run,
                    "objective": plan.objective,
                    "violation": plan.violation,
                    "seconds": seconds,
                }
            )
    return rows


def run_once(zones: int, sites: int, method: str, setting: int | None, run: int) -> Plan:
    """One run, with a seed that no other run shares."""
    seed = np.random.SeedSequence([zones, sites, setting or 0, run]).generate_state(1)[0]
    parameters: dict[str, Any] = SETTINGS[setting] if setting else {}
    return solve(instance(zones, sites), "dedicated", method, int(seed), **parameters)


@cache
def _warm_up(method: str) -> None:
    """Import and compile outside the timed runs."""
    run_once(10, 5, method, None, 0)
