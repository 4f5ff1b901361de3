"""A run's hours in its time zone. Charts run on elapsed hours, which no clock change bends."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from functools import cached_property
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from tailrace.aliases import Floats
from tailrace.transforms.timeline import HOUR

MAX_TICKS = 6
MINUTE_STEPS = (15, 30, 60, 120, 180, 240, 360, 720)
DAY_STEPS = (1, 2, 4, 7, 14)
MONTH_STEPS = (1, 2, 3, 6, 12, 24, 60, 120, 240)

Tick = tuple[float, str]


def wall_time(instant: datetime, zone: ZoneInfo) -> str:
    """`11 Oct 2025 14:00`, with the UTC offset in an hour that happens twice."""
    local = instant.astimezone(zone)
    repeated = local.replace(fold=1 - local.fold).utcoffset() != local.utcoffset()
    return f"{local.day} {local:%b %Y %H:%M}" + (f" (UTC{local:%z})" if repeated else "")


@dataclass(frozen=True)
class Clock:
    """The span between two UTC instants, told in a time zone."""

    start: datetime
    end: datetime
    zone: ZoneInfo

    @classmethod
    def spanning(cls, frame: pl.DataFrame, zone: ZoneInfo) -> "Clock":
        """The span of any frame with `start` and `hours`."""
        start, hours = frame.select("start", "hours").sort("start").row(-1)
        return cls(frame.select(pl.min("start")).item(), start + hours * HOUR, zone)

    @property
    def hours(self) -> float:
        return self.elapsed(self.end)

    @property
    def shift_hours(self) -> float:
        """How far the clocks went forward during the span."""
        first, last = (at.astimezone(self.zone) for at in (self.start, self.end))
        return (last - first) / HOUR - self.hours

    def elapsed(self, instant: datetime) -> float:
        return (instant.astimezone(UTC) - self.start) / HOUR

    def edges(self, frame: pl.DataFrame) -> Floats:
        """Elapsed hours at the bounds of a frame's consecutive periods: one more than its rows."""
        starts = (frame["start"] - self.start).dt.total_seconds().to_numpy() / 3600
        return np.append(starts, starts[-1] + frame["hours"][-1])

    @cached_property
    def ticks(self) -> list[Tick]:
        """Elapsed hours and labels of a few round local times."""
        for minutes in MINUTE_STEPS:
            if self.hours <= MAX_TICKS * minutes / 60 + abs(self.shift_hours):
                return self._times(minutes)
        first = self.start.astimezone(self.zone).date()
        days = [first + timedelta(days=n) for n in range(int(self.hours / 24) + 2)]
        for step in DAY_STEPS:
            if self.hours <= (MAX_TICKS + 1) * step * 24 + 1:
                return self._midnights(days[::step], "%a\n%d %b")
        step = next((n for n in MONTH_STEPS if self.hours <= MAX_TICKS * n * 744), MONTH_STEPS[-1])
        firsts = [d for d in days if d.day == 1 and (d.year * 12 + d.month - 1) % step == 0]
        return self._midnights(firsts, "%b\n%Y")

    def _times(self, minutes: int) -> list[Tick]:
        ticks, dated = [], None
        whole_hour = self.start.replace(minute=0, second=0, microsecond=0)
        for quarter in range(int(self.hours * 4) + 5):
            instant = whole_hour + quarter * HOUR / 4
            local = instant.astimezone(self.zone)
            if (
                self.start <= instant <= self.end
                and (local.hour * 60 + local.minute) % minutes == 0
            ):
                day = "" if local.date() == dated else f"{local.day} {local:%b}"
                ticks.append((self.elapsed(instant), f"{local:%H:%M}\n{day}"))
                dated = local.date()
        return ticks

    def _midnights(self, days: list[date], pattern: str) -> list[Tick]:
        ticks = [
            (self.elapsed(datetime.combine(day, time(), self.zone)), day.strftime(pattern))
            for day in days
        ]
        return [tick for tick in ticks if 0 <= tick[0] <= self.hours]
