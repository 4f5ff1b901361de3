"""Curves that stand in for the cadastre's constant productivity and head loss.

All are frozen and made of tuples, so units with the same curves compare equal and can be counted.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from tailrace.aliases import Floats

# The power of 1 m³/s of water that falls 1 m (Viviescas 2019, equation 3.24).
WATER_MW_PER_M3S_M = 9.81e-3


@dataclass(frozen=True)
class Line:
    """Straight between its knots, and level beyond the first and the last."""

    knots: tuple[float, ...]
    values: tuple[float, ...]

    @classmethod
    def through(cls, knots: ArrayLike, values: ArrayLike) -> Self:
        order = np.argsort(knots)
        return cls(*(tuple(np.asarray(axis, float)[order].tolist()) for axis in (knots, values)))

    def __call__(self, at: Floats) -> Floats:
        return np.asarray(np.interp(at, self.knots, self.values))


@dataclass(frozen=True)
class Friction:
    """A head loss of k · flow²."""

    m_per_m3s2: float

    def __call__(self, flow_m3s: Floats) -> Floats:
        return self.m_per_m3s2 * flow_m3s**2


@dataclass(frozen=True)
class HillGrid:
    """A turbine's efficiency against flow at each of several heads, and linear between heads."""

    heads_m: tuple[float, ...]
    efficiencies: tuple[Line, ...]

    def __call__(self, flow_m3s: Floats, head_m: Floats) -> Floats:
        efficiency = sum(
            np.interp(head_m, self.heads_m, weights) * line(flow_m3s)
            for line, weights in zip(self.efficiencies, np.eye(len(self.heads_m)), strict=True)
        )
        return np.asarray(WATER_MW_PER_M3S_M * efficiency)


@dataclass(frozen=True)
class HillPolynomial:
    """A turbine's efficiency as Σ c · flowⁱ · headʲ over `terms` (i, j, c), held within 0 to 1."""

    terms: tuple[tuple[int, int, float], ...]

    def efficiency(self, flow_m3s: Floats, head_m: Floats) -> Floats:
        """As the polynomial gives it, possible or not."""
        return np.asarray(sum(c * flow_m3s**i * head_m**j for i, j, c in self.terms))

    def __call__(self, flow_m3s: Floats, head_m: Floats) -> Floats:
        return WATER_MW_PER_M3S_M * np.clip(self.efficiency(flow_m3s, head_m), 0, 1)


@dataclass(frozen=True)
class AdditiveProductivity:
    """f(flow) + g(head), as it is fitted to measurements."""

    by_flow: Line
    by_head: Line

    def __call__(self, flow_m3s: Floats, head_m: Floats) -> Floats:
        return self.by_flow(flow_m3s) + self.by_head(head_m)


# Metres of head against flow.
Loss = Friction | Line
# MW per m³/s and metre, against a unit's flow and the head at its turbine.
Productivity = HillGrid | HillPolynomial | AdditiveProductivity
