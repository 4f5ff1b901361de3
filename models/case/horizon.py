"""A study's periods, and stored series seen through them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
from numpy.typing import ArrayLike

from tailrace.aliases import Floats, Mask
from tailrace.errors import InputError
from tailrace.transforms.timeline import HOUR, Steps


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

    def rows(
        self,
        owners: Mapping[str, Sequence[str | None]],
        scenarios: Sequence[str] = ("base",),
        **cubes: ArrayLike,
    ) -> pl.DataFrame:
        """One row for each owner, scenario and period, from arrays in that order."""
        rows = pl.DataFrame(dict(owners), dict.fromkeys(owners, pl.String))
        for inner in (pl.DataFrame({"scenario": scenarios}), self.frame):
            rows = rows.join(inner, how="cross", maintain_order="left_right")
        return rows.with_columns(pl.Series(name, np.ravel(cube)) for name, cube in cubes.items())

    def covering(self, hours: float) -> int:
        """How many periods a minimum time takes."""
        return int(np.clip(np.ceil(hours / self.hours - 1e-9), 0, self.periods + 1))

    def held(self, min_hours: float, hours_so_far: float | None) -> Mask:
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

    def touched(self, begin: float, end: float) -> Mask:
        """The periods that share any time with an interval."""
        return (self.edges[:-1] < end) & (begin < self.edges[1:])

    def mean(self, rows: pl.DataFrame, column: str, what: str) -> Floats:
        """A series' mean in each period, whatever its own step."""
        return self.steps(rows, column, what, 0, self.edges[-1]).mean(self.edges)

    def steps(self, rows: pl.DataFrame, column: str, what: str, begin: float, end: float) -> Steps:
        """A series between two times. Of rows that overlap, the later holds. A gap is an error."""
        spans = self.spans(rows)
        inside = spans.filter(pl.col("begin") < end, pl.col("end") > begin)
        begins, ends = inside["begin", "end"].to_numpy().T.clip(begin, end)
        steps = Steps.layered(begins, ends, inside[column].to_numpy(), [begin, end])
        edges = steps.edges
        if (missing := np.flatnonzero(np.isnan(steps.values))).size:
            gap = f"from {self.clock(edges[missing[0]])} to {self.clock(edges[missing[0] + 1])}"
            raise InputError(f"{what} is missing {gap} ({self.timezone}){self._extent(spans)}")
        return steps

    def _extent(self, spans: pl.DataFrame) -> str:
        if spans.is_empty():
            return "; nothing is stored for it"
        first, last = spans.select(pl.col("begin").min(), pl.col("end").max()).row(0)
        return f"; what is stored begins at {self.clock(first)} and ends at {self.clock(last)}"
