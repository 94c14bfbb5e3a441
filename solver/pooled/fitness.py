"""The figures of ``score`` that a search compares, compiled."""

import numpy as np

from solver.compiled import kernel
from solver.plan import TOLERANCE, Fitness
from solver.pooled.rules import occupied_slots
from solver.pooled.scoring import call_groups
from solver.problem import Bools, Floats, Ints, Problem


def answer_chances(busy: float, vehicles: int, neglected: float) -> Floats:
    """That the nearest vehicle answers, the second... until none does with chance ``neglected``."""
    all_busy = busy ** np.arange(max(vehicles, 1), dtype=float)
    return (1 - busy) * all_busy[all_busy >= neglected]


class Judge:
    """Scores deployments, given by slot, on all the calls and with every vehicle."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        groups = call_groups(problem)
        self._groups = (groups.zone.copy(), groups.level.copy(), groups.ppe, groups.weight)
        self._needed = problem.alpha * np.bincount(groups.level, groups.weight, minlength=2)
        self._chances = answer_chances(problem.busy, problem.most_vehicles, neglected=1e-17)
        self._delays = np.stack([problem.chute.T.ravel(), problem.ppe.T.ravel()])

    def __call__(self, count: Ints) -> Fitness:
        problem = self._problem
        slots = occupied_slots(count)
        within_r1 = np.zeros(2)
        beyond_r2, coverage, lateness = _sums(
            problem.enroute,
            *self._groups,
            slots % problem.sites,
            self._delays.take(slots, axis=1),
            int(count[: problem.sites].sum()),
            (problem.r1, problem.r2, problem.horizon),
            self._chances,
            np.empty(len(self._chances)),
            within_r1,
        )
        shortfalls = (self._needed - within_r1).tolist()
        equity = 1 - lateness / (problem.r2 - problem.r1)
        return Fitness(
            beyond_r2 + sum(short for short in shortfalls if short > TOLERANCE),
            problem.coverage_weight * coverage + (1 - problem.coverage_weight) * equity,
        )


@kernel
def _sums(
    enroute: Floats,
    zone: Ints,
    level: Ints,
    slowed: Bools,
    weight: Floats,
    sites: Ints,
    delays: Floats,
    first_als: int,
    limits: tuple[float, float, float],
    chances: Floats,
    quickest: Floats,
    within_r1: Floats,
) -> tuple[float, float, float]:
    """The weight beyond r2, coverage and lateness. Adds each level's weight within r1."""
    r1, r2, horizon = limits
    beyond_r2 = coverage = lateness = 0.0
    for group in range(len(zone)):
        quickest.fill(np.inf)
        for vehicle in range(first_als * level[group], len(sites)):
            time = enroute[zone[group], sites[vehicle]] + delays[0, vehicle]
            time += delays[1, vehicle] * slowed[group]
            for rank in range(min(len(quickest), vehicle + 1)):
                quickest[rank], time = min(quickest[rank], time), max(quickest[rank], time)
        beyond_r2 += weight[group] * (quickest[0] >= r2)
        within_r1[level[group]] += weight[group] * (quickest[0] < r1)
        unanswered = 1.0
        for rank in range(len(quickest)):
            share = weight[group] * chances[rank]
            coverage += share * (quickest[rank] < r1)
            lateness += share * max(min(quickest[rank], horizon) - r1, 0)
            unanswered -= chances[rank]
        lateness += weight[group] * unanswered * max(horizon - r1, 0)
    return beyond_r2, coverage, lateness
