"""Calendar months as a study's periods, and the same months in other years."""

from calendar import monthrange
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from tailrace.aliases import Floats
from tailrace.models.case.horizon import Horizon
from tailrace.transforms.timeline import HOUR

MEAN_MONTH_HOURS = 730.5


@dataclass(frozen=True)
class Months(Horizon):
    """Periods that end with each local month. `hours` is only their usual length."""

    @classmethod
    def starting(cls, start: datetime, months: int, timezone: str) -> Self:
        return cls(start.astimezone(UTC), months, MEAN_MONTH_HOURS, timezone)

    @cached_property
    def local_edges(self) -> list[datetime]:
        first = self.start.astimezone(ZoneInfo(self.timezone))
        later = (divmod(first.month - 1 + n, 12) for n in range(1, self.periods + 1))
        return [first, *(datetime(first.year + y, m + 1, 1, tzinfo=first.tzinfo) for y, m in later)]

    @property
    def edges(self) -> Floats:
        return self.edges_in(self.local_edges[0].year)

    @property
    def frame(self) -> pl.DataFrame:
        starts = [edge.astimezone(UTC) for edge in self.local_edges[:-1]]
        return pl.DataFrame(
            {"period": range(self.periods), "start": starts, "hours": np.diff(self.edges)}
        )

    def edges_in(self, year: int) -> Floats:
        """The edges of the same months had they begun in `year`, in hours from the real start."""
        shift = year - self.local_edges[0].year

        def moved(edge: datetime) -> datetime:
            last_day = monthrange(edge.year + shift, edge.month)[1]
            return edge.replace(year=edge.year + shift, day=min(edge.day, last_day))

        return np.array([(moved(e).astimezone(UTC) - self.start) / HOUR for e in self.local_edges])
