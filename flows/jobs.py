"""One command for one region, in a form that can be sent to another process."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from emsgeo import load_region
from flows.outcome import Outcome
from flows.steps import Steps


@dataclass(frozen=True)
class Job:
    """``options`` are the command's own, such as ``accept`` for a refresh."""

    command: str
    region_file: str
    out: str
    overrides: list[str] = field(default_factory=list)
    options: dict[str, Any] = field(default_factory=dict)

    def run(self, runner: type[Steps] = Steps) -> Outcome:
        """Run the steps in this process, with ``runner`` deciding whether they are tasks."""
        region = load_region(self.region_file, self.overrides)
        from flows.pipeline import COMMANDS

        out = Path(self.out).absolute()
        return COMMANDS[self.command](region, out, runner(region.name), **self.options)

    def run_as_flow(self) -> Outcome:
        from flows.region_flows import FLOWS

        outcome: Outcome = FLOWS[self.command](
            self.region_file, self.out, self.overrides, **self.options
        )
        return outcome
