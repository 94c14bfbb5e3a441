"""The genetic algorithm on the pooled model."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from solver.evolution import Deadline, Member, Parameters, Progress, evolve
from solver.plan import Plan
from solver.pooled.scoring import score
from solver.problem import Ints, Problem

DEFAULTS = Parameters(generations=300, selection=15, elite=10, mutation=0.8, stall=30)


class _Operators:
    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self.problem, self.rng = problem, rng

    def greedy(self) -> Ints:
        problem = self.problem
        return problem.closest_to(problem.required if problem.current is None else problem.current)

    random = greedy

    def cross(self, first: Ints, second: Ints, points: int) -> Iterator[Ints]:
        mixed = np.where(self.rng.random((len(first), 1)) < 0.5, first, second)
        child = self.problem.closest_to(mixed)
        yield child if self.problem.allows(child) else first.copy()

    def mutate(self, genes: Ints, points: int) -> Ints:
        child = genes.copy()
        if genes.any():
            child.flat[self.rng.choice(np.flatnonzero(genes))] -= 1
        return child if self.problem.allows(child) else genes

    def improve(self, genes: Ints) -> Member[Ints]:
        for kind in (1, 0):
            for _ in range(self.problem.fleet[kind] - genes[:, kind].sum()):
                room = np.flatnonzero(genes.sum(axis=1) < self.problem.capacity)
                if not room.size:
                    break
                genes[self.rng.choice(room), kind] += 1
        return Member(genes, score(self.problem, genes).fitness)


def solve_ga(
    problem: Problem,
    *,
    seed: int,
    seconds: float | None,
    overrides: Mapping[str, Any],
    start: Ints | None,
    progress: Progress | None,
) -> Plan:
    rng = np.random.default_rng(seed)
    outcome = evolve(
        _Operators(problem, rng),
        DEFAULTS.overridden(overrides),
        rng,
        deadline=Deadline(seconds),
        seeds=[start.copy()] if start is not None and problem.allows(start) else [],
        alike=np.array_equal,
        progress=progress,
    )
    violation, objective = outcome.best.fitness
    return Plan(
        vehicles=outcome.best.genes,
        objective=objective,
        violation=violation,
        stopped=outcome.stopped,
        history=outcome.history,
    )
