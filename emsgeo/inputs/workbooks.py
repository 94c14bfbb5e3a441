"""Tables saved as Excel workbooks."""

import itertools
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from emsgeo.errors import InputError
from emsgeo.inputs.grid import HEAD_ROWS, Row, named_columns, to_table
from emsgeo.inputs.layers import choose_layer
from emsgeo.inputs.table import Request, Table, as_text

_LARGEST_EXACT_FLOAT = 2**53
_ROWS_OF_A_SHEET = 2**20


def read_workbook(path: Path, request: Request) -> Table:
    import openpyxl

    try:
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They concern styles and other things not read.
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            sheets = {sheet.title: sheet for sheet in book.worksheets}
            return to_table(_rows(sheets[_choose_sheet(sheets, request)]), request)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever its XML and zip parsers raise.
        raise request.error(
            f"the workbook is damaged ({error}). Open it in Excel and save it again."
        ) from error


def _choose_sheet(sheets: dict[str, Any], request: Request) -> str:
    """The sheet named by ``layer``, or else the only one that has the wanted columns."""
    if request.source.layer or len(sheets) == 1:
        return choose_layer(list(sheets), request, "sheet")
    named = {}
    for title, sheet in sheets.items():
        head = list(itertools.islice(_rows(sheet), HEAD_ROWS))
        if any(cell != "" for row in head for cell in row):
            named[title] = max(named_columns(row, request) for row in head)
    best = [title for title, count in named.items() if count == max(named.values())]
    title = choose_layer(best or list(sheets)[:1], request, "sheet")
    if len(named) > 1:
        request.warn(f'the sheet "{title}" was read. For another, set {request.role}.layer.')
    return title


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some programs record a wrong size, which would cut rows off.
    for row in itertools.islice(sheet.iter_rows(), _ROWS_OF_A_SHEET):
        yield [_value(cell) for cell in row]


def _value(cell: Any) -> str | float:
    value = cell.value
    if isinstance(value, bool) or not isinstance(value, int | float):
        return value if isinstance(value, str) else as_text(value)
    if isinstance(value, int) and set(cell.number_format) == {"0"}:
        return str(value).zfill(len(cell.number_format))  # A code, shown with its leading zeros.
    return float(value) if abs(value) < _LARGEST_EXACT_FLOAT else str(value)
