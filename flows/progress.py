"""Show which step is running. Progress goes to standard error, and results to standard output."""

import contextlib
import multiprocessing
import re
import time
from collections.abc import Iterator

from rich.console import Console
from rich.status import Status
from rich.text import Text

# Off a terminal, as in a log, a long step reports this often.
_LOG_EVERY_SECONDS = 10.0


def harmless(text: object) -> Text:
    """Text from the user's files, with neither markup nor control codes left to act."""
    return Text(re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]", "?", str(text)))


def say(text: str) -> None:
    Console(soft_wrap=True).print(harmless(text))


class Display:
    """The progress of one region."""

    def __init__(self, region: str) -> None:
        self._region, self._label = region, ""
        self._console = Console(stderr=True, soft_wrap=True)
        self._status: Status | None = None
        self._reported = time.monotonic()

    @contextlib.contextmanager
    def step(self, label: str) -> Iterator[None]:
        self._label, began = label, time.monotonic()
        self._reported = began
        with contextlib.ExitStack() as stack:
            # Workers would fight over one spinner.
            if self._console.is_terminal and multiprocessing.parent_process() is None:
                self._status = stack.enter_context(self._console.status(self._line(label)))
                stack.callback(setattr, self, "_status", None)
            yield
        self.say(f"{label} ({time.monotonic() - began:.1f} s)")

    def update(self, state: str) -> None:
        if self._status:
            self._status.update(self._line(f"{self._label}: {state}"))
        elif time.monotonic() - self._reported > _LOG_EVERY_SECONDS:
            self._reported = time.monotonic()
            self.say(f"{self._label}: {state}")

    def count(self, done: int, total: int) -> None:
        self.update(f"{done:,} of {total:,}")

    def say(self, text: str) -> None:
        self._console.print(self._line(text), style="dim")

    def _line(self, text: str) -> Text:
        return harmless(f"{self._region}: {text}")
