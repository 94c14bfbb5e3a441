"""Copies of what a server sent. A new copy replaces the last good one only when told to."""

import contextlib
import os
import shutil
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from emsgeo.cache import cache_folder, digest, file_digest, read_record, write_record

_RECORD = "kept.json"
# Another run may still be reading a copy that was in use this recently.
_GRACE_SECONDS = 24 * 3600


@dataclass(frozen=True)
class Snapshot:
    """One answer to a ``request``, with the headers that ask whether it has changed."""

    request: str
    name: str
    sha256: str
    validators: dict[str, str] = field(default_factory=dict)

    @property
    def path(self) -> Path:
        return _folder(self.request) / self.sha256[:16] / self.name

    def keep(self) -> None:
        """Make this the copy that later runs use."""
        folder = _folder(self.request)
        record = {"name": self.name, "sha256": self.sha256, "validators": self.validators}
        # On Windows a run of another region may be reading the record; the next run keeps it.
        with contextlib.suppress(PermissionError):
            write_record(folder / _RECORD, record)
        for other in folder.iterdir():
            with contextlib.suppress(OSError):
                age = time.time() - other.stat().st_mtime
                if other != self.path.parent and age > _GRACE_SECONDS:
                    shutil.rmtree(other)


def last_good(request: str) -> Snapshot | None:
    """The kept answer to ``request``, or None if there is none or it is damaged."""
    with contextlib.suppress(OSError, ValueError, TypeError):
        snapshot = Snapshot(request, **read_record(_folder(request) / _RECORD))
        if file_digest(snapshot.path) == snapshot.sha256:
            _mark_in_use(snapshot)
            return snapshot
    return None


def take_snapshot(request: str, name: str, write: Callable[[Path], dict[str, str]]) -> Snapshot:
    """Store what ``write`` makes, with the validators that it returns, but do not keep it yet."""
    with tempfile.TemporaryDirectory(dir=_folder(request)) as scratch:
        file = Path(scratch) / name
        validators = write(file)
        snapshot = Snapshot(request, name, file_digest(file), validators)
        snapshot.path.parent.mkdir(exist_ok=True)
        if not snapshot.path.is_file() or file_digest(snapshot.path) != snapshot.sha256:
            file.replace(snapshot.path)
    _mark_in_use(snapshot)
    return snapshot


def _mark_in_use(snapshot: Snapshot) -> None:
    with contextlib.suppress(OSError):
        os.utime(snapshot.path.parent)


def _folder(request: str) -> Path:
    return cache_folder(f"downloads/{digest(request)[:16]}")
