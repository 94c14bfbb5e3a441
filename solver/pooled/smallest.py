"""The fewest vehicles that meet the standards, or come as near to them as any fleet can."""

from dataclasses import dataclass, replace

import numpy as np

from solver.evolution import Deadline
from solver.pooled.linear import PooledModel
from solver.pooled.scoring import score
from solver.problem import Floats, Ints, Problem


@dataclass(frozen=True, eq=False)
class SmallestFleet:
    """``proved`` is False where time ran out, and a smaller fleet may do."""

    vehicles: Ints
    proved: bool


class _FleetModel(PooledModel):
    def _limit_vehicles(self) -> None:
        y = self._y
        self._model.add_rows(
            len(y), (np.arange(len(y))[:, None], y, 1), upper=self._problem.capacity
        )

    def _add_loss(self, times: Floats, weight: Floats, level: Ints) -> None:
        pass

    def fewest_vehicles(self, deadline: Deadline, start: Ints) -> SmallestFleet:
        costs = np.array([1.0, 1 + 1 / (start.sum() + 1)])
        found = self._model.maximise(self._y, -costs, deadline, start=(self._y, start))
        if found.values is None:
            return SmallestFleet(start, proved=False)
        return SmallestFleet(found.values[self._y].round().astype(np.int64), found.finished)


def smallest_fleet(problem: Problem, seconds: float) -> SmallestFleet:
    """The fewest vehicles, and of those the fewest ALS, with the least violation of any fleet.

    Capacities and fixed vehicles hold; the problem's fleet and ``max_moves`` do not.
    """
    room = int(problem.capacity.sum())
    unlimited = replace(problem, fleet=(room, room), max_moves=None)
    model = _FleetModel(unlimited)
    vehicles = model.least_violation(Deadline(None)).vehicles
    if vehicles is None:
        raise RuntimeError("HiGHS found no plan although the fleet was unlimited.")
    ample = vehicles.round().astype(np.int64)
    model.limit_violation(score(unlimited, ample).violation)
    return model.fewest_vehicles(Deadline(seconds), ample)
