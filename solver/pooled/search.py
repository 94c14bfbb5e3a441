"""The genetic algorithm on the pooled model."""

import functools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from solver.compiled import tiny_problem
from solver.evolution import Deadline, Parameters, Progress, evolve
from solver.plan import Fitness, Plan
from solver.pooled.improvement import Improver
from solver.pooled.neighbours import neighbours
from solver.pooled.operators import PooledOperators
from solver.pooled.rules import by_site, by_slot, rules_of
from solver.pooled.scoring import scored_plan
from solver.problem import Ints, Problem

# Every call is reached within r1.
PERFECT = Fitness(violation=0.0, objective=1.0)
# Per zone and vehicle, a generous guess at the time that ``score`` takes.
_SCORING_SECONDS = 1e-7


class PacedDeadline(Deadline):
    """Passes early, once another step as long as the recent ones might not end in time.

    Attributes:
        cut_short: whether any work was left undone for want of time.
    """

    def __init__(self, seconds: float | None) -> None:
        super().__init__(seconds)
        self._left_before: float | None = None
        self._pace = 0.0
        self._passed = self.cut_short = False

    @property
    def passed(self) -> bool:
        left = self.left
        if self._left_before is not None and left < self._left_before:
            self._pace = max(self._left_before - left, 0.99 * self._pace)
        self._left_before = left
        self._passed |= left <= 3 * self._pace
        self.cut_short |= self._passed
        return self._passed


def default_parameters(problem: Problem) -> Parameters:
    """More possible moves earn more patience; very many zones get fewer, slower generations."""
    stall = max(problem.most_vehicles * problem.sites // 500, 12)
    return Parameters(
        generations=min(max(3_000_000 // problem.zones, 50), 1000),
        population=20,
        selection=20,
        elite=10,
        mutation=0.5,
        crossover_points=1,
        mutation_points=3,
        stall=stall,
        repeats=2 * stall,
    )


def solve_ga(
    problem: Problem,
    *,
    seed: int,
    seconds: float | None,
    overrides: Mapping[str, Any],
    start: Ints | None,
    progress: Progress | None,
) -> Plan:
    parameters = default_parameters(problem).overridden(overrides)
    rng = np.random.default_rng(seed)
    improver, deadline = prepare(problem, rng, seconds)
    operators = PooledOperators(problem, improver, rng)
    outcome = evolve(
        operators,
        parameters,
        rng,
        deadline=deadline,
        seeds=[] if start is None else [by_slot(start)],
        alike=operators.alike,
        ideal=PERFECT,
        progress=progress,
    )
    plan = replace(
        scored_plan(problem, by_site(outcome.best.genes)),
        stopped="time" if deadline.cut_short else outcome.stopped,
        history=outcome.history,
    )
    if outcome.stopped == "proved":
        return replace(plan, bound=plan.objective, violation_bound=plan.violation, optimal=True)
    return plan


def prepare(
    problem: Problem, rng: np.random.Generator, seconds: float | None, plans: int = 1
) -> tuple[Improver, PacedDeadline]:
    """Compile, start the clock and build the lists. Time is kept back to score the ``plans``."""
    _compile()
    if seconds is not None:
        seconds -= plans * _SCORING_SECONDS * problem.zones * problem.most_vehicles
    deadline = PacedDeadline(seconds)
    building = Deadline(deadline.left / 2)
    lists = neighbours(problem, rng, building)
    deadline.cut_short = building.passed and not lists.complete
    return Improver(problem, lists, rng, deadline), deadline


@functools.cache
def _compile() -> None:
    """Run every kernel on the smallest problem."""
    problem = tiny_problem()
    rng, endless = np.random.default_rng(0), Deadline(None)
    improver = Improver(problem, neighbours(problem, rng, endless), rng, endless)
    improver(by_slot(problem.required), rules_of(problem))
