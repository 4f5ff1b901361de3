"""The level of the river below a plant, as families of piecewise polynomials of flow."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl
from numpy.polynomial.polynomial import polyval
from numpy.typing import ArrayLike, NDArray

from tailrace.warehouse.schemas.system import DEGREES

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Family:
    """The tailrace's curve while the next reservoir stands at one level."""

    downstream_level_m: float
    starts_m3s: tuple[float, ...]
    end_m3s: float
    terms: tuple[tuple[float, ...], ...]

    def level_m(self, flow_m3s: ArrayLike) -> Floats:
        # A quartic runs wild outside the range it was fitted on, so the ends are held.
        flow = np.clip(np.asarray(flow_m3s, float), self.starts_m3s[0], self.end_m3s)
        segment = np.searchsorted(self.starts_m3s, flow, side="right") - 1
        terms = np.moveaxis(np.array(self.terms)[segment], -1, 0)
        return np.asarray(polyval(flow, terms, tensor=False))


@dataclass(frozen=True)
class Tailrace:
    """Families in rising order of downstream level."""

    families: tuple[Family, ...]

    @classmethod
    def constant(cls, level_m: float) -> Self:
        return cls((Family(0.0, (0.0,), np.inf, ((level_m,),)),))

    @classmethod
    def from_segments(cls, segments: pl.DataFrame) -> Self:
        """From one plant's rows of `tailrace_curves`."""
        families = (
            segments.sort("downstream_level_m", "flow_min_m3s")
            .group_by("downstream_level_m", maintain_order=True)
            .agg(
                "flow_min_m3s",
                pl.col("flow_max_m3s").last().fill_null(np.inf),
                pl.concat_list(f"a{degree}" for degree in DEGREES),
            )
        )
        return cls(
            tuple(
                Family(level, tuple(starts), end, tuple(map(tuple, terms)))
                for level, starts, end, terms in families.iter_rows()
            )
        )

    @property
    def drowned(self) -> bool:
        """Whether the next reservoir's level matters."""
        return len(self.families) > 1

    @property
    def reference_levels_m(self) -> list[float]:
        return [family.downstream_level_m for family in self.families]

    def level_m(self, flow_m3s: ArrayLike, downstream_level_m: ArrayLike) -> Floats:
        """Linear between the two nearest families; outside them, the nearest one holds.

        A downstream level that is not known (NaN) is taken as halfway from the first to the last.
        """
        if not self.drowned:
            return self.families[0].level_m(flow_m3s)
        levels = self.reference_levels_m
        downstream = np.asarray(downstream_level_m, float)
        downstream = np.where(np.isnan(downstream), (levels[0] + levels[-1]) / 2, downstream)
        return np.asarray(
            sum(
                np.interp(downstream, levels, weights) * family.level_m(flow_m3s)
                for family, weights in zip(self.families, np.eye(len(self.families)), strict=True)
            )
        )
