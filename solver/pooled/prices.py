"""How the local search compares deployments, from a ledger's tables."""

import numpy as np

from solver.compiled import kernel
from solver.plan import TOLERANCE
from solver.pooled.ledger import COST, MISS_R1, MISS_R2, Ledger
from solver.pooled.neighbours import Neighbours
from solver.pooled.rules import Rules, leeway
from solver.problem import ALS, BLS, Floats, Ints

# (violation, cost): compared in that order, and lower is better.
Price = tuple[float, float]


@kernel
def cheaper(first: Price, second: Price, noise: float) -> bool:
    if abs(first[0] - second[0]) > TOLERANCE:
        return first[0] < second[0]
    return first[1] < second[1] - noise


@kernel
def _rebate(moves_left: int, noise: float) -> float:
    """Just enough that, of two equal deployments, the one with fewer moves is cheaper."""
    return 2 * noise * moves_left


@kernel
def price_with(
    losses: Floats, gains: Floats, slot: int, allowance: Floats, moves_left: int, noise: float
) -> Price:
    """The price with one more vehicle in ``slot``."""
    violation, cost = 0.0, -_rebate(moves_left, noise)
    for level in range(2):
        violation += losses[level, MISS_R2] - gains[level, MISS_R2, slot]
        violation += max(losses[level, MISS_R1] - gains[level, MISS_R1, slot] - allowance[level], 0)
        cost += losses[level, COST] - gains[level, COST, slot]
    return violation, cost


@kernel
def standing_price(lists: Neighbours, rules: Rules, ledger: Ledger) -> Price:
    nobody, moves = len(ledger.placed), leeway(rules, ledger.placed)[2]
    return price_with(ledger.losses, ledger.gains, nobody, lists.allowance, moves, lists.noise)


@kernel
def best_slot(
    lists: Neighbours, rules: Rules, count: Ints, tables: Ledger, after: int
) -> tuple[int, Price]:
    """Where a spare vehicle may go and does most good, or -1, and the price with it there.

    Of equal slots the first wins, going round the sites from the one ``after`` this slot's.
    """
    capacity, current, losses, gains = rules.capacity, rules.current, tables.losses, tables.gains
    sites, allowance, noise = len(capacity), lists.allowance, lists.noise
    bls, als, moves = leeway(rules, count)
    cost = losses[BLS, COST] + losses[ALS, COST] - _rebate(moves + 1, noise)
    best, lowest = -1, (np.inf, np.inf)
    for kind in range(2):
        site = after % sites
        for _ in range(sites if (als if kind else bls) > 0 else 0):
            site = site + 1 if site + 1 < sites else 0
            slot = kind * sites + site
            saving = gains[BLS, COST, slot] + gains[ALS, COST, slot]
            if lowest[0] <= TOLERANCE and cost - saving >= lowest[1]:
                continue
            left = moves + (count[slot] < current[slot])
            price = price_with(losses, gains, slot, allowance, left, noise)
            has_room = count[site] + count[sites + site] < capacity[site]
            if cheaper(price, lowest, noise) and has_room and left >= 0:
                best, lowest = slot, price
    return best, lowest
