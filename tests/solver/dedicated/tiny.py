"""Tiny made-up dedicated problems, and the paper's equations written out gene by gene."""

import itertools
import math
from fractions import Fraction
from functools import cache

import numpy as np

from solver import Problem

EXAMPLE = {
    "enroute": [[3, 12, 25], [9, 4, 14], [22, 11, 6]],
    "calls": [[2, 1], [1, 0], [1, 0]],
    "suspected": [[1, 0], [0, 0], [0, 0]],
    "chute": [[1, 1], [1.5, 1.5], [2, 2]],
    "ppe": [[2, 3]] * 3,
    "capacity": [2, 2, 2],
    "fleet": (3, 2),
    "r1": 10,
    "r2": 20,
    "alpha": 0.5,
}


def example(**changes):
    return Problem(**EXAMPLE | changes)


def plain(enroute, calls, fleet, capacity, **changes):
    """A problem with no delays."""
    delays = np.zeros((len(capacity), 2))
    return example(
        enroute=enroute,
        calls=calls,
        suspected=np.zeros_like(calls),
        chute=delays,
        ppe=delays,
        fleet=fleet,
        capacity=capacity,
        **changes,
    )


def genes(problem, ones):
    x = np.zeros((problem.zones, problem.sites, 2), dtype=bool)
    for gene in ones:
        x[gene] = True
    return x


def ones(x):
    return {tuple(gene) for gene in np.argwhere(x).tolist()}


@cache
def tiny_problem(seed):
    """Coarse times make ties, times of 0, and arrivals at exactly r1 or r2."""
    rng = np.random.default_rng(seed)
    zones, sites = [(3, 2), (2, 3), (4, 1), (1, 4), (2, 2)][seed % 5]
    step = rng.choice([5, 1, 0.01])
    enroute = (rng.uniform(0, 24, (zones, sites)) / step).round() * step
    enroute[rng.random(enroute.shape) < 0.15] = np.inf
    calls = rng.integers(0, 4, (zones, 2)) * (rng.random((zones, 2)) < 0.7)
    calls[0, 0] += not calls.any()
    return example(
        enroute=enroute,
        calls=calls,
        suspected=rng.binomial(calls, 0.2),
        chute=rng.integers(0, 3, (sites, 2)) * rng.integers(2),
        ppe=rng.integers(0, 6, (sites, 2)),
        capacity=rng.choice([0, 1, 2, 3, 8], sites),
        fleet=(rng.integers(6), rng.integers(5)),
        alpha=rng.choice([0, 0.3, 0.5, 1]),
        coverage_weight=rng.choice([0, 0.1, 0.5, 0.5, 1]),
    )


def fits(problem, x):
    return (
        (x.sum(axis=(0, 1)) <= problem.fleet).all()
        and (x.sum(axis=(0, 2)) <= problem.capacity).all()
        and not x[np.isinf(problem.enroute)].any()
    )


def by_the_book(problem, x):
    """Violation, F3 and total time."""
    zones, sites, calls = range(problem.zones), range(problem.sites), problem.calls.tolist()
    t = problem.response_times().tolist()
    chosen = ones(x)
    missing = 0
    for i, level in itertools.product(zones, (0, 1)):
        own = [t[i][j][k] for zone, j, k in chosen if zone == i and k >= level]
        quick = math.ceil(Fraction(str(problem.alpha)) * int(calls[i][level]))
        missing += max(quick - sum(time < problem.r1 for time in own), 0)
        missing += max(calls[i][level] - sum(time < problem.r2 for time in own), 0)

    f1 = sum(calls[i][k] for i, _, k in chosen) / (len(sites) * sum(map(sum, calls)))
    best = {(i, k): min(t[i][j][k] for j in sites) for i in zones for k in (0, 1) if calls[i][k]}
    best = {pair: time for pair, time in best.items() if time < math.inf}
    left = [(i, k) for i, k in best for j in sites if (i, j, k) not in chosen]
    minutes = sum(calls[i][k] * best[i, k] for i, k in left)
    equity = 1
    if minutes and min(best.values()) < max(best.values()):
        lo, hi = (1 / v if v else math.inf for v in (max(best.values()), min(best.values())))
        equity = (sum(calls[i][k] for i, k in left) / minutes - lo) / (hi - lo)
    objective = problem.coverage_weight * f1 + (1 - problem.coverage_weight) * equity
    return missing, objective, sum(t[i][j][k] for i, j, k in chosen)


@cache
def brute_force(problem):
    """The least violation, then the highest F3, then the least total time."""
    length = 2 * problem.enroute.size
    every = (np.arange(2**length)[:, None] >> np.arange(length) & 1).astype(bool)
    every = every.reshape(-1, *problem.enroute.shape, 2)
    results = [by_the_book(problem, x) for x in every if fits(problem, x)]
    return min(results, key=lambda result: (result[0], -round(result[1], 11), result[2]))
