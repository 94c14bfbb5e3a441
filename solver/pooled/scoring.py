"""The plain definition of the pooled model, against which every faster path is tested."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from solver.plan import TOLERANCE, Fitness, Plan
from solver.problem import ALS, BLS, Bools, Floats, Ints, Problem

# Bounds the memory that scoring a national service takes.
_PAIRS_AT_ONCE = 500_000


@dataclass(frozen=True, eq=False)
class CallGroups:
    """The calls, grouped so that each group has one response time per site and vehicle type."""

    zone: Ints
    level: Ints
    ppe: Bools
    calls: Floats

    @property
    def weight(self) -> Floats:
        shares: Floats = self.calls / self.calls.sum()
        return shares

    def subset(self, chosen: Ints | slice) -> "CallGroups":
        """Some of the groups. Their ``weight`` is then a share of these alone."""
        return CallGroups(
            self.zone[chosen], self.level[chosen], self.ppe[chosen], self.calls[chosen]
        )


@dataclass(frozen=True)
class Score:
    """A plan's figures. Shares are of all calls, times are minutes.

    ``coverage`` allows for busy vehicles; ``coverage_all_free`` and ``violation`` do not.
    """

    objective: float
    violation: float
    coverage: float
    coverage_all_free: float
    lateness: float
    mean_uncovered: float

    @property
    def fitness(self) -> Fitness:
        return Fitness(self.violation, self.objective)


def call_groups(problem: Problem) -> CallGroups:
    """One group per zone and level with calls; the ``"call"`` rule sets suspected calls apart."""
    by_call = problem.ppe_rule == "call"
    slowed = problem.suspected if by_call else problem.calls * problem.needs_ppe
    counts = np.stack([problem.calls - slowed, slowed], axis=-1)
    zone, level, ppe = np.nonzero(counts > 0)
    return CallGroups(zone, level, ppe.astype(bool), counts[zone, level, ppe])


def arrival_times(problem: Problem, groups: CallGroups, sites: Ints, types: Ints) -> Floats:
    """Groups × vehicles: when each vehicle would arrive; ``inf`` where it may not or cannot go."""
    times: Floats = (
        problem.enroute[np.ix_(groups.zone, sites)]
        + problem.chute[sites, types]
        + problem.ppe[sites, types] * groups.ppe[:, None]
    )
    times[groups.level[:, None] > types] = np.inf
    return times


def placed_vehicles(vehicles: Ints) -> tuple[Ints, Ints]:
    """The site and the type of each single vehicle, by site and with BLS first."""
    sites, types = np.divmod(np.repeat(np.arange(vehicles.size), vehicles.ravel()), 2)
    return sites, types


def score(problem: Problem, vehicles: ArrayLike) -> Score:
    """Score ``vehicles`` (sites × 2) under the pooled model, even beyond the fleet or capacity."""
    groups = call_groups(problem)
    weight = groups.weight
    sites, types = placed_vehicles(problem.deployment(vehicles))
    size = max(_PAIRS_AT_ONCE // max(len(sites), 1), 1)
    batches = (groups.subset(slice(first, first + size)) for first in range(0, len(weight), size))
    quickest, on_time, minutes_late = np.hstack(
        [_answers(problem, arrival_times(problem, batch, sites, types)) for batch in batches]
    )
    coverage, lateness = float(weight @ on_time), float(weight @ minutes_late)
    equity = 1 - lateness / (problem.r2 - problem.r1)

    covered = quickest < problem.r1
    violation = float(weight[quickest >= problem.r2].sum())
    for level in (BLS, ALS):
        own = groups.level == level
        shortfall = float(problem.alpha * weight[own].sum() - weight[own & covered].sum())
        violation += shortfall if shortfall > TOLERANCE else 0.0

    late, waits = weight[~covered], np.minimum(quickest[~covered], problem.horizon)
    return Score(
        objective=problem.coverage_weight * coverage + (1 - problem.coverage_weight) * equity,
        violation=violation,
        coverage=coverage,
        coverage_all_free=float(weight[covered].sum()),
        lateness=lateness,
        mean_uncovered=float(late @ waits / late.sum()) if late.size else 0.0,
    )


def scored_plan(problem: Problem, vehicles: Ints) -> Plan:
    violation, objective = score(problem, vehicles).fitness
    return Plan(vehicles=vehicles.copy(), objective=objective, violation=violation)


def _answers(problem: Problem, arrivals: Floats) -> Floats:
    """3 × groups: the quickest arrival, the chance of one within r1, and the expected lateness."""
    # The last column stands for "no vehicle is free".
    times = np.column_stack([np.sort(arrivals, axis=1), np.full(len(arrivals), np.inf)])
    answers = problem.busy ** np.arange(times.shape[1], dtype=float)
    answers[:-1] *= 1 - problem.busy
    late = np.maximum(np.minimum(times, problem.horizon) - problem.r1, 0)
    return np.stack([times[:, 0], (times < problem.r1) @ answers, late @ answers])
