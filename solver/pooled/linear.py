"""The pooled model in linear form, for the exact solver and for bounds.

A slot is a site and a vehicle type. Sort the slots by their time to a call. The call's worth falls
in steps along that order, and it suffers a step when all N vehicles in the earlier slots are busy.
So the objective is an ideal less a loss, Σ step · q^N. As q^N is convex, the line through its
values at n and n + 1 lies under it at every whole number. Sums of such lines are *cuts*: they never
overstate the loss, and are exact at the plan where they are made. The model starts with none and
gains them where they are needed (Benders' decomposition), so any stage of it gives a valid bound.
"""

import math

import numpy as np
from scipy import sparse

from solver.evolution import Deadline
from solver.pooled.scoring import call_groups
from solver.pooled.standards import NOISE, SCALE, Attempt, StandardsModel, slot_limits
from solver.problem import Floats, Ints, Problem

# A plan this close to its bounds is called optimal: HiGHS's arithmetic can tell no finer.
PROOF_GAP = 1e-9
# In scaled units: HiGHS would drop smaller coefficients without making up for them.
_SMALLEST = 1e-8


def model_size(problem: Problem) -> int:
    """Groups of calls × usable slots, which decides the memory and roughly the time needed."""
    return len(call_groups(problem).calls) * int(np.count_nonzero(slot_limits(problem)))


class PooledModel(StandardsModel):
    """The linear model of a problem in which at least one vehicle can be placed."""

    def __init__(self, problem: Problem, **options: int) -> None:
        super().__init__(problem, **options)
        # A vehicle more never does harm, so as many as possible are placed.
        self._placed = problem.most_vehicles
        self._model.add_rows(1, (0, self._y, 1), lower=self._placed)
        self._limit_moves()
        self._add_loss(self._times, self._groups.weight, self._groups.level)

    @property
    def precision(self) -> float:
        """How far rounding may leave a bound above the objective of the best plan."""
        return PROOF_GAP + len(self._losses) * NOISE / SCALE

    def best_objective(
        self, deadline: Deadline, *, relaxed: bool = False, start: Ints | None = None
    ) -> Attempt:
        """The best under the cuts so far. The bound is one that no plan's objective is above."""
        known = None if start is None else (self._y, start)
        solution = self._model.maximise(self._losses, -1, deadline, relaxed=relaxed, start=known)
        bound = self._ideal + min(solution.bound / SCALE, 0.0)
        if solution.values is None:
            return Attempt(None, bound if math.isfinite(bound) else self._ideal, finished=False)
        self._believed = solution.values[self._losses]
        return Attempt(solution.values[self._y], bound, solution.finished)

    def cut_at(self, vehicles: Floats | Ints) -> bool:
        """Add the cuts at ``vehicles`` that exceed the last run's losses. Say if there were any."""
        y, busy = vehicles.ravel()[self._slots], self._problem.busy
        ahead = np.floor(np.cumsum(y[self._order], axis=1) + 1e-7).clip(min=0)
        loss = self._steps * busy**ahead
        slope = loss * (1 - busy)
        least = np.bincount(self._cluster, (loss + slope * ahead).sum(axis=1))
        saving = np.cumsum(slope[:, ::-1], axis=1)[:, ::-1]
        row, place = np.nonzero(saving)
        entries = saving[row, place], (self._cluster[row], self._order[row, place])
        savings = sparse.csr_array(entries, shape=(len(least), len(y)))

        wanted = np.flatnonzero(least - savings @ y > self._believed + NOISE)
        cuts = savings[wanted].tocoo()
        kept = cuts.data >= _SMALLEST
        dropped = np.zeros(len(wanted))
        np.maximum.at(dropped, cuts.row[~kept], cuts.data[~kept])
        self._model.add_rows(
            len(wanted),
            (np.arange(len(wanted)), self._losses[wanted], 1),
            (cuts.row[kept], self._slots[cuts.col[kept]], cuts.data[kept]),
            lower=least[wanted] - dropped * self._placed,
        )
        return len(wanted) > 0

    def _limit_moves(self) -> None:
        current, most = self._problem.current, self._problem.max_moves
        if current is None or most is None:
            return
        moved = self._model.add_columns(current)
        rows = np.arange(current.size).reshape(current.shape)
        self._model.add_rows(rows.size, (rows, moved, 1), (rows, self._y, 1), lower=current.ravel())
        self._model.add_rows(1, (0, moved, 1), upper=most)

    def _add_loss(self, times: Floats, weight: Floats, level: Ints) -> None:
        order = np.argsort(times, axis=1, kind="stable")
        arrivals = np.column_stack([np.sort(times, axis=1), np.full(len(times), np.inf)])
        worth = _worth(self._problem, arrivals)
        self._ideal = float(weight @ worth[:, 0])
        steps = -np.diff(worth) * (weight * SCALE)[:, None]
        depth = np.flatnonzero(steps.any(axis=0)).max(initial=0) + 1
        self._order, self._steps = order[:, :depth].copy(), steps[:, :depth].copy()
        # Calls of one level with the same nearest slot share their cuts: fewer rows, as strong.
        _, self._cluster = np.unique(2 * order[:, 0] + level, return_inverse=True)
        self._losses = self._model.add_columns(np.full(self._cluster.max() + 1, np.inf))
        self._believed = np.zeros(len(self._losses))


def _worth(problem: Problem, minutes: Floats) -> Floats:
    """What a call answered after so many minutes gives the objective, per unit of its weight."""
    late = np.maximum(np.minimum(minutes, problem.horizon) - problem.r1, 0)
    equity = 1 - late / (problem.r2 - problem.r1)
    return problem.coverage_weight * (minutes < problem.r1) + (1 - problem.coverage_weight) * equity
