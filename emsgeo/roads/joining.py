"""Where a point meets the roads: the nearest place along one, not the nearest junction."""

from dataclasses import dataclass

import numpy as np
import shapely

from emsgeo.projection import LocalPlane
from emsgeo.roads.network import Network
from solver.problem import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Joins:
    """Per point, its position on the network and its distance from there."""

    position: Floats
    gap_m: Floats

    def take(self, which: Ints) -> "Joins":
        return Joins(self.position[which], self.gap_m[which])


class FlatNetwork:
    """A network on a plane in metres, where shapes can be measured against it."""

    def __init__(self, network: Network, plane: LocalPlane) -> None:
        self.network, self.plane = network, plane
        self.vertices = plane.project(network.lonlat)
        self.lines = network.lines(self.vertices)
        step = np.hypot(*np.diff(self.vertices, axis=0, prepend=self.vertices[:1]).T)
        step[network.first[:-1]] = 0
        self._measure = np.cumsum(step)

    def positions(self, segment: Ints, points: Floats) -> Floats:
        """The position on each segment that is nearest to its point, given in metres."""
        distance = shapely.line_locate_point(self.lines[segment], shapely.points(points))
        return self.network.positions_along(segment, distance, self._measure)

    def join(self, lonlat: Floats, joinable: Bools | None = None) -> Joins:
        """Join each point to the nearest joinable segment. With none, the gap is infinite."""
        segments = np.flatnonzero(self.network.joinable if joinable is None else joinable)
        if not len(segments):
            return Joins(np.zeros(len(lonlat)), np.full(len(lonlat), np.inf))
        points = self.plane.project(lonlat)
        (_, nearest), gap_m = shapely.STRtree(self.lines[segments]).query_nearest(
            shapely.points(points), return_distance=True, all_matches=False
        )
        return Joins(self.positions(segments[nearest], points), gap_m)
