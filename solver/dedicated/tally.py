"""The arrays that the local search reads, and its running totals of a plan.

Here x is zones × 2 × sites, so that the innermost loops run over neighbouring bytes.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from solver.compiled import kernel
from solver.dedicated import scoring
from solver.problem import Bools, Floats, Ints, Problem

# How soon a gene's vehicle arrives. NEVER marks a gene that stays 0.
WITHIN_R1, WITHIN_R2, BEYOND_R2, NEVER = range(4)
VIOLATION, SERVED, SERVED_MINUTES, TIME = range(4)

f3 = kernel(scoring.f3)


class Tables(NamedTuple):
    """A problem, for the zones that have calls."""

    reach: NDArray[np.uint8]
    times: Floats
    needed: Ints
    calls: Floats
    call_minutes: Floats
    capacity: Ints
    fleet: Ints
    objective: scoring.Objective


class Tally(NamedTuple):
    """A plan and what follows from it.

    Attributes:
        x: the genes.
        lacking: zones × RULES, the vehicles needed less those present.
        room: the free places at each site, then the unused vehicles of each type.
        totals: by VIOLATION, SERVED, SERVED_MINUTES and TIME.
    """

    x: Bools
    lacking: Ints
    room: Ints
    totals: Floats


def tables_of(problem: Problem) -> Tables:
    zones = problem.calls.any(axis=1)
    times = problem.response_times()
    reach = np.digitize(times, [problem.r1, problem.r2])
    useful = scoring.useful_genes(problem)
    return Tables(
        reach=by_type(np.where(useful, reach, NEVER).astype(np.uint8)[zones]),
        times=by_type(np.where(useful, times, 0)[zones]),
        needed=scoring.vehicles_needed(problem)[zones],
        calls=problem.calls[zones],
        call_minutes=scoring.call_minutes(problem)[zones],
        capacity=problem.capacity.copy(),
        fleet=np.array(problem.fleet, dtype=np.int64),
        objective=scoring.objective_of(problem),
    )


def by_type(genes: NDArray[Any]) -> NDArray[Any]:
    """From zones × sites × 2 to zones × 2 × sites."""
    return genes.transpose(0, 2, 1).copy()


def tally_of(tables: Tables, x: Bools) -> Tally:
    totals = np.array([tables.needed.sum(), 0.0, 0.0, 0.0])
    room = np.concatenate([tables.capacity, tables.fleet])
    tally = Tally(np.zeros_like(x), tables.needed.copy(), room, totals)
    flip(tables, tally, np.flatnonzero(x))
    return tally


@kernel
def flip(tables: Tables, tally: Tally, genes: Ints) -> None:
    """Turn each of these genes, numbered through x, from 0 to 1 or from 1 to 0."""
    x, lacking, room, totals = tally
    sites = len(tables.capacity)
    for gene in genes:
        zone, kind, site = gene // (2 * sites), gene // sites % 2, gene % sites
        change = -1 if x[zone, kind, site] else 1
        x[zone, kind, site] = change > 0
        room[site] -= change
        room[sites + kind] -= change
        totals[SERVED] += change * tables.calls[zone, kind]
        totals[SERVED_MINUTES] += change * tables.call_minutes[zone, kind]
        totals[TIME] += change * tables.times[zone, kind, site]
        for rule in range(4):
            if counts_for(rule, kind, tables.reach[zone, kind, site]):
                before = lacking[zone, rule]
                lacking[zone, rule] -= change
                totals[VIOLATION] += max(before - change, 0) - max(before, 0)


@kernel
def counts_for(rule: int, kind: int, reach: int) -> bool:
    """RULES has r1 before r2, and within each the rule for BLS calls before that for ALS."""
    return reach <= rule // 2 and kind >= rule % 2
