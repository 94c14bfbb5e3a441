"""Published location problems, and made-up ones, in the solver's terms."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import shortest_path

from solver import Problem
from solver.problem import Floats

DATA = Path(__file__).resolve().parents[2] / "shared" / "data" / "benchmarks"
EARTH_RADIUS_M = 6_378_100


def _one_type(distances: Floats, demand: Floats, p: int, **standards: float) -> Problem:
    zones, sites = distances.shape
    return Problem(
        enroute=distances,
        calls=np.column_stack([demand, np.zeros(zones)]),
        suspected=np.zeros((zones, 2)),
        chute=np.zeros((sites, 2)),
        ppe=np.zeros((sites, 2)),
        capacity=np.ones(sites),
        fleet=(p, 0),
        alpha=0,
        **standards,
    )


def p_median(distances: Floats, demand: Floats, p: int) -> Problem:
    beyond = distances.max() + 1
    return _one_type(distances, demand, p, r1=0, r2=beyond, horizon=beyond, coverage_weight=0)


def covering(distances: Floats, demand: Floats, p: int, radius: float) -> Problem:
    r1 = np.nextafter(radius, np.inf)
    return _one_type(distances, demand, p, r1=r1, r2=distances.max() + r1, coverage_weight=1)


def pmed(name: str) -> tuple[Floats, int]:
    """An OR-Library graph's distances, and p."""
    numbers = (DATA / "pmed" / f"{name}.txt").read_text(encoding="ascii").split()
    (nodes, _, p), *edges = np.array(numbers, dtype=int).reshape(-1, 3).tolist()
    graph = np.zeros((nodes, nodes))
    for one, other, cost in edges:  # A repeated edge takes the last cost.
        graph[one - 1, other - 1] = graph[other - 1, one - 1] = cost
    return shortest_path(graph, method="D"), p


def borough(name: str) -> tuple[Floats, Floats]:
    """Great-circle metres between a borough's points, and their demands."""
    text = (DATA / "mclp" / f"{name}.txt").read_text(encoding="ascii")
    points, demand = text.split("NODE_COORD_SECTION")[1].split("EOF")[0].split("DEMAND_SECTION")
    lat, lon = np.radians(np.array(points.split(), dtype=float).reshape(-1, 2)).T
    haversine = (
        np.sin((lat[:, None] - lat) / 2) ** 2
        + np.outer(np.cos(lat), np.cos(lat)) * np.sin((lon[:, None] - lon) / 2) ** 2
    )
    return 2 * EARTH_RADIUS_M * np.arcsin(np.sqrt(haversine)), np.array(demand.split(), dtype=float)


def san_francisco() -> tuple[Floats, Floats]:
    """Metres by road from each site to each tract, and the tracts' people."""
    pairs = pd.read_csv(next((DATA / "san_francisco").glob("SF_network*.csv")))
    metres = pairs.pivot(index="DestinationName", columns="name", values="distance")
    people = pairs.groupby("DestinationName")["demand"].first()
    return metres.to_numpy(), people.to_numpy(dtype=float)


def hualien_wide() -> Problem:
    with np.load(DATA / "hualien_wide.npz") as arrays:
        enroute, calls = arrays["enroute"], arrays["calls"]
    sites = enroute.shape[1]
    return Problem(
        enroute=enroute,
        calls=calls,
        suspected=np.zeros_like(calls),
        chute=np.full((sites, 2), 1.5),
        ppe=np.zeros((sites, 2)),
        capacity=np.full(sites, 3),
        fleet=(18, 8),
        r1=10,
        r2=20,
        alpha=0.9,
        busy=0.08,
    )


def made_up_county(
    seed: int, zones: int = 200, sites: int = 45, fleet: tuple[int, int] | None = None
) -> Problem:
    """Two types, busy vehicles and room for one or two at a site; odd seeds have towns."""
    rng = np.random.default_rng(seed)
    fleet = fleet or (int(rng.integers(8, 19)), int(rng.integers(3, 9)))
    side = rng.uniform(10, 16) * np.sqrt(sum(fleet))
    homes = rng.uniform(0, side, (zones, 2))
    if seed % 2:
        homes = homes[rng.integers(zones // 15 + 1, size=zones)] + rng.normal(0, 6, (zones, 2))
    stations = homes[rng.choice(zones, sites, replace=sites > zones)] + rng.normal(0, 2, (sites, 2))
    enroute = np.hypot(homes[:, :1] - stations[:, 0], homes[:, 1:] - stations[:, 1])
    enroute *= rng.uniform(0.8, 1.2, enroute.shape)
    calls = rng.lognormal(3, 1, (zones, 1)) * rng.uniform([0.7, 0.05], [1, 0.3], (zones, 2))
    return Problem(
        enroute=enroute,
        calls=calls,
        suspected=0.02 * calls,
        chute=rng.uniform(1, 2.5, (sites, 2)),
        ppe=rng.uniform(1, 3, (sites, 2)),
        capacity=rng.choice([1, 1, 2], sites),
        fleet=fleet,
        r1=10,
        r2=20,
        alpha=rng.choice([0.3, 0.5, 0.7, 0.9]),
        busy=rng.uniform(0.05, 0.35),
    )
