"""Shapes made fit to use: valid, flat, and of the kind that each role needs."""

import geopandas as gpd
import numpy as np
import shapely

from emsgeo.inputs.coordinates import coordinate_columns, lonlat_shapes
from emsgeo.inputs.reading import read_table
from emsgeo.inputs.table import Array, Table
from emsgeo.journal import Journal
from emsgeo.region.inputs import DataSource


def read_shapes(source: DataSource, role: str, journal: Journal) -> gpd.GeoDataFrame:
    """A layer's valid shapes of any kind, in EPSG:4326, without its columns."""
    table = read_table(source, role, journal, coordinate_columns(source), with_shapes=True)
    shapes = valid_shapes(table)
    absent = shapely.is_missing(shapes)
    if absent.any():
        table.request.warn(f"rows with no shape were left out ({table.at(absent)}).")
    return gpd.GeoDataFrame(geometry=shapes[~absent], crs=4326)


def valid_shapes(table: Table) -> Array:
    """Each row's shape in EPSG:4326, repaired if need be; None where it has none."""
    shapes = lonlat_shapes(table)
    invalid = ~shapely.is_valid(shapes) & ~shapely.is_missing(shapes)
    if invalid.any():
        unplaced = [not np.isfinite(shapely.get_coordinates(s)).all() for s in shapes[invalid]]
        shapes[np.flatnonzero(invalid)[unplaced]] = None
        repaired = shapely.make_valid(shapes[invalid], method="structure")
        # A polygon with no area is left as a line, which no zone may be.
        collapsed = shapely.get_dimensions(repaired) < shapely.get_dimensions(shapes[invalid])
        shapes[invalid] = np.where(collapsed, shapely.centroid(repaired), repaired)
        table.request.warn(f"invalid shapes were repaired ({table.at(invalid)}).")
    return np.where(shapely.is_empty(shapes), np.array(None), shapes)


def zone_shapes(table: Table) -> Array:
    """Polygons, multipolygons or single points; None where a row has no shape."""
    shapes = valid_shapes(table)
    dimensions = shapely.get_dimensions(shapes)
    table.refuse(
        dimensions == 1,
        "zones must be polygons or points, but these are lines. Correct them, or choose another "
        "layer with zones.layer.",
    )
    west, _, east, _ = shapely.total_bounds(shapes)
    if east - west > 180:
        raise table.request.error(
            f"the zones span longitudes {west:.1f} to {east:.1f}. A region across the antimeridian "
            "(180°) cannot be planned as one; keep one side with zones.where. Otherwise correct "
            "the stray coordinates."
        )
    mixed = shapely.get_type_id(shapes) == shapely.GeometryType.GEOMETRYCOLLECTION
    for position in np.flatnonzero(mixed & (dimensions == 2)):
        parts = shapely.get_parts(shapes[position])
        shapes[position] = shapely.union_all(parts[shapely.get_dimensions(parts) == 2])
    shapes[dimensions == 0] = as_points(table.take(dimensions == 0), shapes[dimensions == 0])
    return shapes


def as_points(table: Table, shapes: Array) -> Array:
    """A point on each shape, such as a building's outline."""
    wider = shapely.get_num_coordinates(shapes) > 1
    if wider.any():
        table.request.warn(
            f"outlines and other shapes were each replaced by a point on them ({table.at(wider)})."
        )
    points: Array = shapely.point_on_surface(shapes)
    return points
