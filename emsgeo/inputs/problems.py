"""Gather the faults of independent steps, so that the user learns of them all at once."""

import contextlib
from collections.abc import Iterator

from emsgeo.errors import InputError


class Problems:
    """Each ``with problems.noted():`` block may fail without stopping the next."""

    def __init__(self) -> None:
        self.found: list[str] = []

    @contextlib.contextmanager
    def noted(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.found += [problem for problem in error.problems if problem not in self.found]

    def raise_any(self) -> None:
        if self.found:
            raise InputError(*self.found)
