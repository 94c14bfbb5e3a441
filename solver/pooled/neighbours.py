"""For each group of calls, the places that could serve it, quickest first.

A *slot* is a site and a vehicle type, numbered ``type * sites + site``. An *entry* is one slot in
one group's list. The objective is 1 minus the expected *cost* of the answers.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from solver.evolution import Deadline
from solver.pooled.scoring import CallGroups, arrival_times, call_groups
from solver.problem import ALS, BLS, Bools, Floats, Ints, Problem

Indices = NDArray[np.uint32]

# At 20 bytes each. A larger problem gets shorter lists, then a sample of its groups.
MOST_ENTRIES = 12_000_000
# A shortened list still holds about this many vehicles.
VEHICLES_PER_LIST = 8
_PAIRS_PER_BATCH = 250_000


class Neighbours(NamedTuple):
    """All groups' lists end to end. Each ends with an entry for "no vehicle".

    Attributes:
        weight: per group, its share of the calls.
        level: per group, BLS or ALS.
        first: per group, its first entry; then the number of entries.
        ends: groups × 2, the first entry that misses r1, and r2. Beyond the list where missing it
            cannot add to the violation.
        slot: per entry.
        cost: per entry, what an answer from it costs, times the group's weight.
        first_served: per slot, where its part of ``served`` begins; then the length of ``served``.
        served: the (group, entry) pairs, by slot.
        allowance: per level, the weight of calls that may miss r1 without violation.
        noise: differences in cost below this are rounding.
        complete: whether no list was shortened and no group left out.
    """

    weight: Floats
    level: Indices
    first: Indices
    ends: Indices
    slot: Indices
    cost: Floats
    first_served: Indices
    served: Indices
    allowance: Floats
    noise: float
    complete: bool


class _Lists(NamedTuple):
    """Some groups' lists: ``length`` and ``within`` by group, ``slot`` and ``cost`` by entry."""

    length: Ints
    within: Ints
    slot: Indices
    cost: Floats


def answer_cost(problem: Problem, minutes: Floats) -> Floats:
    """What an answer after ``minutes`` takes from the objective, per unit of weight."""
    late = np.maximum(np.minimum(minutes, problem.horizon) - problem.r1, 0)
    weight = problem.coverage_weight
    return weight * (minutes >= problem.r1) + late * ((1 - weight) / (problem.r2 - problem.r1))


def neighbours(
    problem: Problem,
    rng: np.random.Generator,
    deadline: Deadline,
    most_entries: int = MOST_ENTRIES,
) -> Neighbours:
    """Build the lists. If memory or time runs out, the groups done so far stand for all."""
    groups = call_groups(problem)
    # Priority sampling: any first part of this order gives unbiased sums.
    priority = groups.weight / (1 - rng.random(len(groups.zone)))
    order = np.argsort(-priority)
    scarcer_type = min(filter(None, problem.fleet), default=1)
    per_list = VEHICLES_PER_LIST * problem.sites // scarcer_type
    longest = max(most_entries // len(order), per_list, 1)

    batches: list[_Lists] = []
    done = entries = 0
    size = max(_PAIRS_PER_BATCH // problem.sites, 1)
    while not done or (done < len(order) and entries < most_entries and not deadline.passed):
        batches.append(_lists(problem, groups.subset(order[done : done + size]), longest))
        done += len(batches[-1].length)
        entries += len(batches[-1].slot)

    weight = np.maximum(groups.weight[order[:done]], priority[order[done:]].max(initial=0))
    lists = _Lists(*map(np.concatenate, zip(*batches, strict=True)))
    del batches
    complete = done == len(order) and bool(lists.length.max() <= longest)
    return _joined(problem, lists, weight, groups.level[order[:done]], complete)


def _lists(problem: Problem, groups: CallGroups, longest: int) -> _Lists:
    types, sites = np.nonzero(np.outer(problem.fleet, problem.capacity > 0))
    times = arrival_times(problem, groups, sites, types)
    within = np.column_stack([(times < r).sum(axis=1) for r in (problem.r1, problem.r2)])
    # A standard that cannot be missed needs no entries, which keeps the lists short.
    suitable = np.array([len(types), types.sum()])[groups.level]
    always_met = np.column_stack(
        [
            np.full(len(times), problem.alpha == 0),
            (within[:, 1] == suitable) & _sure_of_a_vehicle(problem)[groups.level],
        ]
    )
    costs_rise_until = problem.r1 if problem.coverage_weight == 1 else problem.horizon
    useful = np.maximum(
        (times < max(costs_rise_until, problem.r1)).sum(axis=1), within[:, 1] * ~always_met[:, 1]
    )
    length = np.minimum(useful, longest)

    # The entry for "no vehicle" costs as much as the quickest slot that was left out.
    times = np.column_stack([times, np.full(len(times), np.inf)])
    order = np.argsort(times, axis=1)[:, : length.max() + 1]
    kept = np.arange(order.shape[1]) <= length[:, None]
    slots = np.append(types * problem.sites + sites, 0).astype(np.uint32)
    return _Lists(
        length=length + 1,
        within=np.where(always_met, length[:, None] + 1, np.minimum(within, length[:, None])),
        slot=slots[order[kept]],
        cost=answer_cost(problem, np.take_along_axis(times, order, axis=1)[kept]),
    )


def _sure_of_a_vehicle(problem: Problem) -> Bools:
    """Per level, whether every full deployment has a vehicle that may answer it."""
    room = problem.capacity.sum()
    bls, als = problem.fleet
    return np.array([room > 0 and bls + als > 0, room > bls and als > 0])


def _joined(
    problem: Problem, lists: _Lists, weight: Floats, level: Ints, complete: bool
) -> Neighbours:
    nobody = 2 * problem.sites
    first = np.append(0, np.cumsum(lists.length))
    lists.slot[first[1:] - 1] = nobody
    group = np.repeat(np.arange(len(weight), dtype=np.uint32), lists.length)
    lists.cost[:] *= weight[group]
    # NumPy sorts short integers in linear time.
    by_slot = np.argsort(lists.slot.astype(np.min_scalar_type(nobody)), kind="stable")
    by_slot = by_slot.astype(np.uint32)
    first_served = np.append(0, np.cumsum(np.bincount(lists.slot, minlength=nobody + 1)))
    return Neighbours(
        weight=weight,
        level=level.astype(np.uint32),
        first=first.astype(np.uint32),
        ends=(first[:-1, None] + lists.within).astype(np.uint32),
        slot=lists.slot,
        cost=lists.cost,
        first_served=first_served.astype(np.uint32),
        served=np.column_stack([group[by_slot], by_slot]),
        allowance=(1 - problem.alpha) * np.array([weight[level == k].sum() for k in (BLS, ALS)]),
        noise=1e-13 * max(float(lists.cost[first[1:] - 1].sum()), 1.0),
        complete=complete,
    )
