"""The pooled model's vehicles and standards in linear form, without its objective."""

from dataclasses import dataclass

import numpy as np

from solver.evolution import Deadline
from solver.highs import LinearModel
from solver.pooled.scoring import arrival_times, call_groups
from solver.problem import Bools, Floats, Ints, Problem

# Shares are multiplied by this, which puts HiGHS's tolerances near 1e-11 of all calls.
SCALE = 1e5
# In scaled units: less than this is rounding.
NOISE = 1e-6


@dataclass(frozen=True, eq=False)
class Attempt:
    """One run: its vehicles (sites × 2, fractions if relaxed) or None, and its bound."""

    vehicles: Floats | None
    bound: float
    finished: bool


def slot_limits(problem: Problem) -> Ints:
    """Sites × 2: the most vehicles that each slot could hold."""
    limits: Ints = np.minimum(problem.capacity[:, None], problem.fleet)
    return limits


class StandardsModel:
    """Vehicles within the fleet and the capacities (eqs. 9, 10), and the violation they leave."""

    def __init__(self, problem: Problem, **options: int) -> None:
        self._problem = problem
        self._model = model = LinearModel(**options)
        limits = slot_limits(problem)
        self._y = y = model.add_columns(limits, problem.required, integer=True)
        model.add_rows(2, (np.arange(2), y, 1), upper=problem.fleet)
        model.add_rows(len(y), (np.arange(len(y))[:, None], y, 1), upper=problem.capacity)

        self._groups = groups = call_groups(problem)
        self._slots = y[limits > 0]
        self._times = arrival_times(problem, groups, *np.nonzero(limits))
        self._add_violation(self._times, groups.weight, groups.level)

    def least_violation(self, deadline: Deadline, *, relaxed: bool = False) -> Attempt:
        """The bound is one that no plan's violation is below."""
        solution = self._model.maximise(self._misses, -self._miss_costs, deadline, relaxed=relaxed)
        vehicles = None if solution.values is None else solution.values[self._y]
        # Some plan always exists, so "none" would be a numerical failure, not a proof.
        bound = 0.0 if vehicles is None and solution.finished else -solution.bound / SCALE
        return Attempt(vehicles, max(bound, 0.0), solution.finished)

    def limit_violation(self, most: float) -> None:
        row = (0, self._misses, self._miss_costs)
        self._model.add_rows(1, row, upper=most * SCALE + NOISE)

    def fewest_vehicles(self, deadline: Deadline, start: Ints) -> Attempt:
        """Of equally many vehicles, the fewest ALS. ``start`` keeps to the limit on violation."""
        costs = np.array([1.0, 1 + 1 / (start.sum() + 1)])
        solution = self._model.maximise(self._y, -costs, deadline, start=(self._y, start))
        vehicles = None if solution.values is None else solution.values[self._y]
        return Attempt(vehicles, -solution.bound, solution.finished)

    def _add_violation(self, times: Floats, weight: Floats, level: Ints) -> None:
        problem, model = self._problem, self._model
        shares = weight * SCALE
        shortfalls = model.add_columns([np.inf, np.inf])
        if problem.alpha > 0:
            late = self._add_unreached(times < problem.r1)
            allowed = (1 - problem.alpha) * np.bincount(level, shares, minlength=2)
            model.add_rows(2, (level, late, shares), (np.arange(2), shortfalls, -1), upper=allowed)
        beyond, of_group = np.unique(self._add_unreached(times < problem.r2), return_inverse=True)
        self._misses = np.concatenate([beyond, shortfalls])
        self._miss_costs = np.concatenate([np.bincount(of_group, shares), [1, 1]])

    def _add_unreached(self, reaches: Bools) -> Ints:
        """For each group a column that is 1 unless one of the slots that reach it has a vehicle."""
        packed = np.ascontiguousarray(np.packbits(reaches, axis=1))
        patterns = packed.view(f"V{packed.shape[1]}").ravel()
        _, first, of_group = np.unique(patterns, return_index=True, return_inverse=True)
        unreached = self._model.add_columns(np.ones(len(first)))
        row, slot = np.nonzero(reaches[first])
        own = (np.arange(len(first)), unreached, 1)
        self._model.add_rows(len(first), own, (row, self._slots[slot], 1), lower=1)
        return unreached[of_group]
