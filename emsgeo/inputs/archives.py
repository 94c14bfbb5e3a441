"""Zip and gzip files, unpacked within limits and only into a folder of our own."""

import gzip
import lzma
import zipfile
import zlib
from dataclasses import replace
from pathlib import Path, PureWindowsPath

from emsgeo import limits
from emsgeo.inputs.layers import choose_layer
from emsgeo.inputs.table import Request

DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, RuntimeError, UnicodeError)
_LAYERS = (
    ".shp",
    ".gpkg",
    ".geojson",
    ".topojson",
    ".json",
    ".kml",
    ".gml",
    ".fgb",
    ".tab",
    ".gdb",
)
_TABLES = (".csv", ".tsv", ".xlsx")
_REMEDY = "Unpack it yourself, and cut the data down to your region."


def inspect_zip(path: Path, request: Request) -> list[str]:
    """The names in a zip file that is safe to unpack."""
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
    names, file = [member.filename for member in members], request.file
    is_workbook = "xl/workbook.xml" in names or "content.xml" in names
    most = _most_bytes(
        path, limits.MAX_WORKBOOK_BYTES if is_workbook else limits.MAX_UNPACKED_BYTES
    )
    remedy = "Save the table as CSV." if is_workbook else _REMEDY
    # zipfile never yields more than the size that a member declares.
    size = sum(member.file_size for member in members)
    limits.refuse_above(most, size, "unpacked bytes", where=file, remedy=remedy)
    limits.refuse_above(limits.MAX_ARCHIVE_FILES, len(names), "files", where=file, remedy=remedy)
    for name in names:
        if PureWindowsPath(name).anchor or ".." in PureWindowsPath(name).parts:
            raise request.error(
                f'"{name}" would be unpacked outside the archive\'s folder. Get a sound copy.'
            )
    return names


def unzip(path: Path, folder: Path, request: Request, *, with_shapes: bool) -> tuple[Path, Request]:
    """Unpack an archive, and return the data file in it, which ``layer`` may name."""
    with zipfile.ZipFile(path) as archive:
        archive.extractall(folder)
    files = sorted(file for file in folder.rglob("*") if not file.name.startswith("."))
    kinds = [_LAYERS, _TABLES] if with_shapes else [_TABLES, _LAYERS]
    groups = [[f for f in files if f.suffix.lower() in kind] for kind in (*kinds, (".txt", ".dbf"))]
    found = next((group for group in groups if group), [])
    if len(found) == 1 and request.source.layer not in {f.stem for g in groups for f in g}:
        return found[0], request
    if request.source.layer:
        found = groups[0] + groups[1] or found
    by_name = {file.stem: file for file in found}
    if len(by_name) < len(found):
        by_name = {file.relative_to(folder).as_posix(): file for file in found}
    chosen = by_name[choose_layer(list(by_name), request, "data file")]
    return chosen, replace(request, source=request.source.model_copy(update={"layer": None}))


def gunzip(path: Path, folder: Path, request: Request) -> Path:
    target, most = (
        folder / path.name.removesuffix(".gz"),
        _most_bytes(path, limits.MAX_UNPACKED_BYTES),
    )
    with gzip.open(path) as packed, target.open("wb") as file:
        while block := packed.read(1 << 22):
            size = file.tell() + len(block)
            limits.refuse_above(most, size, "unpacked bytes", where=request.file, remedy=_REMEDY)
            file.write(block)
    return target


def _most_bytes(path: Path, limit: int) -> int:
    """Real data never shrinks as far as the padding of an archive that is meant to fill a disk."""
    in_proportion = path.stat().st_size * limits.MAX_PACKING_RATIO
    return min(limit, max(in_proportion, limits.MAX_BYTES_AT_ANY_RATIO))
