"""A deployment's losses, and what one more vehicle in each slot would save, kept up to date.

Adding or removing a vehicle touches only the groups that have it among their nearest, and in each
only the entries nearer than those vehicles.
"""

from typing import NamedTuple

import numpy as np

from solver.compiled import kernel
from solver.pooled.fitness import answer_chances
from solver.pooled.neighbours import Indices, Neighbours
from solver.problem import BLS, Floats, Ints

# The three losses: the weight of calls that miss r1, that of calls that miss r2, and the cost.
MISS_R1, MISS_R2, COST = 0, 1, 2
_TAIL_SHARE = 0.8


class Ledger(NamedTuple):
    """The state of a local search. It follows each group's ``depth`` nearest vehicles.

    Attributes:
        chances: that the nearest, the second nearest... answers; ``depth`` of them, then 0.
        placed: vehicles per slot.
        nearest: groups × (depth + 1), the entries of the nearest vehicles.
        losses: levels × 3.
        gains: levels × 3 × (slots + 1), by how much one more vehicle would cut each loss. The last
            slot is "no vehicle".
    """

    chances: Floats
    placed: Ints
    nearest: Indices
    losses: Floats
    gains: Floats


def new_ledger(lists: Neighbours, busy: float, vehicles: int, neglected: float) -> Ledger:
    """Room for a ledger that follows vehicles until all being busy has the chance ``neglected``."""
    chances = answer_chances(busy, vehicles, neglected)
    # Those beyond are a little slower than the last one followed, not absent.
    chances[-1] += _TAIL_SHARE * (busy ** len(chances) - busy ** max(vehicles, 1))
    slots = len(lists.first_served) - 2
    return Ledger(
        chances=np.append(chances, 0),
        placed=np.zeros(slots, dtype=np.int64),
        nearest=np.zeros((len(lists.weight), len(chances) + 1), dtype=np.uint32),
        losses=np.zeros((2, 3)),
        gains=np.zeros((2, 3, slots + 1)),
    )


@kernel
def load(lists: Neighbours, ledger: Ledger) -> None:
    """Work out the whole ledger from ``ledger.placed``."""
    chances, count, nearest, losses, gains = ledger
    slot, cost = lists.slot, lists.cost
    losses.fill(0)
    gains.fill(0)
    for group in range(len(nearest)):
        level, first, last = lists.level[group], lists.first[group], lists.first[group + 1] - 1
        _find_nearest(slot, count, nearest, group, first, last, 0)
        losses[level, COST] += cost[last]
        saved = 0.0
        for rank in range(len(chances) - 2, -1, -1):
            here = nearest[group, rank]
            nearer = nearest[group, rank - 1] if rank else first
            losses[level, COST] -= chances[rank] * (cost[last] - cost[here])
            # A newcomer at this rank pushes this vehicle and all beyond it one rank back.
            saved += (chances[rank] - chances[rank + 1]) * cost[here]
            if saved > chances[rank] * cost[nearer]:
                for entry in range(nearer, here):
                    gains[level, COST, slot[entry]] += saved - chances[rank] * cost[entry]
        for standard in (MISS_R1, MISS_R2):
            if nearest[group, 0] >= lists.ends[group, standard]:
                losses[level, standard] += lists.weight[group]
                for entry in range(first, lists.ends[group, standard]):
                    gains[level, standard, slot[entry]] += lists.weight[group]


@kernel
def charge_absence(
    lists: Neighbours, ledger: Ledger, vehicle: int, sign: float, tables: Ledger
) -> None:
    """Add ``sign`` times the change that taking a vehicle from its slot makes to ``tables``."""
    losses, gains = tables.losses, tables.gains
    chances, nearest, slot, cost = ledger.chances, ledger.nearest, lists.slot, lists.cost
    depth = len(chances) - 1
    for pair in range(lists.first_served[vehicle], lists.first_served[vehicle + 1]):
        group, own = lists.served[pair, 0], lists.served[pair, 1]
        if own > nearest[group, depth - 1]:
            continue
        level, first, weight = lists.level[group], lists.first[group], sign * lists.weight[group]
        # From the deepest rank to the vehicle's own, the next vehicle moves up.
        saved = lost = 0.0
        for rank in range(depth - 1, -1, -1):
            here, beyond = nearest[group, rank], nearest[group, rank + 1]
            step, worse = sign * (chances[rank] - chances[rank + 1]), cost[beyond]
            if worse > cost[here] or saved:
                for entry in range(here, beyond):
                    gains[level, COST, slot[entry]] += saved + step * (worse - cost[entry])
                saved += step * (worse - cost[here])
                lost += chances[rank] * (worse - cost[here])
            if here == own:
                break
        if saved:
            losses[level, COST] += sign * lost
            for entry in range(first, own):
                gains[level, COST, slot[entry]] += saved
        for standard in (MISS_R1, MISS_R2):
            if own == nearest[group, 0] and own < lists.ends[group, standard] <= nearest[group, 1]:
                losses[level, standard] += weight
                for entry in range(first, lists.ends[group, standard]):
                    gains[level, standard, slot[entry]] += weight


@kernel
def shift(lists: Neighbours, ledger: Ledger, vehicle: int, change: int) -> None:
    """Add a vehicle to a slot (``change`` 1) or remove one (-1)."""
    count, nearest = ledger.placed, ledger.nearest
    if change < 0:
        charge_absence(lists, ledger, vehicle, 1.0, ledger)
    count[vehicle] += change
    for pair in range(lists.first_served[vehicle], lists.first_served[vehicle + 1]):
        group, own = lists.served[pair, 0], lists.served[pair, 1]
        if own <= nearest[group, -1]:
            rank = 0
            while nearest[group, rank] < own:
                rank += 1
            _find_nearest(lists.slot, count, nearest, group, own, lists.first[group + 1] - 1, rank)
    if change > 0:
        charge_absence(lists, ledger, vehicle, -1.0, ledger)


@kernel
def _find_nearest(
    slot: Indices, count: Ints, nearest: Indices, group: int, first: int, last: int, rank: int
) -> None:
    """Fill a group's ranks from ``rank`` on, with the vehicles from the entry ``first`` on."""
    ranks = nearest.shape[1]
    for entry in range(first, last):
        for _ in range(count[slot[entry]]):
            nearest[group, rank] = entry
            rank += 1
            if rank == ranks:
                return
    for unfilled in range(rank, ranks):
        nearest[group, unfilled] = last


@kernel
def copy_tables(target: Ledger, source: Ledger, has_als: bool) -> None:
    """Copy the losses and the gains. With no ALS vehicles, three quarters of these stay 0."""
    slots = len(source.placed) if has_als else len(source.placed) // 2
    for level in range(2):
        for loss in range(3):
            target.losses[level, loss] = source.losses[level, loss]
            row, original = target.gains[level, loss], source.gains[level, loss]
            for slot in range(slots if has_als or level == BLS else 0):
                row[slot] = original[slot]
