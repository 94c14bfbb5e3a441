"""Past calls as points, counted into the zones. Nothing of a single call leaves this module."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely

from emsgeo import limits
from emsgeo.inputs.coordinates import coordinate_columns, lonlat_shapes
from emsgeo.inputs.nearness import NEAR_KM, distance_km, likely_cause
from emsgeo.inputs.problems import Problems
from emsgeo.inputs.reading import read_table
from emsgeo.inputs.table import Array, Table, as_text, folded, quoted
from emsgeo.journal import Journal, counted
from emsgeo.region.inputs import DataSource, Demand

_ROLE = "demand.calls"
_YES = (
    "1",
    "1.0",
    "true",
    "t",
    "yes",
    "y",
    "x",
    "suspected",
    "是",
    "wahr",
    "ja",
    "oui",
    "sí",
    "sim",
)
_NO = ("0", "0.0", "false", "f", "no", "n", "否", "falsch", "nein", "non", "não")
_EARTH_RADIUS_KM = 6371


@dataclass(frozen=True)
class PastCalls:
    """A point for each call, or None, and its two flags where the file has their columns."""

    table: Table
    points: Array
    is_als: Array | None
    is_suspected: Array | None


def read_calls(source: DataSource, demand: Demand, journal: Journal) -> PastCalls:
    columns = (*coordinate_columns(source), demand.level, demand.suspected)
    table = read_table(
        source, _ROLE, journal, columns, most_rows=limits.MAX_CALLS, with_shapes=True
    )
    problems = Problems()
    with problems.noted():
        points = shapely.centroid(lonlat_shapes(table))
    with problems.noted():
        is_als = _levels(table, demand.level, demand) if demand.level else None
    with problems.noted():
        is_suspected = _suspicions(table, demand.suspected) if demand.suspected else None
    problems.raise_any()
    return PastCalls(table, points, is_als, is_suspected)


def zone_of_calls(calls: PastCalls, zones: Array) -> Array:
    """Each call's zone, or -1: the first polygon that holds it, or else the nearest point."""
    request, found = calls.table.request, np.full(len(calls.points), -1)
    placed = ~shapely.is_missing(calls.points)
    dimensions = shapely.get_dimensions(zones)
    if len(areas := np.flatnonzero(dimensions == 2)):
        area, call = shapely.STRtree(calls.points).query(zones[areas], predicate="intersects")
        call, first = np.unique(call, return_index=True)
        found[call] = areas[area[first]]
    if len(spots := np.flatnonzero(dimensions == 0)):
        waiting = np.flatnonzero(placed & (found < 0))
        nearest = _nearest(calls.points[waiting], zones[spots])
        found[waiting] = np.append(spots, -1)[nearest]
        request.warn(f"calls were given to the nearest zone that is a point, within {NEAR_KM} km.")

    outside = placed & (found < 0)
    if outside.sum() > placed.sum() / 2:
        _refuse_if_misplaced(calls, outside, zones[dimensions >= 0], none_inside=found.max() < 0)
    for left_out, reason in ((~placed, "with no coordinates"), (outside, "outside every zone")):
        if left_out.any():
            request.warn(f"calls {reason} were not counted: {left_out.sum():,} of {len(found):,}.")
    return found


def _refuse_if_misplaced(calls: PastCalls, outside: Array, zones: Array, none_inside: bool) -> None:
    """A neighbour's calls may be in the file, but not mostly calls from far away."""
    sample = calls.points[outside][:: max(outside.sum() // 200, 1)]
    km = np.median(distance_km(sample, zones))
    if none_inside or km > NEAR_KM:
        raise calls.table.request.error(
            f"{outside.sum():,} of {counted(len(outside), 'call')} lie outside the zones, "
            f"typically {km:,.1f} km away. {likely_cause(sample, zones, _ROLE)}"
        )


def _nearest(points: Array, targets: Array) -> Array:
    """The nearest target on the globe, or ``len(targets)`` if none is near."""
    from scipy.spatial import KDTree

    def in_space(shapes: Array) -> Array:
        lon, lat = np.radians(shapely.get_coordinates(shapes)).T
        return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])

    reach = NEAR_KM / _EARTH_RADIUS_KM
    _, nearest = KDTree(in_space(targets)).query(in_space(points), distance_upper_bound=reach)
    return np.asarray(nearest)


def _folded_cells(table: Table, column: str, key: str) -> tuple[Array, pd.Index]:
    cells = table.text(column, key)
    codes, distinct = pd.factorize(cells)
    return cells, pd.Index([folded(cell) for cell in distinct], dtype=object)[codes]


def _levels(table: Table, column: str, demand: Demand) -> Array:
    cells, words = _folded_cells(table, column, "demand.level")
    als = {folded(as_text(value)) for value in demand.als_values or ["ALS"]}
    bls = {folded(as_text(value)) for value in demand.bls_values or ["BLS"]}
    if both := als & bls:
        raise table.request.error(
            f'"{min(both)}" is in both demand.als_values and demand.bls_values. Keep it in one.'
        )
    is_als: Array = words.isin(als)
    unknown = ~is_als & ~words.isin(bls)
    table.refuse(
        unknown,
        f'column "{column}" has {quoted(cells[unknown], 10)}, which is neither ALS nor BLS. List '
        'each value under [demand], as in als_values = ["A", "B"] and bls_values = ["C", ""].',
    )
    return is_als


def _suspicions(table: Table, column: str) -> Array:
    cells, words = _folded_cells(table, column, "demand.suspected")
    unknown = ~words.isin([*_YES, *_NO, ""])
    table.refuse(
        unknown,
        f'column "{column}" (demand.suspected) has {quoted(cells[unknown])}. '
        "Write 1 or 0, yes or no, true or false.",
    )
    if empty := (cells == "").sum():
        table.request.warn(
            f'column "{column}" is empty for {counted(empty, "call")}, taken as not suspected.'
        )
    return np.asarray(words.isin(_YES))
