"""The moves of the local search: place a spare vehicle, relocate one, or exchange two types."""

from typing import cast

import numpy as np

from solver.compiled import kernel
from solver.pooled.ledger import Ledger, charge_absence, copy_tables, shift
from solver.pooled.neighbours import Neighbours
from solver.pooled.prices import Price, best_slot, cheaper, price_with, standing_price
from solver.pooled.rules import Rules, leeway
from solver.problem import ALS, BLS, Floats, Ints

# As literals, each would have numba compile ``shift`` once more.
ADD, REMOVE = cast("int", np.int64(1)), cast("int", np.int64(-1))


@kernel
def fill(lists: Neighbours, rules: Rules, ledger: Ledger, order: Ints) -> None:
    """Place the spare vehicles one by one, each where it does most good."""
    slot = order[0]
    while True:
        slot, _ = best_slot(lists, rules, ledger.placed, ledger, order[slot])
        if slot < 0:
            return
        shift(lists, ledger, slot, ADD)


@kernel
def sweep(
    lists: Neighbours,
    rules: Rules,
    ledger: Ledger,
    trial: Ledger,
    upgrade: Floats,
    order: Ints,
    idle: int,
) -> int:
    """Offer each vehicle in ``order`` its best move, even one that only ties.

    ``idle`` counts the slots tried since the last gain. It is returned, and once it reaches
    ``len(order)`` the deployment is a local optimum. ``trial`` is scratch space, and ``upgrade``
    (3 × sites) keeps what BLS calls would gain if a site's BLS vehicle were an ALS one.
    """
    count, sites = ledger.placed, len(rules.capacity)
    standing = standing_price(lists, rules, ledger)
    for slot in order:
        if idle >= len(order):
            break
        idle += 1
        if count[slot] <= rules.fixed[slot]:
            continue
        copy_tables(trial, ledger, rules.fleet[ALS] > 0)
        charge_absence(lists, ledger, slot, 1.0, trial)
        count[slot] -= 1
        target, price = best_slot(lists, rules, count, trial, slot)
        count[slot] += 1

        gained = cheaper(price, standing, lists.noise)
        if slot < sites:
            gains = trial.gains[BLS]
            for loss in range(3):
                upgrade[loss, slot] = gains[loss, sites + slot] - gains[loss, slot]
        if target != slot and not cheaper(standing, price, lists.noise):
            shift(lists, ledger, slot, REMOVE)
            shift(lists, ledger, target, ADD)
        elif slot >= sites:
            site = _partner(lists, rules, count, trial, upgrade, slot, standing)
            gained = site >= 0 and _exchange(lists, rules, ledger, slot, site, standing)
        if gained:
            standing, idle = standing_price(lists, rules, ledger), 0
    return idle


@kernel
def _partner(
    lists: Neighbours,
    rules: Rules,
    count: Ints,
    trial: Ledger,
    upgrade: Floats,
    slot: int,
    standing: Price,
) -> int:
    """The site whose BLS vehicle looks best to trade places with an ALS vehicle, or -1.

    ``trial`` lacks the ALS vehicle. The estimate is exact if both types have the same delays.
    """
    current, losses, gains, sites = rules.current, trial.losses, trial.gains, len(rules.capacity)
    home, blend = slot - sites, len(count)
    moves = leeway(rules, count)[2] - (count[slot] <= current[slot]) + (count[home] < current[home])
    best, lowest = -1, standing
    for site in range(sites):
        if site == home or count[site] <= rules.fixed[site]:
            continue
        als = sites + site
        left = moves - (count[site] <= current[site]) + (count[als] < current[als])
        for loss in range(3):
            gains[BLS, loss, blend] = gains[BLS, loss, home] + upgrade[loss, site]
            gains[ALS, loss, blend] = gains[ALS, loss, als]
        price = price_with(losses, gains, blend, lists.allowance, left, lists.noise)
        if left >= 0 and cheaper(price, lowest, lists.noise):
            best, lowest = site, price
    return best


@kernel
def _exchange(
    lists: Neighbours, rules: Rules, ledger: Ledger, slot: int, site: int, standing: Price
) -> bool:
    """If it helps, an ALS vehicle ousts the site's BLS one, which goes where it does most good."""
    taken = len(rules.capacity) + site
    for changed, change in ((taken, ADD), (slot, REMOVE), (site, REMOVE)):
        shift(lists, ledger, changed, change)
    target, price = best_slot(lists, rules, ledger.placed, ledger, slot)
    if cheaper(price, standing, lists.noise):
        shift(lists, ledger, target, ADD)
        return True
    for changed, change in ((site, ADD), (slot, ADD), (taken, REMOVE)):
        shift(lists, ledger, changed, change)
    return False
