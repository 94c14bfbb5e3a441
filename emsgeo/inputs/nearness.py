"""Refuse places that lie far from the zones, which a wrong CRS or swapped axes cause."""

import numpy as np
import pyproj
import shapely

from emsgeo.inputs.table import Array, Table
from emsgeo.journal import listed

NEAR_KM = 50


def distance_km(points: Array, zones: Array) -> Array:
    """From each point to the zone that is nearest in degrees; 0 inside one."""
    _, nearest = shapely.STRtree(zones).query_nearest(points, all_matches=False)
    ends = shapely.get_coordinates(shapely.shortest_line(points, zones[nearest])).reshape(-1, 4)
    return np.asarray(pyproj.Geod(ellps="WGS84").inv(*ends.T)[2] / 1000)


def likely_cause(points: Array, zones: Array, role: str) -> str:
    """What to do about ``points``, all of which lie far from the zones."""
    swapped = shapely.points(shapely.get_coordinates(points[:100])[:, ::-1])
    if np.median(distance_km(swapped, zones)) <= NEAR_KM:
        return (
            "Longitude and latitude look swapped, here or in the zones. Swap them in the file, or "
            f"name the right columns in {role}.x and {role}.y."
        )
    return f"Check the coordinates, {role}.crs and zones.crs, or keep fewer rows with {role}.where."


def refuse_distant(table: Table, points: Array, ids: Array, zones: Array, most_km: float) -> None:
    """Refuse any place beyond ``most_km``, and name those that are not near."""
    km, role = distance_km(points, zones), table.request.role

    def named(chosen: Array) -> str:
        pairs = zip(ids[chosen], km[chosen], strict=True)
        return listed((f'"{name}" ({distance:,.0f} km)' for name, distance in pairs), 5)

    if (far := km > most_km).any():
        cause = likely_cause(points[far], zones, role)
        table.refuse(far, f"{role} lie far from the zones: {named(far)}. {cause}")
    if (remote := km > NEAR_KM).any():
        table.request.warn(
            f"some {role} lie over {NEAR_KM} km from the nearest zone: {named(remote)}. "
            + likely_cause(points[remote], zones, role)
        )
