"""The dedicated model's constraints for HiGHS, with the linear objectives that the search needs."""

import numpy as np
from numpy.typing import ArrayLike

from solver.dedicated.scoring import call_minutes, counts_towards, useful_genes, vehicles_needed
from solver.evolution import Deadline
from solver.highs import LinearModel
from solver.problem import Bools, Ints, Problem


class DedicatedModel:
    """Each question returns its best x, or None; all but ``least_time`` also give a bound.

    The paper's δ and θ need no big M here: which genes are within a standard is known beforehand.
    """

    def __init__(self, problem: Problem) -> None:
        self._useful = useful_genes(problem)
        zone, site, kind = np.nonzero(self._useful)
        self._calls = problem.calls[zone, kind]
        self._minutes = call_minutes(problem)[zone, kind]
        self._times = problem.response_times()[self._useful]

        self._model = model = LinearModel()
        self._x = x = model.add_columns(np.ones(len(zone)), integer=True)
        model.add_rows(2, (kind, x, 1), upper=problem.fleet)  # eq. 9
        model.add_rows(problem.sites, (site, x, 1), upper=problem.capacity)  # eq. 10

        # Eqs. 13, 14, 17 and 18, each with a column for the vehicles missing.
        needed = vehicles_needed(problem)
        self._missing = model.add_columns(needed, integer=True)
        rows = np.arange(needed.size).reshape(needed.shape)
        gene, rule = np.nonzero(counts_towards(problem)[self._useful])
        present = (rows[zone[gene], rule], x[gene], 1)
        model.add_rows(needed.size, present, (rows, self._missing, 1), lower=needed.ravel())

        self._served_row = model.add_rows(1, (0, x, self._calls))
        self._minutes_row = model.add_rows(1, (0, x, self._minutes))

    def least_violation(self, deadline: Deadline) -> tuple[Bools | None, float]:
        x, bound = self._maximise(self._missing, -1, deadline)
        return x, -bound

    def limit_violation(self, most: float) -> None:
        self._model.add_rows(1, (0, self._missing, 1), upper=most)

    def most_served(self, deadline: Deadline) -> tuple[Bools | None, float]:
        """The highest Σ D x, and so the highest F1."""
        return self._maximise(self._x, self._calls, deadline)

    def most_minutes(
        self, first: int, last: int, slope: float, deadline: Deadline
    ) -> tuple[Bools | None, float]:
        """The highest Σ D T x − slope · Σ D x, with Σ D x from ``first`` to ``last``."""
        self._model.limit_row(self._served_row, first, last)
        return self._maximise(self._x, self._minutes - slope * self._calls, deadline)

    def least_time(self, served: int, minutes: float, deadline: Deadline) -> Bools | None:
        """The x of least Σ t x among those with Σ D x = ``served`` and Σ D T x ≥ ``minutes``."""
        self._model.limit_row(self._served_row, served, served)
        self._model.limit_row(self._minutes_row, minutes)
        return self._maximise(self._x, -self._times, deadline)[0]

    def _maximise(
        self, columns: Ints, gains: ArrayLike, deadline: Deadline
    ) -> tuple[Bools | None, float]:
        """The rows are nearly those of a network, so the relaxation is often whole already."""
        solution = self._model.maximise(columns, gains, deadline, relaxed=True)
        bound, values = solution.bound, solution.values
        if bound > -np.inf and (values is None or np.abs(values - values.round()).max() > 1e-6):
            solution = self._model.maximise(columns, gains, deadline)
            bound, values = min(bound, solution.bound), solution.values
        if values is None:
            return None, bound
        x = np.zeros_like(self._useful)
        x[self._useful] = values[self._x] > 0.5
        return x, bound
