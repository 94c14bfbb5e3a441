"""The limits that no deployment may break, and the repair of one that does."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from solver.compiled import kernel
from solver.problem import Ints, Problem


class Rules(NamedTuple):
    """A problem's limits, by slot where they were sites × 2.

    ``fallback`` keeps as many of today's vehicles in place as the other limits allow.
    """

    capacity: Ints
    fleet: Ints
    fixed: Ints
    current: Ints
    max_moves: int
    fallback: Ints


def by_slot(vehicles: Ints) -> Ints:
    return vehicles.T.flatten()


def by_site(count: Ints) -> Ints:
    return count.reshape(2, -1).T.copy()


def occupied_slots(count: Ints) -> Ints:
    """The slot of each single vehicle, in rising order."""
    slots = count.nonzero()[0]
    return slots.repeat(count[slots])


def rules_of(problem: Problem, closed: Sequence[int] = ()) -> Rules:
    """The limits, with no room at the ``closed`` sites, which must have no fixed vehicles."""
    capacity = problem.capacity.copy()
    capacity[list(closed)] = 0
    current = np.zeros_like(problem.required) if problem.current is None else problem.current
    return Rules(
        capacity=capacity,
        fleet=np.array(problem.fleet, dtype=np.int64),
        fixed=by_slot(problem.required),
        current=by_slot(current),
        max_moves=int(problem.max_moves or 0) if problem.limits_moves else int(current.sum()),
        fallback=by_slot(problem.closest_to(current, capacity)),
    )


@kernel
def leeway(rules: Rules, count: Ints) -> tuple[int, int, int]:
    """How many BLS vehicles, ALS vehicles and moves are left. Moves may be negative."""
    sites = len(rules.capacity)
    bls, als, moves = rules.fleet[0], rules.fleet[1], rules.max_moves
    for site in range(sites):
        bls -= count[site]
        als -= count[sites + site]
    for slot in range(len(count)):
        moves -= max(rules.current[slot] - count[slot], 0)
    return bls, als, moves


@kernel
def repair(rules: Rules, wanted: Ints, order: Ints, count: Ints) -> None:
    """Write to ``count`` an allowed deployment near ``wanted``. Slots early in ``order`` win."""
    for slot in order:
        count[slot] = rules.fixed[slot]
    if leeway(rules, count)[2] < 0:
        _admit(rules, wanted, order, count, np.bool_(True))
        _admit(rules, rules.current, order, count, np.bool_(True))
    if leeway(rules, count)[2] < 0:
        for slot in order:
            count[slot] = rules.fallback[slot]
    _admit(rules, wanted, order, count, np.bool_(False))


@kernel
def _admit(rules: Rules, wanted: Ints, order: Ints, count: Ints, stayers: np.bool_) -> None:
    """Add wanted vehicles where they fit; with ``stayers``, only those that max_moves needs."""
    sites = len(rules.capacity)
    bls, als, moves = leeway(rules, count)
    for slot in order:
        if wanted[slot] <= count[slot]:
            continue
        site = slot % sites
        room = rules.capacity[site] - count[site] - count[sites + site]
        added = min(wanted[slot] - count[slot], room, bls if slot < sites else als)
        if stayers:
            added = max(min(added, rules.current[slot] - count[slot], -moves), 0)
            moves += added
        count[slot] += added
        if slot < sites:
            bls -= added
        else:
            als -= added
