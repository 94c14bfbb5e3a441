"""From a region file and its overrides to a checked Region."""

import re
from collections.abc import Iterator, Sequence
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


def load_region(path: str | Path, overrides: Sequence[str] = ()) -> Region:
    """Read a region file, with ``overrides`` such as ``"fleet.als=10"`` applied.

    Local sources become absolute paths. Raises one InputError that holds every fault found.
    """
    region, problems = inspect_region(path, overrides)
    if region is None or problems:
        raise InputError(*problems)
    return region


def inspect_region(
    path: str | Path, overrides: Sequence[str] = ()
) -> tuple[Region | None, list[str]]:
    """The region's faults, and the region too if its keys are valid, so that a check can go on."""
    path = Path(path)
    try:
        document = read_document(path)
        overridden = [apply_override(document, override) for override in overrides]
    except InputError as error:
        return None, list(error.problems)

    file = path.absolute()
    faults = [((key,), unknown_key((key,))) for key in ("file", "overrides") if key in document]
    faults += _resolve_sources(document, file.parent, overridden)
    region = None
    try:
        given = {"name": path.stem} | document | {"file": file, "overrides": tuple(overrides)}
        region = Region.model_validate(given)
        faults += conflicts(region)
    except ValidationError as error:
        faults += explain(error)
    return region, [
        f"{path}: {'.'.join(key)}{' (from --set)' if _within(key, overridden) else ''} {sentence}"
        for key, sentence in faults
    ]


def _within(key: Key, overridden: list[Key]) -> bool:
    return any(key[: len(other)] == other for other in overridden)


def _resolve_sources(document: Document, folder: Path, overridden: list[Key]) -> Iterator[Fault]:
    """Make each local source absolute, in place, and yield those that cannot be found."""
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
                table[key[-1]] = str(_find(text, folders))
            except InputError as error:
                yield key, str(error)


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
        if found := next((path for path in paths if path.exists()), None):
            return found
        neighbours = [path.name for path in paths[0].parent.glob("*")]
    except (OSError, RuntimeError) as error:
        raise InputError(f"names a file that cannot be reached ({error}). Check it.") from None
    close = nearest(paths[0].name, neighbours, cutoff=0.7)
    remedy = f"Did you mean {close}?" if close else "A path starts from the region file's folder."
    raise InputError(f'"{text}" does not exist (looked for {paths[0]}). {remedy}')
