"""A study's periods, and stored series seen through them."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl

from tailrace.aliases import Flags, Floats
from tailrace.errors import InputError

HOUR = timedelta(hours=1)


@dataclass(frozen=True)
class Horizon:
    """Equal periods from `start`, which is in UTC. Times inside a model are hours from `start`."""

    start: datetime
    periods: int
    hours: float
    timezone: str = "UTC"

    @cached_property
    def index(self) -> pd.Index:
        return pd.RangeIndex(self.periods, name="period")

    @property
    def edges(self) -> Floats:
        return np.arange(self.periods + 1.0) * self.hours

    @property
    def frame(self) -> pl.DataFrame:
        """`period`, `start` and `hours`."""
        starts = [self.start + edge * HOUR for edge in self.edges[:-1]]
        return pl.DataFrame({"period": range(self.periods), "start": starts, "hours": self.hours})

    def covering(self, hours: float) -> int:
        """How many periods a minimum time takes."""
        return int(np.clip(np.ceil(hours / self.hours - 1e-9), 0, self.periods + 1))

    def held(self, min_hours: float, hours_so_far: float | None) -> Flags:
        """The periods in which a state from before the start has not yet lasted its minimum."""
        left = 0 if hours_so_far is None else min_hours - hours_so_far
        return np.arange(self.periods) < self.covering(left)

    def clock(self, hours: float) -> str:
        """A time as the user's wall clock shows it."""
        return f"{(self.start + hours * HOUR).astimezone(ZoneInfo(self.timezone)):%Y-%m-%d %H:%M}"

    def spans(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Rows with `start` and `hours` gain `begin` and `end`, in hours from the study's start."""
        begin = (pl.col("start") - self.start).dt.total_milliseconds() / 3_600_000
        return rows.with_columns(begin=begin.round(6), end=(begin + pl.col("hours")).round(6))

    def touched(self, begin: float, end: float) -> Flags:
        """The periods that share any time with an interval."""
        return (self.edges[:-1] < end) & (begin < self.edges[1:])

    def mean(self, rows: pl.DataFrame, column: str, what: str) -> Floats:
        """A series' mean in each period, whatever its own step."""
        return self.steps(rows, column, what, 0, self.edges[-1]).mean(self.edges)

    def steps(
        self, rows: pl.DataFrame, column: str, what: str, begin: float, end: float
    ) -> "Steps":
        """A series between two times. Of rows that overlap, the later holds. A gap is an error."""
        spans = self.spans(rows)
        inside = spans.filter(pl.col("begin") < end, pl.col("end") > begin)
        cuts = np.concatenate([[begin, end], inside["begin"], inside["end"]])
        edges = np.unique(cuts.clip(begin, end))
        values = np.full(len(edges) - 1, np.nan)
        for first, last, value in inside.select("begin", "end", column).iter_rows():
            values[np.searchsorted(edges, first) : np.searchsorted(edges, last)] = value
        if (missing := np.flatnonzero(np.isnan(values))).size:
            gap = f"from {self.clock(edges[missing[0]])} to {self.clock(edges[missing[0] + 1])}"
            raise InputError(f"{what} is missing {gap} ({self.timezone}){self._extent(spans)}")
        return Steps(edges, values)

    def _extent(self, spans: pl.DataFrame) -> str:
        if spans.is_empty():
            return "; nothing is stored for it"
        first, last = spans.select(pl.col("begin").min(), pl.col("end").max()).row(0)
        return f"; what is stored begins at {self.clock(first)} and ends at {self.clock(last)}"


@dataclass(frozen=True, eq=False)
class Steps:
    """A function of time that is constant between its edges, and zero outside them."""

    edges: Floats
    values: Floats

    def mean(self, edges: Floats) -> Floats:
        totals = np.concatenate([[0], np.cumsum(self.values * np.diff(self.edges))])
        means = np.diff(np.interp(edges, self.edges, totals)) / np.diff(edges)
        return np.asarray(means.round(9))  # a price of zero must not come back as 1e-13
