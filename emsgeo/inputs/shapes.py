"""Layers of shapes."""

import geopandas as gpd
import pandas as pd

from emsgeo.downloads import fetch
from emsgeo.journal import Journal
from emsgeo.region.inputs import DataSource


def read_shapes(source: DataSource, role: str, journal: Journal) -> gpd.GeoDataFrame:
    path = fetch(source, role, journal)
    if path.suffix == ".csv":
        table = pd.read_csv(path, dtype=str).rename(columns={"long": "lon"})
        points = gpd.points_from_xy(table["lon"].astype(float), table["lat"].astype(float))
        shapes = gpd.GeoDataFrame(table, geometry=points, crs=4326)
    else:
        shapes = gpd.read_file(path, layer=source.layer)
    if source.crs:
        shapes = shapes.set_crs(source.crs, allow_override=True)
    for column, values in source.where.items():
        shapes = shapes[shapes[column].astype(str).isin([str(value) for value in values])]
    shapes.geometry = shapes.geometry.make_valid(method="structure")
    return shapes.to_crs(4326).reset_index(drop=True)


def per_row(table: pd.DataFrame, value: float | str | None) -> pd.Series:
    if isinstance(value, str):
        return table[value].astype(float)
    return pd.Series(float(value or 0), index=table.index)
