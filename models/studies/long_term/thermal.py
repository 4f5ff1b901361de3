"""What it costs to serve, for an hour, the demand that hydro leaves."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import nnls

from tailrace.aliases import Floats
from tailrace.models.studies.long_term.keys import ThermalSpec


@dataclass(frozen=True, eq=False)
class MeritOrder:
    """Steps from the cheapest, with the deficit as the last. `edges_mw` begins at zero."""

    edges_mw: Floats
    cost_per_mwh: Floats

    @classmethod
    def of(cls, spec: ThermalSpec, peak_mw: float) -> Self:
        steps = sorted(spec.merit_order, key=lambda step: step[1])
        sizes, costs = np.array([*steps, [peak_mw, spec.deficit_cost]]).T
        return cls(np.append(0, sizes.cumsum()), costs)

    def cost(self, power_mw: ArrayLike) -> Floats:
        totals = np.append(0, (np.diff(self.edges_mw) * self.cost_per_mwh).cumsum())
        return np.asarray(np.interp(np.asarray(power_mw, float), self.edges_mw, totals))

    def marginal(self, power_mw: ArrayLike) -> Floats:
        return np.asarray(self.cost_per_mwh[np.searchsorted(self.edges_mw[1:-1], power_mw)])


@dataclass(frozen=True)
class Quadratic:
    """linear · power + square · power² (Rodrigues et al. 2012, figure 3)."""

    linear: float
    square: float

    @classmethod
    def fitted(cls, steps: MeritOrder, peak_mw: float) -> Self:
        """Least squares up to the peak. No term is negative, so that more never costs less."""
        share = np.linspace(0, 1, 201)
        (linear, square), _ = nnls(np.column_stack([share, share**2]), steps.cost(share * peak_mw))
        return cls(linear / peak_mw, square / peak_mw**2)

    def cost(self, power_mw: ArrayLike) -> Floats:
        power = np.asarray(power_mw, float)
        return np.asarray((self.linear + self.square * power) * power)

    def marginal(self, power_mw: ArrayLike) -> Floats:
        return np.asarray(self.linear + 2 * self.square * np.asarray(power_mw, float))


Thermal = MeritOrder | Quadratic


def thermal_of(spec: ThermalSpec, peak_mw: float) -> Thermal:
    steps = MeritOrder.of(spec, peak_mw)
    return Quadratic.fitted(steps, peak_mw) if spec.shape == "quadratic" else steps
