"""The pooled model's chromosomes, which are the vehicles per slot, and how they are varied."""

from collections.abc import Iterator

import numpy as np

from solver.evolution import Member
from solver.pooled.improvement import Improver
from solver.pooled.rules import occupied_slots, rules_of
from solver.problem import Floats, Ints, Problem

# Members are alike if they differ by no more than moving this share of the vehicles does.
_ALIKE = 0.1
# The share of a greedy member's vehicles that is placed at random, so that no two are the same.
_SCATTERED = 0.2
# The size of the mutation that a near copy of a parent gets, as nothing is learnt from a copy.
_SHAKEN = 5
# The share of mutations that span the region, to escape what no change in one district can.
_WIDE_SHARE = 0.4


class PooledOperators:
    """Crossover and mutation work on districts, since nearby vehicles depend on each other.

    Their children may break any limit, which ``improve`` repairs.
    """

    def __init__(self, problem: Problem, improver: Improver, rng: np.random.Generator) -> None:
        self._problem, self._improver, self._rng = problem, improver, rng
        self._rules = rules_of(problem)
        self._fleet = np.minimum(problem.fleet, problem.most_vehicles)
        self._alike = 2 * int(_ALIKE * problem.most_vehicles)

    def greedy(self) -> Ints:
        """A few random vehicles; ``improve`` places the rest greedily."""
        return self._rng.binomial(self.random(), _SCATTERED)

    def random(self) -> Ints:
        sites = self._problem.sites
        drawn = (self._rng.integers(sites, size=vehicles) for vehicles in self._fleet)
        return np.concatenate([np.bincount(chosen, minlength=sites) for chosen in drawn])

    def cross(self, first: Ints, second: Ints, points: int) -> Iterator[Ints]:
        """The first parent, with the second's vehicles in ``points`` districts."""
        child, donor = first.reshape(2, -1).copy(), second.reshape(2, -1)
        differing = np.flatnonzero((child != donor).any(axis=0))
        for _ in range(points):
            size = round(len(differing) * self._rng.uniform(0.25, 0.75) / points)
            district = differing[self._minutes_to_a_zone()[differing].argsort()[:size]]
            child[:, district] = donor[:, district]
        genes = child.ravel()
        is_copy = self.alike(genes, first) or self.alike(genes, second)
        yield self.mutate(genes, _SHAKEN) if is_copy else genes

    def mutate(self, genes: Ints, points: int) -> Ints:
        """Scatter a district's vehicles around it, or more vehicles over the whole region."""
        sites, vehicles = self._problem.sites, occupied_slots(genes)
        if not len(vehicles) or self._rng.random() < _WIDE_SHARE:
            return self._scatter(
                genes, self._rng.permutation(vehicles)[: 3 * points], np.arange(sites)
            )
        minutes = self._minutes_to_a_zone()
        moved = vehicles[minutes[vehicles % sites].argsort()[: self._rng.integers(1, 2 * points)]]
        inside = np.count_nonzero(minutes <= minutes[moved[-1] % sites])
        district = minutes.argsort()[: max(3 * inside // 2, 2 * sites // len(vehicles), 3)]
        return self._scatter(genes, moved, district)

    def improve(self, genes: Ints) -> Member[Ints]:
        return self._improver(genes, self._rules)

    def alike(self, first: Ints, second: Ints) -> bool:
        return bool(np.count_nonzero(first != second) <= self._alike)

    def _scatter(self, genes: Ints, moved: Ints, sites: Ints) -> Ints:
        """Send the vehicles in the ``moved`` slots to random ones of the ``sites``."""
        targets = sites[self._rng.integers(len(sites), size=len(moved))]
        np.subtract.at(genes, moved, 1)
        np.add.at(genes, moved - moved % self._problem.sites + targets, 1)
        return genes

    def _minutes_to_a_zone(self) -> Floats:
        """From each site to a random zone, the centre of a district."""
        minutes: Floats = self._problem.enroute[self._rng.integers(self._problem.zones)]
        return minutes
