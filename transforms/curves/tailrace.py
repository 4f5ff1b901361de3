"""The level of the river below a plant, as families of piecewise polynomials of flow."""

from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Self

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from tailrace.aliases import Floats
from tailrace.warehouse.schemas.system import DEGREES


@dataclass(frozen=True)
class Family:
    """The tailrace's curve while the next reservoir stands at one level."""

    downstream_level_m: float
    starts_m3s: tuple[float, ...]
    end_m3s: float
    terms: tuple[tuple[float, ...], ...]

    @cached_property
    def _arrays(self) -> tuple[Floats, Floats]:
        """The joints between segments, and the terms by falling degree and by segment."""
        return np.array(self.starts_m3s[1:]), np.array(self.terms, float).T[::-1]

    def level_m(self, flow_m3s: ArrayLike) -> Floats:
        # A quartic runs wild outside the range it was fitted on, so the ends are held.
        flow = np.minimum(np.maximum(flow_m3s, self.starts_m3s[0]), self.end_m3s)
        joints, terms = self._arrays
        level, *lower = terms.take(joints.searchsorted(flow, side="right"), axis=1)
        for term in lower:
            level = level * flow + term
        return np.asarray(level)


@dataclass(frozen=True)
class Tailrace:
    """Families in rising order of downstream level.

    If `floored`, the level is never below the next reservoir's: CEPEL's explicit drowning.
    """

    families: tuple[Family, ...]
    floored: bool = False

    @classmethod
    def constant(cls, level_m: float) -> Self:
        return cls((Family(0.0, (0.0,), np.inf, ((level_m,),)),))

    @classmethod
    def from_segments(cls, segments: pl.DataFrame) -> Self:
        """From one plant's rows of `tailrace_curves`."""
        names = ["downstream_level_m", "flow_min_m3s", "flow_max_m3s", *(f"a{k}" for k in DEGREES)]
        rows = sorted(segments[names].rows(), key=lambda row: row[:2])
        families = []
        for level, group in groupby(rows, key=lambda row: row[0]):
            own = list(group)
            end = np.inf if own[-1][2] is None else own[-1][2]
            families.append(Family(level, tuple(r[1] for r in own), end, tuple(r[3:] for r in own)))
        return cls(tuple(families))

    @property
    def drowned(self) -> bool:
        """Whether the next reservoir's level matters."""
        return self.floored or len(self.families) > 1

    @property
    def reference_levels_m(self) -> list[float]:
        return [family.downstream_level_m for family in self.families]

    def level_m(self, flow_m3s: ArrayLike, downstream_level_m: ArrayLike) -> Floats:
        """Linear between the two nearest families; outside them, the nearest one holds.

        A downstream level that is not known (NaN) is taken as halfway from the first to the last.
        """
        downstream = np.asarray(downstream_level_m, float)
        if len(self.families) == 1:
            level = self.families[0].level_m(flow_m3s)
        else:
            level = self._between_families(flow_m3s, downstream)
        return np.fmax(level, downstream) if self.floored else level

    def _between_families(self, flow_m3s: ArrayLike, downstream: Floats) -> Floats:
        levels = self.reference_levels_m
        known = np.where(np.isnan(downstream), (levels[0] + levels[-1]) / 2, downstream)
        place = np.interp(known, levels, np.arange(len(levels)))
        needed = range(
            int(place.min(initial=len(levels) - 1)), int(np.ceil(place.max(initial=0))) + 1
        )
        parts = (
            np.maximum(1 - np.abs(place - number), 0) * self.families[number].level_m(flow_m3s)
            for number in needed
        )
        return np.asarray(sum(parts, 0 * place))
