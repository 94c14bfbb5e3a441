"""What happens to every child: repair, local search and scoring."""

import bisect

import numpy as np

from solver.evolution import Deadline, Member
from solver.plan import Fitness
from solver.pooled.descent import fill, sweep
from solver.pooled.fitness import Judge
from solver.pooled.ledger import COST, Ledger, load, new_ledger
from solver.pooled.neighbours import Neighbours
from solver.pooled.prices import standing_price
from solver.pooled.rules import Rules, leeway, occupied_slots, repair
from solver.problem import Ints, Problem

# A ledger follows a call's vehicles until the chance that all of them are busy is this small.
# Every child is searched with the quick one, and the most promising with the thorough one too.
_QUICK, _THOROUGH = 0.03, 1e-7
_PROMISING = 4
# Rounding could otherwise let two deployments beat each other for ever.
_MOST_SWEEPS = 100


class Improver:
    """Takes any wish for vehicles per slot to an allowed, full and locally best deployment."""

    def __init__(
        self, problem: Problem, lists: Neighbours, rng: np.random.Generator, deadline: Deadline
    ) -> None:
        self._lists, self._rng, self._deadline = lists, rng, deadline
        self._judge = Judge(problem)
        self._quick, self._thorough, self._trial = (
            new_ledger(lists, problem.busy, problem.most_vehicles, neglected)
            for neglected in (_QUICK, _THOROUGH, 1.0)
        )
        self._ledger_is_exact = lists.complete and not problem.busy
        self._upgrade = np.zeros((3, problem.sites))
        self._known: dict[bytes, Fitness] = {}
        self._leaders: list[tuple[tuple[float, float], bytes]] = []

    def __call__(self, wanted: Ints, rules: Rules) -> Member[Ints]:
        """A member whose ``tiebreak`` rises with its moves from today's deployment."""
        ledger, order = self._quick, self._rng.permutation(len(wanted))
        repair(rules, wanted, order, ledger.placed)
        load(self._lists, ledger)
        fill(self._lists, rules, ledger, order)
        self._descend(ledger, rules, order)

        fitness = self._fitness(ledger, rules)
        if self._deserves_thorough_search(fitness):
            ledger = self._thorough
            ledger.placed[:] = self._quick.placed
            load(self._lists, ledger)
            self._descend(ledger, rules, order)
            fitness = self._fitness(ledger, rules)
        return Member(ledger.placed.copy(), fitness, -leeway(rules, ledger.placed)[2])

    def _descend(self, ledger: Ledger, rules: Rules, order: Ints) -> None:
        idle = 0
        for _ in range(_MOST_SWEEPS):
            if idle >= len(order) or self._deadline.passed:
                return
            idle = sweep(self._lists, rules, ledger, self._trial, self._upgrade, order, idle)

    def _fitness(self, ledger: Ledger, rules: Rules) -> Fitness:
        if self._ledger_is_exact:
            violation, _ = standing_price(self._lists, rules, ledger)
            return Fitness(violation, 1 - float(ledger.losses[:, COST].sum()))
        key = occupied_slots(ledger.placed).tobytes()
        if key not in self._known:
            self._known[key] = self._judge(ledger.placed)
        return self._known[key]

    def _deserves_thorough_search(self, fitness: Fitness) -> bool:
        """Whether it is new among the best that the quick search has found."""
        if len(self._thorough.chances) == len(self._quick.chances) or self._deadline.passed:
            return False
        rank = fitness.rank, occupied_slots(self._quick.placed).tobytes()
        if rank in self._leaders:
            return False
        bisect.insort(self._leaders, rank)
        del self._leaders[_PROMISING:]
        return rank in self._leaders
