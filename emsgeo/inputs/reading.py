"""The one way in for zones, census tables, sites, calls and times, whatever their format."""

import re
import tempfile
from collections.abc import Iterable
from pathlib import Path

from emsgeo import limits
from emsgeo.cache import cache_folder
from emsgeo.downloads import fetch
from emsgeo.inputs import archives
from emsgeo.inputs.decoding import blocks
from emsgeo.inputs.delimited import read_delimited
from emsgeo.inputs.layers import read_layer
from emsgeo.inputs.table import Request, Table, folded
from emsgeo.inputs.where import keep_where
from emsgeo.inputs.workbooks import read_workbook
from emsgeo.journal import Journal
from emsgeo.region.inputs import DataSource

_TEXT_TABLES = (".csv", ".tsv", ".txt", ".psv", ".dat")
_ZIP, _GZIP, _OLD_EXCEL = b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0"


def read_table(
    source: DataSource,
    role: str,
    journal: Journal,
    columns: Iterable[object],
    *,
    most_rows: int = limits.MAX_ROWS,
    with_shapes: bool = False,
    keep_all: bool = False,
) -> Table:
    """Read the rows that ``source.where`` keeps; there is at least one.

    ``columns`` holds the region file's values for this source, of which the strings name columns.
    """
    if not source.is_url:
        _refuse_oversize(Path(source.source))
    path = fetch(source, role, journal)
    wanted = [column for column in (*columns, *source.where) if isinstance(column, str)]
    request = Request(
        source,
        role,
        journal,
        columns=frozenset(map(folded, wanted)),
        most_rows=max(most_rows, limits.MAX_ROWS) if source.where else most_rows,
        file=path.name if source.is_url else source.source,
        name=path.name,
        keep_all=keep_all,
    )
    try:
        table = _read_packed(path, request, with_shapes)
    except (OSError, *archives.DAMAGE) as error:
        raise request.error(
            f"this cannot be read ({error}). Check that the file is whole and has no password."
        ) from error
    if not len(table):
        raise request.error("there are no rows of data. Check that this is the right file.")
    table = keep_where(table)
    request.refuse_rows_above(most_rows, len(table))
    return table


def _refuse_oversize(path: Path) -> None:
    if path.is_file():
        size, remedy = path.stat().st_size, "Cut the data down to your region."
        limits.refuse_above(
            limits.MAX_UNPACKED_BYTES, size, "bytes", where=str(path), remedy=remedy
        )


def _head(path: Path) -> bytes:
    return next(blocks(path, 512), b"") if path.is_file() else b""


def _read_packed(path: Path, request: Request, with_shapes: bool) -> Table:
    head = _head(path)
    names = set(archives.inspect_zip(path, request)) if head.startswith(_ZIP) else set()
    is_archive = bool(names) and not names & {"xl/workbook.xml", "content.xml"}
    if not (is_archive or head.startswith(_GZIP)):
        return _read_file(path, request, with_shapes)
    with tempfile.TemporaryDirectory(dir=cache_folder("unpacked")) as folder:
        if is_archive:
            path, request = archives.unzip(path, Path(folder), request, with_shapes=with_shapes)
        else:
            path = archives.gunzip(path, Path(folder), request)
        return _read_file(path, request, with_shapes)


def _read_file(path: Path, request: Request, with_shapes: bool) -> Table:
    """Content decides before the name does, as a download's name may say nothing."""
    head, suffix = _head(path), path.suffix.lower()
    if path.is_file() and not head:
        raise request.error("the file is empty. Check that it was saved or downloaded whole.")
    if head.startswith(_OLD_EXCEL):
        raise request.error(
            "this is an old Excel file (.xls), or one with a password. Save it as .xlsx or CSV."
        )
    if head.startswith(_ZIP) and "xl/workbook.xml" in archives.inspect_zip(path, request):
        return read_workbook(path, request)
    is_markup = re.match(rb"(\xef\xbb\xbf)?\s*[{<]", head)
    is_text = suffix in ("", ".xls", ".php", ".aspx") and not (is_markup or b"\0\0" in head)
    if suffix in _TEXT_TABLES or is_text:
        return read_delimited(path, request)
    return read_layer(path, request, with_shapes=with_shapes)
