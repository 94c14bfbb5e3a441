"""First response times with one way shut, as routing afresh under ``roads.closed`` gives them."""

import numpy as np
import shapely

from emsgeo.results.routes import JoinedRoads
from emsgeo.roads.joining import Joins
from emsgeo.roads.parts import joinable_after
from emsgeo.roads.routing import Arcs
from emsgeo.study import Study
from emsgeo.travel import RoadMap, flatten, offroad_minutes
from solver.pooled.scoring import call_groups
from solver.problem import Floats, Ints

# More than a station's yard or the next street corner.
_SHUT_IN_M = 100.0


class Detours:
    """One graph serves all the ``ways``: it has a node wherever any closure makes a point rejoin.

    Points are numbered with the zones first and then the sites.
    """

    def __init__(self, study: Study, road_map: RoadMap, vehicles: Ints, ways: Ints) -> None:
        self._study, self._vehicles = study, vehicles
        self.groups = call_groups(study.problem)
        self._gap_m = np.append(road_map.zones.gap_m, road_map.sites.gap_m)
        self._rejoining_way, self._rejoining_point, joins = self._rejoin(road_map, ways)
        roads = JoinedRoads(road_map, joins.position)
        self._node = np.append(roads.zone_node, roads.site_node)
        self._new_node, self._new_gap_m = roads.further_node, joins.gap_m
        self._arcs = roads.arcs.without_dead_ends(np.append(self._node, self._new_node))
        self._arc_way = roads.network.way[self._arcs.segment]

    def first_response(self, without_way: int | None) -> Floats:
        """Minutes for each of ``groups``, with every vehicle free."""
        problem, roads, groups = self._study.problem, self._study.region.roads, self.groups
        node, gap_m = self._node.copy(), self._gap_m.copy()
        own = self._rejoining_way == without_way
        node[self._rejoining_point[own]] = self._new_node[own]
        gap_m[self._rejoining_point[own]] = self._new_gap_m[own]
        arcs = self._arcs.take(self._arc_way != without_way)
        on_road = gap_m[problem.zones :, None] <= roads.max_gap_m
        sites, types = np.nonzero(self._vehicles * on_road)

        minutes = offroad_minutes(gap_m, roads)[groups.zone]
        for level, slowed in set(zip(groups.level.tolist(), groups.ppe.tolist(), strict=True)):
            able = sites[types >= level], types[types >= level]
            delays = problem.chute[able] + problem.ppe[able] * slowed
            earliest = arcs.earliest(node[problem.zones + able[0]], delays)
            alike = (groups.level == level) & (groups.ppe == slowed)
            minutes[alike] += earliest[node[groups.zone[alike]]]
        return minutes

    def stations_shut_in(self, way: int) -> Ints:
        """The staffed sites that lie much farther from a road once ``way`` is shut."""
        points = self._rejoining_point
        farther = self._new_gap_m > self._gap_m[points] + _SHUT_IN_M
        sites = points[(self._rejoining_way == way) & farther] - self._study.problem.zones
        return np.asarray(sites[sites >= 0])

    def _rejoin(self, road_map: RoadMap, ways: Ints) -> tuple[Ints, Ints, Joins]:
        """For each point that a closure takes off its road: the way, the point and its new join."""
        study, network = self._study, road_map.network
        flat, arcs = flatten(network, study.zones), Arcs.of(network)
        lonlat = np.vstack(
            [study.travel.demand_lonlat, shapely.get_coordinates(study.sites.geometry)]
        )
        position = np.append(road_map.zones.position, road_map.sites.position)
        segment = network.vertex_segment[position.astype(np.int64)]
        matters = np.append(study.problem.calls.any(axis=1), self._vehicles.any(axis=1))
        found = [np.empty((4, 0))]
        for way in ways:
            joinable = joinable_after(network, arcs, network.way == way, study.region.roads)
            if len(points := np.flatnonzero(matters & ~joinable[segment])):
                joins = flat.join(lonlat[points], joinable)
                found.append(
                    np.array([np.full(len(points), way), points, joins.position, joins.gap_m])
                )
        way, point, *join = np.hstack(found)
        return way.astype(np.int64), point.astype(np.int64), Joins(*join)
