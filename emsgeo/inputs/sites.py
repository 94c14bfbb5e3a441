"""Candidate sites and hospitals."""

import geopandas as gpd

from emsgeo.inputs.shapes import per_row, read_shapes
from emsgeo.journal import Journal
from emsgeo.region.inputs import Places
from emsgeo.region.settings import Region


def read_sites(
    region: Region, zones: gpd.GeoDataFrame, journal: Journal, found: gpd.GeoDataFrame | None = None
) -> gpd.GeoDataFrame:
    source = region.sites
    rows = read_shapes(source, "sites", journal) if found is None else found
    sites = _named(rows, source)
    sites["capacity"] = per_row(rows, source.capacity).astype(int)
    for key in ("chute", "ppe", "current", "fixed"):
        for kind, value in getattr(source, key) or ():
            numbers = per_row(rows, value)
            sites[f"{key}_{kind}"] = numbers if key in ("chute", "ppe") else numbers.astype(int)
    return sites


def read_hospitals(region: Region, zones: gpd.GeoDataFrame, journal: Journal) -> gpd.GeoDataFrame:
    assert region.hospitals
    return _named(read_shapes(region.hospitals, "hospitals", journal), region.hospitals)


def _named(rows: gpd.GeoDataFrame, source: Places) -> gpd.GeoDataFrame:
    ids = rows[(source.id or ["id"])[0]].astype(str)
    names = rows[source.name] if source.name else rows.get("name", ids)
    return gpd.GeoDataFrame({"site_id": ids, "name": names}, geometry=rows.representative_point())
