"""Times as text, and the time axis of charts, which counts elapsed hours across clock changes."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from functools import cached_property
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from tailrace.aliases import Floats
from tailrace.flows.report.formats import format_amount
from tailrace.transforms.timeline import HOUR

# More ticks are easier to read a time from, but their labels collide on a narrow chart.
MAX_TICKS = 6
MINUTE_STEPS = (15, 30, 60, 120, 180, 240, 360, 720)
DAY_STEPS = (1, 2, 4, 7, 14)
MONTH_STEPS = (1, 2, 3, 6, 12, 24, 60, 120, 240)

Tick = tuple[float, str]


def format_time(instant: datetime, zone: ZoneInfo) -> str:
    """Return text such as `11 Oct 2025 14:00`, with the UTC offset if that hour occurs twice."""
    local = instant.astimezone(zone)
    repeated = local.replace(fold=1 - local.fold).utcoffset() != local.utcoffset()
    return f"{local.day} {local:%b %Y %H:%M}" + (f" (UTC{local:%z})" if repeated else "")


def format_duration(hours: float) -> str:
    """Return text such as `15 min` or `1.5 h`."""
    return f"{format_amount(hours * 60)} min" if 0 < hours < 1 else f"{format_amount(hours)} h"


@dataclass(frozen=True)
class TimeAxis:
    """The time between two UTC instants, labelled in the local time of `zone`."""

    start: datetime
    end: datetime
    zone: ZoneInfo

    @classmethod
    def spanning(cls, frame: pl.DataFrame, zone: ZoneInfo) -> "TimeAxis":
        """Return the axis that covers a frame with the columns `start` and `hours`."""
        start, hours = frame.select("start", "hours").sort("start").row(-1)
        return cls(frame.select(pl.min("start")).item(), start + hours * HOUR, zone)

    @property
    def hours(self) -> float:
        return self.elapsed(self.end)

    @property
    def clock_change_hours(self) -> float:
        """Return the hours by which the clocks go forward between the start and the end."""
        first, last = (at.astimezone(self.zone) for at in (self.start, self.end))
        return (last - first) / HOUR - self.hours

    def elapsed(self, instant: datetime) -> float:
        return (instant.astimezone(UTC) - self.start) / HOUR

    def edges(self, frame: pl.DataFrame) -> Floats:
        """Return the elapsed hours at the start of each period, and at the end of the last."""
        starts = (frame["start"] - self.start).dt.total_seconds().to_numpy() / 3600
        return np.append(starts, starts[-1] + frame["hours"][-1])

    @cached_property
    def ticks(self) -> list[Tick]:
        """Return the position, in elapsed hours, and the label of a few round local times."""
        for minutes in MINUTE_STEPS:
            if self.hours <= MAX_TICKS * minutes / 60 + abs(self.clock_change_hours):
                return self._time_ticks(minutes)
        first = self.start.astimezone(self.zone).date()
        days = [first + timedelta(days=n) for n in range(int(self.hours / 24) + 2)]
        for step in DAY_STEPS:
            if self.hours <= (MAX_TICKS + 1) * step * 24 + 1:
                return self._date_ticks(days[::step], "%a\n%d %b")
        step = next((n for n in MONTH_STEPS if self.hours <= MAX_TICKS * n * 744), MONTH_STEPS[-1])
        months = [d for d in days if d.day == 1 and (d.year * 12 + d.month - 1) % step == 0]
        return self._date_ticks(months, "%b\n%Y")

    def _time_ticks(self, minutes: int) -> list[Tick]:
        ticks, last_date = [], None
        whole_hour = self.start.replace(minute=0, second=0, microsecond=0)
        for quarter in range(int(self.hours * 4) + 5):
            instant = whole_hour + quarter * HOUR / 4
            local = instant.astimezone(self.zone)
            is_round = (local.hour * 60 + local.minute) % minutes == 0
            if is_round and self.start <= instant <= self.end:
                day = "" if local.date() == last_date else f"{local.day} {local:%b}"
                ticks.append((self.elapsed(instant), f"{local:%H:%M}\n{day}"))
                last_date = local.date()
        return ticks

    def _date_ticks(self, days: list[date], pattern: str) -> list[Tick]:
        ticks = [
            (self.elapsed(datetime.combine(day, time(), self.zone)), day.strftime(pattern))
            for day in days
        ]
        return [tick for tick in ticks if 0 <= tick[0] <= self.hours]
