"""What a solve returns, and bounds that narrow a model for one solve."""

from dataclasses import dataclass, field
from typing import Literal

import highspy
import numpy as np
import xarray as xr
from linopy import LinearExpression, Variable
from linopy.constraints import ConstraintBase
from numpy.typing import ArrayLike

from tailrace.aliases import Floats
from tailrace.models.solve.algebra import TERM

INTEGRALITY_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Bounds:
    """Narrower bounds for some columns, for one solve."""

    labels: ArrayLike
    lower: ArrayLike = -np.inf
    upper: ArrayLike = np.inf


@dataclass(frozen=True, eq=False)
class Solution:
    """`values` and `duals` are by linopy's label; `values` is empty where nothing was found."""

    status: Literal["optimal", "stopped", "infeasible"]
    objective: float = np.nan
    bound: float = np.nan
    values: Floats = field(default_factory=lambda: np.empty(0), repr=False)
    duals: Floats = field(default_factory=lambda: np.empty(0), repr=False)
    basis: highspy.HighsBasis | None = field(default=None, repr=False)

    @property
    def found(self) -> bool:
        return self.values.size > 0

    def __getitem__(self, what: Variable | LinearExpression) -> xr.DataArray:
        if isinstance(what, Variable):
            return what.labels.copy(data=self.values[what.labels.to_numpy()])
        values = what.vars.copy(data=self.values[what.vars.to_numpy()])
        return (what.coeffs * values).sum(TERM) + what.const

    def dual(self, rows: ConstraintBase) -> xr.DataArray:
        """What one more unit on the right-hand side would add to an LP's objective."""
        return rows.labels.copy(data=self.duals[rows.labels.to_numpy()])

    def hold(self, labels: ArrayLike, rounded: bool = False) -> Bounds:
        """Bounds that keep these columns as they are here."""
        values = self.values[np.asarray(labels)]
        values = np.rint(values) if rounded else values
        return Bounds(labels, values, values)

    def around(self, labels: ArrayLike) -> Bounds:
        """Bounds that keep these columns between their floors and ceilings here."""
        values = self.values[np.asarray(labels)]
        return Bounds(
            labels,
            np.floor(values + INTEGRALITY_TOLERANCE),
            np.ceil(values - INTEGRALITY_TOLERANCE),
        )

    def keeps(self, bounds: Bounds) -> bool:
        labels, low, high = np.broadcast_arrays(bounds.labels, bounds.lower, bounds.upper)
        values = self.values[labels]
        return bool(
            (abs(values - values.clip(low, high)) <= INTEGRALITY_TOLERANCE)[labels >= 0].all()
        )


def relative_gap(objective: float, absolute_gap: float) -> float:
    return absolute_gap / max(abs(objective), 1.0)
