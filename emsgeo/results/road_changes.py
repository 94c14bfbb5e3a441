"""Compare the roads of two runs by where they lie, since mappers split and renumber ways."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from emsgeo.projection import LocalPlane
from solver.problem import Ints

ROAD_CHANGES = ("added", "removed", "slowed", "quickened", "direction")
_SAME_PLACE_M = 10.0
_PROBES = (0.2, 0.5, 0.8)


def changed_roads(before: gpd.GeoDataFrame, after: gpd.GeoDataFrame) -> pd.DataFrame:
    """A row per OSM way and kind of change, from two ``roads`` layers. A closed road is removed."""
    before, after = (
        roads[~roads["closed"] & (roads["length_m"] > 0)].reset_index(drop=True)
        for roads in (before, after)
    )
    before, after = _without_twins(before, after)
    in_after, in_before = _counterparts(before, after), _counterparts(after, before)
    earlier = before.reindex(in_before).reset_index(drop=True)
    after = after.assign(kph_before=earlier["kph"])
    turned = (after["oneway"] != earlier["oneway"]) | (after["oneway"] & _opposed(after, earlier))
    cases = {
        "added": in_before < 0,
        "slowed": after["kph"] < after["kph_before"],
        "quickened": after["kph"] > after["kph_before"],
        "direction": turned,
    }
    after["change"] = np.select(list(cases.values()), list(cases), "")
    removed = before[in_after < 0].rename(columns={"kph": "kph_before"}).assign(change="removed")
    pieces = pd.concat([after[after["change"] != ""], removed])
    ways = pieces.groupby(["change", "osmid"], as_index=False).agg(
        name=("name", "first"),
        highway=("highway", "first"),
        length_m=("length_m", "sum"),
        kph_before=("kph_before", "first"),
        kph=("kph", "first"),
        geometry=(
            "geometry",
            lambda lines: shapely.line_merge(shapely.multilinestrings(lines.array)),
        ),
    )
    return pd.DataFrame(ways).assign(id=ways["osmid"].astype(str)).drop(columns="osmid")


def _without_twins(before: gpd.GeoDataFrame, after: gpd.GeoDataFrame) -> list[gpd.GeoDataFrame]:
    """Leave out the ways that are the same in both, wherever new junctions divide them."""

    def per_way(roads: gpd.GeoDataFrame) -> pd.DataFrame:
        starts = shapely.get_coordinates(shapely.get_point(roads.geometry.to_numpy(), 0))
        ways = roads.assign(lon=starts[:, 0], lat=starts[:, 1]).groupby("osmid")
        facts = ways[["kph", "oneway", "lon", "lat"]].first().astype(float)
        return facts.assign(length_km=ways["length_m"].sum() / 1000)

    old, new = per_way(before).align(per_way(after), join="inner")
    twins = old.index[np.isclose(old, new, rtol=0, atol=1e-6).all(axis=1)]
    return [roads[~roads["osmid"].isin(twins)].reset_index(drop=True) for roads in (before, after)]


def _counterparts(roads: gpd.GeoDataFrame, others: gpd.GeoDataFrame) -> Ints:
    """For each road the row of ``others`` that it lies along, or -1."""
    if roads.empty or others.empty:
        return np.full(len(roads), -1)
    plane = LocalPlane.around(shapely.get_coordinates(roads.geometry))
    lines = plane.project_shapes(roads.geometry.to_numpy())
    probes = shapely.line_interpolate_point(lines[:, None], _PROBES, normalized=True)
    probe, other = shapely.STRtree(plane.project_shapes(others.geometry.to_numpy())).query_nearest(
        probes.ravel(), max_distance=_SAME_PLACE_M, all_matches=False
    )
    nearest = np.full(probes.shape, -1)
    nearest.flat[probe] = other
    return np.where((nearest >= 0).all(axis=1), nearest[:, len(_PROBES) // 2], -1)


def _opposed(roads: gpd.GeoDataFrame, others: gpd.GeoDataFrame) -> pd.Series:
    """Whether each road is drawn against the direction of the one in the same row."""
    start, end = (
        shapely.line_locate_point(
            others.geometry.to_numpy(),
            shapely.line_interpolate_point(roads.geometry.to_numpy(), share, normalized=True),
        )
        for share in (0.45, 0.55)
    )
    return pd.Series(end < start)
