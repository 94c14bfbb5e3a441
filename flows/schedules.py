"""When ``emsgeo serve`` refreshes. Checked without Prefect, to answer a mistake at once."""

import difflib
import zoneinfo
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import islice, pairwise

from cronsim import CronSim, CronSimError

from emsgeo.errors import InputError


@dataclass(frozen=True)
class Timetable:
    """Either a ``cron`` line, read in ``timezone`` or in UTC, or an interval."""

    cron: str | None
    timezone: str | None
    interval_seconds: float | None

    def __post_init__(self) -> None:
        if self.cron is None and self.timezone:
            raise InputError("--timezone says how to read --cron; leave it out with --interval.")
        if self.timezone is not None and self.timezone not in zoneinfo.available_timezones():
            known = zoneinfo.available_timezones()
            near = [zone for zone in known if zone.lower().endswith(self.timezone.lower())]
            near = near or difflib.get_close_matches(self.timezone, known, n=1)
            raise InputError(
                f'--timezone "{self.timezone}" is not a time zone. Give a name such as '
                f"{min(near, default='Europe/London')}."
            )
        self.coming(1)

    def coming(self, count: int) -> list[datetime]:
        """The next times at which it fires."""
        now = datetime.now(zoneinfo.ZoneInfo(self.timezone) if self.timezone else UTC)
        if self.cron is None:
            step = timedelta(seconds=self.interval_seconds or 0)
            return [now + step * number for number in range(1, count + 1)]
        fault = "it never fires" if len(self.cron.split()) == 5 else "it needs five fields"
        try:
            if len(self.cron.split()) == 5 and (
                times := list(islice(CronSim(self.cron, now), count))
            ):
                return times
        except CronSimError as error:
            fault = str(error).lower()
        raise InputError(
            f'--cron "{self.cron}" cannot be used: {fault}. Give the minute, hour, day, month and '
            'weekday in quotes, such as "0 3 * * 1" for 03:00 on Mondays.'
        )

    @property
    def shortest_gap(self) -> timedelta:
        return min(later - sooner for sooner, later in pairwise(self.coming(100)))

    def __str__(self) -> str:
        if self.cron is None:
            return f"every {self.interval_seconds:g} s"
        return f'at "{self.cron}" ({self.timezone or "UTC"})'
