"""What it costs to lose each road that the plan's routes use, with the vehicles where they are."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from emsgeo.errors import InputError
from emsgeo.journal import counted, listed
from emsgeo.questions.detours import Detours
from emsgeo.results.bundle import Results
from emsgeo.results.responses import minutes_change, pooled_responses
from emsgeo.results.routes import JoinedRoads
from emsgeo.roads.routing import Progress
from emsgeo.study import Study
from emsgeo.travel import RoadMap
from solver import Plan
from solver.problem import Floats, Ints

_ROUNDING_MINUTES = 1e-6
_IN_SUMMARY = 15


def rank_closures(study: Study, plan: Plan, progress: Progress) -> Results:
    """Close each OSM way in turn, as ``roads.closed`` would, and rank them by call-minutes lost."""
    road_map = study.travel.road_map
    if road_map is None:
        raise InputError(
            f"{study.region.file}: closures needs roads, but this region has [times]. Use [roads]."
        )
    ways = _ways_driven(study, road_map, plan.vehicles)
    detours = Detours(study, road_map, plan.vehicles, ways)
    before = detours.first_response(None)
    effects, site_names = [], study.sites["name"].to_numpy()
    for done, way in enumerate(ways, start=1):
        shut_in = listed(site_names[detours.stations_shut_in(way)])
        effect = _effect(study, detours, before, detours.first_response(way))
        effects.append(effect | {"stations_shut_in": shut_in})
        progress(done, len(ways))
    layer = _ranked(road_map, ways, effects)
    table = layer.drop(columns="geometry")
    worst = _distinct(table).head(_IN_SUMMARY).to_dict("records")
    findings = [*_findings(len(ways), worst), *_stations_at_risk(table)]
    summary = {"ways": len(ways), "worst": worst, "findings": findings}
    return Results({"closures": summary}, {"closures": layer}, {"closures.csv": table})


def _ways_driven(study: Study, road_map: RoadMap, vehicles: Ints) -> Ints:
    roads = JoinedRoads(road_map, np.empty(0))
    trips = pooled_responses(study.problem, vehicles).trips
    paths = roads.paths(trips["site"].to_numpy(), trips["zone"].to_numpy(), study.travel.enroute)
    arcs = np.concatenate([np.empty(0, np.int64), *paths])
    if not len(arcs):
        raise InputError(f"{study.region.file}: no route of the plan drives along any road.")
    return np.unique(roads.network.way[roads.arcs.segment[arcs]])


def _effect(study: Study, detours: Detours, before: Floats, after: Floats) -> dict[str, Any]:
    problem, calls = study.problem, detours.groups.calls
    delay = minutes_change(before, after)
    cut_off = np.isposinf(delay)
    delayed = ~cut_off & (delay > _ROUNDING_MINUTES)
    # No detour is worse than no road.
    most = np.maximum(problem.horizon - before, 0)
    lost = calls * np.where(cut_off | delayed, np.minimum(delay, most), 0)
    worst_first = np.argsort(-lost, kind="stable")
    zones = dict.fromkeys(detours.groups.zone[worst_first[(cut_off | delayed)[worst_first]]])
    return {
        "lost_minutes": lost.sum(),
        "calls_cut_off": calls[cut_off].sum(),
        "calls_delayed": calls[delayed].sum(),
        "mean_delay": np.average(delay[delayed], weights=calls[delayed]) if delayed.any() else 0.0,
        "calls_past_r1": calls[(before < problem.r1) & (after >= problem.r1)].sum(),
        "calls_past_r2": calls[(before < problem.r2) & (after >= problem.r2)].sum(),
        "zones": len(zones),
        "zone_names": listed(study.zones["name"].to_numpy()[list(zones)], 5),
    }


def _ranked(road_map: RoadMap, ways: Ints, effects: list[dict[str, Any]]) -> gpd.GeoDataFrame:
    network = road_map.network
    table = network.ways.iloc[ways].reset_index(drop=True)
    kind = np.select([table["bridge"], table["tunnel"]], ["bridge", "tunnel"], "road")
    used = np.isin(network.way, ways)
    lines = shapely.multilinestrings(
        network.lines()[used], indices=np.searchsorted(ways, network.way[used])
    )
    table = table[["osmid", "name", "highway"]].assign(kind=kind).join(gpd.GeoDataFrame(effects))
    layer = gpd.GeoDataFrame(table, geometry=lines, crs=4326)
    layer = layer.sort_values(["lost_minutes", "calls_cut_off"], ascending=False, kind="stable")
    layer.insert(0, "rank", range(1, len(layer) + 1))
    return layer.reset_index(drop=True)


def _distinct(table: pd.DataFrame) -> pd.DataFrame:
    """The first of each run of ranks with the same harm, and the number of ``others`` in it.

    A valley's only road is mapped as dozens of ways, which would fill any list of the worst.
    """
    roads = table.query("calls_cut_off + calls_delayed > 0")
    harm = roads[["lost_minutes", "calls_cut_off", "calls_delayed", "zone_names"]].round(3)
    is_first = (harm != harm.shift()).any(axis=1)
    return roads[is_first].assign(others=np.diff(np.flatnonzero(is_first), append=len(roads)) - 1)


def _findings(count: int, worst: list[dict[str, Any]]) -> list[str]:
    sentences = [f"The plan's routes use {counted(count, 'road')}, each closed in turn."]
    for row in worst[:3]:
        harms = []
        if row["calls_cut_off"]:
            harms.append(f"cuts off {row['calls_cut_off']:,.1f} calls a year")
        if row["calls_delayed"]:
            harms.append(
                f"delays {row['calls_delayed']:,.1f} calls a year by {row['mean_delay']:.1f} "
                "minutes on average"
            )
        road = f"{row['name'] or 'an unnamed road'} ({row['kind']}, way {row['osmid']})"
        alike = f", or any of {counted(row['others'], 'other way')}," if row["others"] else ""
        sentences.append(f"Closing {road}{alike} {' and '.join(harms)}: {row['zone_names']}.")
    return sentences


def _stations_at_risk(table: pd.DataFrame) -> list[str]:
    roads = table[table["stations_shut_in"] != ""].drop_duplicates("stations_shut_in")
    if roads.empty:
        return []
    named = (f"{road.stations_shut_in} (way {road.osmid})" for road in roads.itertuples())
    return [
        f"One closure can leave a station with no open road nearby: {listed(named, 30)}. The "
        "ranking lets its vehicles start from the next road at no cost, so it understates these."
    ]
