"""How often, and after how long, a server is asked again, with or without Prefect."""

import time
from dataclasses import dataclass

from emsgeo.errors import EmsgeoError, ServerError

DELAYS_SECONDS = [2.0, 4.0, 8.0, 16.0, 30.0, 60.0]
# A server that hangs, or that asks for a long wait, is given up this long after its first failure.
PATIENCE_SECONDS = 600.0


@dataclass
class Attempts:
    """The failures of one step so far."""

    failures: int = 0
    first_failure: float = 0.0

    def wait_after(self, error: ServerError) -> float:
        """Count a failure and return the seconds to wait, or give up with a final error."""
        if not self.failures:
            self.first_failure = time.monotonic()
        self.failures += 1
        elapsed = time.monotonic() - self.first_failure
        if self.failures <= len(DELAYS_SECONDS):
            wait = max(DELAYS_SECONDS[self.failures - 1], error.retry_after_seconds)
            if elapsed + wait < PATIENCE_SECONDS:
                return wait
        asked = f" It asks for a wait of {error.retry_after_seconds:.0f} s."
        raise EmsgeoError(
            f"Gave up after {elapsed:.0f} s, at attempt {self.failures}: {error}."
            f"{asked if error.retry_after_seconds else ''} Earlier results and downloads are as "
            "they were; try again later."
        ) from error
