"""The fewest vehicles that meet the standards, or come as near to them as any fleet can."""

from dataclasses import dataclass, replace

import numpy as np

from solver.evolution import Deadline
from solver.pooled.scoring import score
from solver.pooled.standards import StandardsModel
from solver.problem import Ints, Problem


@dataclass(frozen=True, eq=False)
class SmallestFleet:
    """``proved`` is False where time ran out, and a smaller fleet may do."""

    vehicles: Ints
    proved: bool


def smallest_fleet(problem: Problem, seconds: float) -> SmallestFleet:
    """The fewest vehicles, and of those the fewest ALS, with the least violation of any fleet.

    Capacities and fixed vehicles hold; the problem's fleet and ``max_moves`` do not.
    """
    room = int(problem.capacity.sum())
    unlimited = replace(problem, fleet=(room, room), max_moves=None)
    model = StandardsModel(unlimited)
    vehicles = model.least_violation(Deadline(None)).vehicles
    if vehicles is None:
        raise RuntimeError("HiGHS found no plan although the fleet was unlimited.")
    ample = vehicles.round().astype(np.int64)
    model.limit_violation(score(unlimited, ample).violation)
    fewest = model.fewest_vehicles(Deadline(seconds), ample)
    if fewest.vehicles is None:
        return SmallestFleet(ample, proved=False)
    return SmallestFleet(fewest.vehicles.round().astype(np.int64), fewest.finished)
