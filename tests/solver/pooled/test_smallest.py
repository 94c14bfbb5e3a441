from dataclasses import replace

import numpy as np
import pytest

from solver import score
from solver.pooled.smallest import smallest_fleet
from tests.solver.small_problems import deployments, is_allowed, random_problem


@pytest.mark.parametrize("seed", range(25))
def test_smallest_fleet_equals_brute_force(seed):
    drawn = random_problem(seed, sites=3)
    capacity = np.minimum(drawn.capacity, 2)
    room = int(capacity.sum())
    problem = replace(drawn, capacity=capacity, current=None, max_moves=None)
    unlimited = replace(problem, fleet=(room, room))

    def size(vehicles):
        return round(score(problem, vehicles).violation, 9), vehicles.sum(), vehicles[:, 1].sum()

    found = smallest_fleet(problem, seconds=60)
    assert found.proved
    assert is_allowed(unlimited, found.vehicles)
    assert size(found.vehicles) == min(map(size, deployments(unlimited)))
