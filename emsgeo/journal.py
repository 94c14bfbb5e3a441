"""What a run read, and what it has to tell the user about it."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from emsgeo.snapshots import Snapshot


@dataclass
class Journal:
    """Gathers the ``warnings`` and the ``inputs`` of summary.json while the steps run.

    With ``ask_again`` each URL is asked anew, and ``downloads`` holds what came, by request.
    """

    warnings: list[str] = field(default_factory=list)
    inputs: dict[str, dict[str, Any]] = field(default_factory=dict)
    ask_again: bool = False
    downloads: dict[str, "Snapshot"] = field(default_factory=dict)

    def warn(self, sentence: str) -> None:
        # A step that is tried again must not say everything twice.
        if sentence not in self.warnings:
            self.warnings.append(sentence)

    def keep_downloads(self) -> None:
        """The run has succeeded, so what it downloaded becomes the last good copy."""
        for snapshot in self.downloads.values():
            snapshot.keep()


def listed(items: Iterable[object], most: int = 8) -> str:
    """Name a few items in a message.

    >>> listed("abcd", most=2)
    'a, b and 2 more'
    """
    names = [str(item) for item in items]
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def counted(number: int, noun: str) -> str:
    """A number with its noun.

    >>> counted(1, "zone"), counted(1200, "zone")
    ('1 zone', '1,200 zones')
    """
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
