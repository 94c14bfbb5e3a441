"""The rows that a source's ``where`` keeps. Values are compared as text, never in a query."""

import numpy as np
import pandas as pd

from emsgeo.inputs.ids import as_code, second_spelling
from emsgeo.inputs.table import Array, Table, as_text, folded, quoted


def keep_where(table: Table) -> Table:
    request = table.request
    key = f"{request.role}.where"
    for name, values in request.source.where.items():
        cells = table.text(name, key)
        distinct, kept = pd.unique(cells), []
        for value in map(as_text, values):
            kept += (found := _same_values(value, distinct))
            if not found and len(values) > 1:
                request.warn(f'no row has {name} = "{value}", which {key} asks for.')
            elif found and value not in found:
                request.warn(f'{name} = "{found[0]}" was taken for "{value}" of {key}.')
        if not kept:
            raise request.error(
                f"no row has {name} = {quoted(np.array(values, dtype=object))}. Correct {key}; "
                f"the column holds {quoted(distinct, 12)}."
            )
        chosen = pd.Index(cells).isin(kept)
        _refuse_other_spellings(table, name, cells, chosen)
        _report_empty(table, name, cells, chosen)
        table = table.take(chosen)
    return table


def _same_values(value: str, distinct: Array) -> list[str]:
    """The value in any case; failing that, the one code that differs from it only by zeros."""
    if found := [cell for cell in distinct if folded(cell) == folded(value)]:
        return found
    found = [cell for cell in distinct if as_code(cell) == as_code(value)]
    return found if len(found) == 1 else []


def _refuse_other_spellings(table: Table, name: str, cells: Array, chosen: Array) -> None:
    if twin := second_spelling(pd.unique(cells[chosen]), pd.unique(cells[~chosen])):
        table.refuse(
            cells == twin[1],
            f'{name} = "{twin[1]}" may be the "{twin[0]}" of other rows. List both in '
            f"{table.request.role}.where, or if they differ, leave these rows out of the file.",
        )


def _report_empty(table: Table, name: str, cells: Array, chosen: Array) -> None:
    """Merged cells have their value in the first row alone, in a workbook and in its CSV."""
    empty, key = (cells == "") & ~chosen, f"{table.request.role}.where"
    if not empty.any():
        return
    heads_groups = table.shapes is None and cells[0] and pd.Index(cells[~empty]).is_unique
    if heads_groups:
        table.refuse(
            empty & np.roll(chosen, 1),
            f'column "{name}" is empty below a value that {key} keeps, as under a merged cell. '
            "Unmerge the cells, and fill in the column on every row.",
        )
    table.request.warn(f'{key} left out {table.at(empty)}, where "{name}" is empty.')
