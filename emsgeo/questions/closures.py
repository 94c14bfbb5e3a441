"""What it costs to lose each road that the plan's routes use, with the vehicles where they are."""

from typing import Any

import geopandas as gpd
import numpy as np
import shapely

from emsgeo.errors import InputError
from emsgeo.journal import listed
from emsgeo.results.bundle import Results
from emsgeo.results.responses import minutes_change, pooled_responses
from emsgeo.results.routes import JoinedRoads
from emsgeo.roads.routing import Progress
from emsgeo.study import Study
from emsgeo.travel import RoadMap, flatten, offroad_minutes
from solver import Plan
from solver.pooled.scoring import call_groups
from solver.problem import Floats, Ints

_ROUNDING_MINUTES = 1e-6
_IN_SUMMARY = 20


def rank_closures(study: Study, plan: Plan, progress: Progress) -> Results:
    """Close each OSM way in turn, as ``roads.closed`` would, and rank them by call-minutes lost."""
    road_map = study.travel.road_map
    if road_map is None:
        raise InputError(
            f"{study.region.file}: closures needs roads, but this region has [times]. Use [roads]."
        )
    router = _Router(study, road_map, plan.vehicles)
    ways, before = router.ways_driven(), router.first_response(without_way=-1)
    effects = []
    for done, way in enumerate(ways, start=1):
        effects.append(_effect(study, router, before, router.first_response(way)))
        progress(done, len(ways))
    layer = _ranked(road_map, ways, effects)
    table = layer.drop(columns="geometry")
    worst = table.head(_IN_SUMMARY).to_dict("records")
    summary = {"ways": len(ways), "worst": worst, "findings": _findings(len(ways), worst)}
    return Results({"closures": summary}, {"closures": layer}, {"closures.csv": table})


class _Router:
    """First responses with one way shut. A point on that way joins the next nearest road."""

    def __init__(self, study: Study, road_map: RoadMap, vehicles: Ints) -> None:
        self._study, self._vehicles = study, vehicles
        self.groups = call_groups(study.problem)
        network, flat = road_map.network, flatten(road_map.network, study.zones)
        # Zones and sites stand in one list, the zones first.
        lonlat = np.vstack(
            [study.travel.demand_lonlat, shapely.get_coordinates(study.sites.geometry)]
        )
        position = np.append(road_map.zones.position, road_map.sites.position)
        self._gap_m = np.append(road_map.zones.gap_m, road_map.sites.gap_m)
        self._way = network.way[network.vertex_segment[position.astype(np.int64)]]
        spare_position, self._spare_gap_m = position.copy(), self._gap_m.copy()
        matters = np.append(study.problem.calls.any(axis=1), vehicles.any(axis=1))
        for way in np.unique(self._way[matters]):
            on_it = self._way == way
            spare = flat.join(lonlat[on_it], barred=network.way == way)
            spare_position[on_it], self._spare_gap_m[on_it] = spare.position, spare.gap_m

        self._roads = JoinedRoads(road_map, spare_position)
        self._node = np.append(self._roads.zone_node, self._roads.site_node)
        self._arcs = self._roads.arcs.without_dead_ends(
            np.append(self._node, self._roads.further_node)
        )
        self._arc_way = self._roads.network.way[self._arcs.segment]

    def ways_driven(self) -> Ints:
        trips = pooled_responses(self._study.problem, self._vehicles).trips
        paths = self._roads.paths(trips["site"].to_numpy(), trips["zone"].to_numpy())
        arcs = np.concatenate([np.empty(0, np.int64), *paths])
        return np.unique(self._roads.network.way[self._roads.arcs.segment[arcs]])

    def first_response(self, without_way: int) -> Floats:
        """Minutes for each group of calls."""
        problem, roads, groups = self._study.problem, self._study.region.roads, self.groups
        rejoins = self._way == without_way
        node = np.where(rejoins, self._roads.further_node, self._node)
        gap_m = np.where(rejoins, self._spare_gap_m, self._gap_m)
        arcs = self._arcs.take(self._arc_way != without_way)
        sites, types = np.nonzero(
            self._vehicles * (gap_m[problem.zones :, None] <= roads.max_gap_m)
        )

        minutes = offroad_minutes(gap_m, roads)[groups.zone]
        for level, slowed in set(zip(groups.level.tolist(), groups.ppe.tolist(), strict=True)):
            able = sites[types >= level], types[types >= level]
            delays = problem.chute[able] + problem.ppe[able] * slowed
            own = (groups.level == level) & (groups.ppe == slowed)
            minutes[own] += arcs.earliest(node[problem.zones + able[0]], delays)[
                node[groups.zone[own]]
            ]
        return minutes


def _effect(study: Study, router: _Router, before: Floats, after: Floats) -> dict[str, Any]:
    problem, calls = study.problem, router.groups.calls
    delay = minutes_change(before, after)
    cut_off = np.isposinf(delay)
    delayed = ~cut_off & (delay > _ROUNDING_MINUTES)
    lost = calls * np.where(
        cut_off, np.maximum(problem.horizon - before, 0), np.where(delayed, delay, 0)
    )
    worst_first = np.argsort(-lost, kind="stable")
    zones = dict.fromkeys(router.groups.zone[worst_first[(cut_off | delayed)[worst_first]]])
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
    if not effects:
        raise InputError("No route of the plan drives along a road, so there is none to close.")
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


def _findings(count: int, worst: list[dict[str, Any]]) -> list[str]:
    sentences = [f"Each of the {count:,} roads that the plan's routes use was closed in turn."]
    for row in worst[:3]:
        harms = {
            f"cuts off {row['calls_cut_off']:,.1f} calls a year": row["calls_cut_off"],
            f"delays {row['calls_delayed']:,.1f} calls a year by {row['mean_delay']:.1f} minutes on average": row[
                "calls_delayed"
            ],
        }
        if harm := " and ".join(text for text, calls in harms.items() if calls):
            name = f"{row['name']} " if row["name"] else ""
            sentences.append(
                f"{row['rank']}. Closing {name}({row['kind']}, way {row['osmid']}) {harm}: {row['zone_names']}."
            )
    return sentences
