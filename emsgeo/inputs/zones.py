"""Demand zones."""

import geopandas as gpd
import pandas as pd

from emsgeo.downloads import fetch
from emsgeo.inputs.shapes import per_row, read_shapes
from emsgeo.journal import Journal
from emsgeo.region.settings import Region


def read_zones(region: Region, journal: Journal) -> gpd.GeoDataFrame:
    source, demand = region.zones, region.demand
    rows = read_shapes(source, "zones", journal)
    ids = rows[(source.id or ["id"])[0]].astype(str)
    if source.table:
        table = pd.read_csv(fetch(source.table, "zones.table", journal), dtype=str)
        table.index = table[(source.table.id or ["id"])[0]].str.replace("-", "")
        for column in table.columns.difference(rows.columns):
            rows[column] = table.loc[ids, column].to_numpy()
    zones = gpd.GeoDataFrame({"zone_id": ids}, geometry=rows.geometry)
    zones["name"] = rows[source.name] if source.name else ids
    zones["population"] = per_row(rows, source.population) if source.population else float("nan")
    total = zones["population"] * per_row(rows, demand.calls_per_1000) / 1000
    als_share = per_row(rows, demand.als_share)
    for level, share in (("bls", 1 - als_share), ("als", als_share)):
        if demand.calls_per_1000 is None:
            calls = per_row(rows, getattr(demand, level))
            suspected = per_row(rows, getattr(demand, f"suspected_{level}"))
        else:
            calls = total * share
            suspected = calls * per_row(rows, demand.suspected_share)
        zones[f"calls_{level}"], zones[f"suspected_{level}"] = calls, suspected
    return zones
