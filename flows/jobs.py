"""One command for one region, in a form that can be sent to another process."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from emsgeo import InputError, load_region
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

    @property
    def stem(self) -> str:
        return Path(self.region_file).stem

    def absolute(self) -> Self:
        """The same job for a process with another working folder."""
        file, out = (str(Path(path).absolute()) for path in (self.region_file, self.out))
        return replace(self, region_file=file, out=out)

    def run(self, runner: type[Steps] = Steps) -> Outcome:
        """Run the steps in this process, with ``runner`` deciding whether they are tasks."""
        region = load_region(self.region_file, self.overrides)
        from flows.pipeline import COMMANDS

        out = Path(self.out).absolute()
        return COMMANDS[self.command](region, out, runner(region.name), **self.options)


def refuse_shared_folders(jobs: list[Job]) -> None:
    seen: dict[str, str] = {}
    for job in jobs:
        if (stem := job.stem.casefold()) in seen:
            raise InputError(
                f"{seen[stem]} and {job.region_file} would write to the same folder. Rename one."
            )
        seen[stem] = job.region_file
