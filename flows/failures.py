"""From an error to the message and the exit status that the user gets."""

import errno
import traceback
from dataclasses import dataclass
from typing import Self

from rich.console import Console

from emsgeo.errors import EmsgeoError, InputError
from flows.progress import harmless

EXPECTED = (EmsgeoError, OSError, MemoryError)


@dataclass(frozen=True)
class Failure:
    """The status is 2 for a mistake in the user's input and 1 for anything else."""

    message: str
    status: int

    @classmethod
    def of(cls, error: BaseException) -> Self:
        if isinstance(error, EmsgeoError):
            return cls(str(error), 2 if isinstance(error, InputError) else 1)
        if isinstance(error, OSError):
            remedy = " Free some disk space." if error.errno == errno.ENOSPC else ""
            return cls(f"{error}.{remedy} Earlier results are as they were.", 1)
        if isinstance(error, MemoryError):
            return cls(
                "Out of memory. Split the region, or use fewer sites or a smaller extract.", 1
            )
        return cls("".join(traceback.format_exception(error)), 1)

    def report(self) -> int:
        Console(stderr=True, soft_wrap=True).print(harmless(f"Error: {self.message}"), style="red")
        return self.status
