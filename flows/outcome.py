"""What came of running one region."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Outcome:
    """A region's results.

    Attributes:
        folder: the run that holds them.
        summary: its summary.json.
        changed: False when a refresh found nothing new, and ``folder`` is the earlier run.
    """

    folder: Path
    summary: dict[str, Any] = field(repr=False)
    changed: bool = True
