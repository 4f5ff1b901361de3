"""Stored series as step functions of time, in hours from any origin."""

from dataclasses import dataclass
from datetime import timedelta
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from tailrace.aliases import Floats

HOUR = timedelta(hours=1)


@dataclass(frozen=True, eq=False)
class StepFunction:
    """A function of time that is constant between its edges, and zero outside them."""

    edges: Floats
    values: Floats

    @classmethod
    def from_intervals(
        cls, begins: Floats, ends: Floats, values: Floats, extra_edges: ArrayLike = ()
    ) -> Self:
        """Build steps from intervals. The later of two that overlap applies, and a gap is NaN."""
        edges = np.unique(np.r_[begins, ends, extra_edges])
        levels = np.full(len(edges) - 1, np.nan)
        for first, last, value in zip(*edges.searchsorted([begins, ends]), values, strict=True):
            levels[first:last] = value
        return cls(edges, levels)

    def total(self, until: ArrayLike) -> Floats:
        """Return the integral up to each time."""
        totals = np.r_[0, np.cumsum(self.values * np.diff(self.edges))]
        return np.asarray(np.interp(np.asarray(until), self.edges, totals))

    def mean(self, edges: Floats) -> Floats:
        """Return the mean between each pair of consecutive edges."""
        means = np.diff(self.total(edges)) / np.diff(edges)
        return np.asarray(means.round(9))  # A price of zero must not become 1e-13.
