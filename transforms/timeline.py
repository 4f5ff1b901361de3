"""Stored series as functions of time, in hours from any origin."""

from dataclasses import dataclass
from datetime import timedelta
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from tailrace.aliases import Floats

HOUR = timedelta(hours=1)


@dataclass(frozen=True, eq=False)
class Steps:
    """A function of time that is constant between its edges, and zero outside them."""

    edges: Floats
    values: Floats

    @classmethod
    def layered(cls, begins: Floats, ends: Floats, values: Floats, more: ArrayLike = ()) -> Self:
        """Of intervals that overlap, the later holds, and a gap is NaN. `more` adds edges."""
        edges = np.unique(np.r_[begins, ends, more])
        levels = np.full(len(edges) - 1, np.nan)
        for first, last, value in zip(*edges.searchsorted([begins, ends]), values, strict=True):
            levels[first:last] = value
        return cls(edges, levels)

    def total(self, until: ArrayLike) -> Floats:
        """The integral up to each time."""
        totals = np.r_[0, np.cumsum(self.values * np.diff(self.edges))]
        return np.asarray(np.interp(np.asarray(until), self.edges, totals))

    def mean(self, edges: Floats) -> Floats:
        means = np.diff(self.total(edges)) / np.diff(edges)
        return np.asarray(means.round(9))  # a price of zero must not come back as 1e-13
