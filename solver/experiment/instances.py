"""Made-up, feasible instances at the paper's sizes. The paper's own are unpublished."""

import math
from functools import cache

import numpy as np

from solver.problem import ALS, BLS, Bools, Floats, Ints, Problem

# Each size's number of sites, and its five numbers of zones (section 5.1).
SIZES = {
    "small": (5, (10, 20, 30, 40, 50)),
    "medium": (10, (100, 200, 300, 400, 500)),
    "large": (30, (100, 200, 300, 400, 500)),
}

_R1, _R2, _ALPHA = 10.0, 20.0, 0.5
_KM2_PER_SITE = 50
_MINUTES_PER_KM = 1.3
_ALS_CHANCE, _SUSPECTED_CHANCE = 0.3, 0.2
_FLEET_PER_CALL, _PLACES_PER_CALL = 1.25, 1.5


@cache
def instance(zones: int, sites: int, seed: int = 0) -> Problem:
    """A problem for the dedicated model with three sites or more.

    Sites and zones lie at random in a square. A zone has 1 to 3 BLS calls and may have an ALS call.
    It is drawn again until a vehicle for each call, from its nearest sites, meets the standards.
    Fleet and capacities are then those of that plan with a margin, so a feasible plan exists.
    """
    rng = np.random.default_rng([seed, zones, sites])
    side = math.sqrt(_KM2_PER_SITE * sites)
    places = rng.uniform(0, side, (sites, 2))
    chute, ppe = rng.uniform(1, 2, (sites, 2)), rng.uniform(1, 3, (sites, 2))
    rows: list[tuple[Floats, Ints, Ints]] = []
    load = np.zeros(sites, dtype=np.int64)
    while len(rows) < zones:
        enroute = _MINUTES_PER_KM * np.hypot(*(places - rng.uniform(0, side, 2)).T)
        calls = np.array([rng.integers(1, 4), rng.random() < _ALS_CHANCE])
        suspected = rng.binomial(calls, _SUSPECTED_CHANCE)
        vehicles = _nearest_vehicles(enroute[:, None] + chute + ppe * (suspected > 0), calls)
        if vehicles is not None:
            rows.append((enroute, calls, suspected))
            load += vehicles.sum(axis=1)

    minutes, all_calls, all_suspected = (np.array(column) for column in zip(*rows, strict=True))
    fleet = np.ceil(_FLEET_PER_CALL * all_calls.sum(axis=0)).astype(int)
    return Problem(
        enroute=minutes,
        calls=all_calls,
        suspected=all_suspected,
        chute=chute,
        ppe=ppe,
        capacity=np.ceil(_PLACES_PER_CALL * np.maximum(load, 1)).astype(np.int64),
        fleet=(fleet[BLS], fleet[ALS]),
        r1=_R1,
        r2=_R2,
        alpha=_ALPHA,
    )


def _nearest_vehicles(times: Floats, calls: Ints) -> Bools | None:
    """Sites × 2: one zone's vehicle for each call, or None if they miss a standard."""
    chosen: Bools = times.argsort(axis=0).argsort(axis=0) < calls
    within_r1 = (chosen & (times < _R1)).sum(axis=0)
    return chosen if (within_r1 >= _ALPHA * calls).all() and times[chosen].max() < _R2 else None
