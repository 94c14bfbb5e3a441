"""From a region file and its overrides to a checked Region."""

import re
from collections.abc import Sequence
from pathlib import Path

from pydantic import ValidationError

from emsgeo.errors import InputError
from emsgeo.region.conflicts import conflicts
from emsgeo.region.document import Document, apply_override, read_document
from emsgeo.region.faults import Fault, Key, explain, nearest, unknown_key
from emsgeo.region.settings import Region

_SOURCES: tuple[Key, ...] = (
    ("roads",), ("roads", "closed"), ("times",), ("zones",), ("zones", "table"),
    ("demand", "calls"), ("sites",), ("hospitals",),
)  # fmt: skip
_WORDS: dict[Key, str] = {("roads",): "overpass", ("sites",): "osm"}
_ESCAPES = str.maketrans({"\b": r"\b", "\t": r"\t", "\n": r"\n", "\f": r"\f", "\r": r"\r"})


def load_region(
    path: str | Path, overrides: Sequence[str] = (), *, need_files: bool = True
) -> Region:
    """Read a region file, with ``overrides`` such as ``"fleet.als=10"`` applied.

    Local sources become absolute paths. Raises one InputError that holds every fault found.
    Without ``need_files`` a file that does not exist is left for its reader to report.
    """
    path = Path(path)
    document = read_document(path)
    overridden = [apply_override(document, override) for override in overrides]
    file = path.absolute()
    faults: list[Fault] = [
        ((key,), unknown_key((key,))) for key in ("file", "overrides") if key in document
    ]
    bad_paths, absent = _resolve_sources(document, file.parent, overridden)
    try:
        given = {"name": path.stem} | document | {"file": file, "overrides": tuple(overrides)}
        region = Region.model_validate(given)
        faults += conflicts(region)
    except ValidationError as error:
        faults += explain(error)
    if faults or bad_paths or (absent and need_files):
        raise InputError(
            *(
                f"{path}: {'.'.join(key)}{' (from --set)' * _within(key, overridden)} {sentence}"
                for key, sentence in (*faults, *bad_paths, *absent)
            )
        )
    return region


def _within(key: Key, overridden: list[Key]) -> bool:
    return any(key[: len(other)] == other for other in overridden)


def _resolve_sources(
    document: Document, folder: Path, overridden: list[Key]
) -> tuple[list[Fault], list[Fault]]:
    """Make each local source absolute, in place; return the bad paths and the absent files."""
    bad_paths, absent = [], []
    for section in _SOURCES:
        table, key = _table_of_source(document, section)
        if table is None:
            continue
        text = table[key[-1]].strip(" ")
        if text.lower() == _WORDS.get(section):
            table[key[-1]] = text.lower()
        elif text.lower().startswith(("http://", "https://")):
            table[key[-1]] = text
        else:
            # A path typed on the command line may well start from the working folder.
            folders = [folder, Path.cwd()] if _within(key, overridden) else [folder]
            try:
                path = _find(text, folders)
                table[key[-1]] = str(path)
                if not path.exists():
                    absent.append((key, _not_found(text, path)))
            except InputError as error:
                bad_paths.append((key, str(error)))
    return bad_paths, absent


def _table_of_source(document: Document, section: Key) -> tuple[Document | None, Key]:
    """The table that holds a section's path as text, and the path's full key."""
    table, key = document, (*section, "source")
    for depth, part in enumerate(key, start=1):
        value = table.get(part)
        if isinstance(value, str) and depth >= len(section):
            return table, key[:depth]
        if not isinstance(value, dict):
            break
        table = value
    return None, key


def _find(text: str, folders: list[Path]) -> Path:
    if re.search(r"[\x00-\x1f]", text):
        raise InputError(
            "has a backslash, which has a special meaning between double quotes. "
            f"Use single quotes: '{text.translate(_ESCAPES)}'"
        )
    if not text or re.match(r"\w{2,}://", text):
        raise InputError("must be a file's path, or a URL that starts with http:// or https://.")
    try:
        paths = [(f / Path(text.replace("\\", "/")).expanduser()).resolve() for f in folders]
        return next((path for path in paths if path.exists()), paths[0])
    except (OSError, RuntimeError) as error:
        raise InputError(f"names a file that cannot be reached ({error}). Check it.") from None


def _not_found(text: str, path: Path) -> str:
    close = nearest(path.name, (other.name for other in path.parent.glob("*")), cutoff=0.7)
    remedy = f"Did you mean {close}?" if close else "A path starts from the region file's folder."
    return f'"{text}" does not exist (looked for {path}). {remedy}'
