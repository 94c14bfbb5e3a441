"""What zones, sites and hospitals share: a row each, with an id and a name."""

from collections.abc import Iterable

import numpy as np

from emsgeo.inputs.coordinates import coordinate_columns
from emsgeo.inputs.ids import read_ids, refuse_repeats
from emsgeo.inputs.reading import read_table
from emsgeo.inputs.table import Array, Table
from emsgeo.journal import Journal
from emsgeo.region.inputs import Places

_USUAL_IDS = {
    "zones": ("zone_id", "id"),
    "sites": ("site_id", "id"),
    "hospitals": ("hospital_id", "site_id", "id"),
}


def read_places(
    source: Places, role: str, journal: Journal, columns: Iterable[object], most_rows: int
) -> Table:
    wanted = (*(source.id or _USUAL_IDS[role]), source.name, *coordinate_columns(source), *columns)
    return read_table(source, role, journal, wanted, most_rows=most_rows, with_shapes=True)


def id_columns(table: Table, source: Places) -> list[str]:
    usual = table.first_of(_USUAL_IDS[table.request.role])
    return source.id or ([usual] if usual else [])


def place_ids(table: Table, source: Places) -> Array:
    """Text that is never empty and never repeated."""
    key, columns = f"{table.request.role}.id", id_columns(table, source)
    if not columns:
        table.request.warn(f"rows are numbered from 1, as {key} names no column of ids.")
        return np.array([str(number + 1) for number in range(len(table))], dtype=object)
    ids = read_ids(table, columns, key)
    table.refuse(ids == "", f"the id is empty. Fill it in, or name another column in {key}.")
    refuse_repeats(table, ids, key)
    return ids


def place_names(table: Table, column: str | None, key: str, ids: Array) -> Array:
    """The id stands in for a name that is not given."""
    names = table.text(column, key) if column else ids
    return np.where(names == "", ids, names)
