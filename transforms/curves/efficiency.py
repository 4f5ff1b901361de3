"""Efficiency and loss curves that replace the cadastre's constant productivity and head loss.

They are frozen and hold only tuples, so units with the same curves compare equal.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from tailrace.aliases import Floats

# The power of 1 m³/s of water that falls 1 m (Viviescas 2019, eq. 3.24).
WATER_MW_PER_M3S_M = 9.81e-3


@dataclass(frozen=True)
class Polyline:
    """A function that is linear between its knots, and constant outside them."""

    knots: tuple[float, ...]
    values: tuple[float, ...]

    @classmethod
    def through(cls, knots: ArrayLike, values: ArrayLike) -> Self:
        order = np.argsort(knots)
        return cls(*(tuple(np.asarray(axis, float)[order].tolist()) for axis in (knots, values)))

    def __call__(self, at: Floats) -> Floats:
        return np.asarray(np.interp(at, self.knots, self.values))


@dataclass(frozen=True)
class QuadraticLoss:
    """A head loss of k · flow²."""

    m_per_m3s2: float

    def __call__(self, flow_m3s: Floats) -> Floats:
        return self.m_per_m3s2 * flow_m3s**2


@dataclass(frozen=True)
class HillGrid:
    """A hill chart: efficiency against flow at several heads. A call gives productivity."""

    heads_m: tuple[float, ...]
    efficiencies: tuple[Polyline, ...]

    def __call__(self, flow_m3s: Floats, head_m: Floats) -> Floats:
        efficiency = sum(
            np.interp(head_m, self.heads_m, weights) * line(flow_m3s)
            for line, weights in zip(self.efficiencies, np.eye(len(self.heads_m)), strict=True)
        )
        return np.asarray(WATER_MW_PER_M3S_M * efficiency)


@dataclass(frozen=True)
class HillPolynomial:
    """A hill chart as Σ c · flowⁱ · headʲ over `terms` (i, j, c). A call gives productivity."""

    terms: tuple[tuple[int, int, float], ...]

    def efficiency(self, flow_m3s: Floats, head_m: Floats) -> Floats:
        """Return the polynomial's value, before it is clipped to the range 0 to 1."""
        return np.asarray(sum(c * flow_m3s**i * head_m**j for i, j, c in self.terms))

    def __call__(self, flow_m3s: Floats, head_m: Floats) -> Floats:
        return WATER_MW_PER_M3S_M * np.clip(self.efficiency(flow_m3s, head_m), 0, 1)


@dataclass(frozen=True)
class AdditiveProductivity:
    """A productivity of the form f(flow) + g(head), as fitted to measurements."""

    by_flow: Polyline
    by_head: Polyline

    def __call__(self, flow_m3s: Floats, head_m: Floats) -> Floats:
        return self.by_flow(flow_m3s) + self.by_head(head_m)


# A head loss (m) as a function of flow.
Loss = QuadraticLoss | Polyline
# A productivity (MW per m³/s per m) as a function of a unit's flow and the head at its turbine.
Productivity = HillGrid | HillPolynomial | AdditiveProductivity
