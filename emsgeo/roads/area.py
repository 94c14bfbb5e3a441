"""The part of the world whose roads and stations a region uses."""

import geopandas as gpd
import numpy as np
import shapely

from emsgeo.errors import InputError
from emsgeo.journal import Journal, counted, listed
from emsgeo.limits import MAX_OVERPASS_KM2, refuse_above
from emsgeo.projection import LocalPlane
from emsgeo.region.settings import Region

# Census boundaries are simplified, so a station on the edge may be drawn just outside.
_BOUNDARY_SLACK_M = 500.0


def road_area(
    region: Region, zones: gpd.GeoDataFrame, sites: gpd.GeoDataFrame | None
) -> shapely.Polygon:
    """The zones' convex outline plus ``roads.buffer_km``, widened for any site outside that."""
    corners = shapely.get_coordinates(shapely.convex_hull(zones.geometry.to_numpy()))
    plane = LocalPlane.around(corners)
    buffer_m = max(region.roads.buffer_km * 1000, 1.0)

    def outline(lonlat: object) -> shapely.Polygon:
        hull = shapely.convex_hull(
            shapely.linestrings(np.tile(plane.project(np.asarray(lonlat)), (2, 1)))
        )
        return plane.unproject_shapes(hull.buffer(buffer_m, quad_segs=4).segmentize(20_000))

    area = outline(corners)
    if sites is not None and len(outside := sites.geometry[~sites.intersects(area)]):
        area = outline(np.vstack([corners, shapely.get_coordinates(outside)]))
    if region.roads.from_overpass:
        refuse_above(
            MAX_OVERPASS_KM2,
            round(plane.project_shapes(area).area / 1e6),
            "km² of roads to download",
            where=str(region.file),
            remedy="Set roads.source to an .osm.pbf extract, or split the region.",
        )
    return area


def facilities_in_region(
    found: gpd.GeoDataFrame,
    region: Region,
    zones: gpd.GeoDataFrame,
    area: shapely.Polygon,
    journal: Journal,
) -> gpd.GeoDataFrame:
    """Leave out the neighbours' stations. Zones that do not tile a territory have no neighbours."""
    found = found[found.intersects(area)]
    shapes = zones.geometry.to_numpy()
    hull = shapely.convex_hull(shapely.geometrycollections(shapes))
    if len(found) and shapely.area(shapes).sum() > hull.area / 3:
        plane = LocalPlane.around(shapely.get_coordinates(hull))
        near, _ = shapely.STRtree(plane.project_shapes(shapes)).query(
            plane.project_shapes(found.geometry.to_numpy()), "dwithin", distance=_BOUNDARY_SLACK_M
        )
        inside = np.isin(np.arange(len(found)), near)
        if not inside.all():
            journal.warn(
                f"The map has {counted((~inside).sum(), 'more station')} outside the zones, not "
                f"taken as candidates: {listed(found['name'][~inside])}."
            )
        found = found[inside]
    if found.empty:
        raise InputError(
            f'{region.file}: sites.source is "osm", but the map has no ambulance station, fire '
            "station or clinic in the zones. List the candidate sites in a file, or use an "
            "extract that holds more than roads."
        )
    return found.reset_index(drop=True)
