"""What a solve returns, and bounds that narrow a model for one solve."""

from dataclasses import dataclass, field
from typing import Literal

import highspy
import numpy as np
import xarray as xr
from linopy import LinearExpression, Variable
from linopy.constraints import ConstraintBase
from numpy.typing import ArrayLike

from tailrace.aliases import Floats, Indices
from tailrace.models.solve.algebra import TERM

# A value this close to a whole number, or to a bound, counts as equal to it. HiGHS uses the same.
FEASIBILITY_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Bounds:
    """Narrower bounds on the variables with these linopy labels. The label −1 is ignored."""

    labels: ArrayLike
    lower: ArrayLike = -np.inf
    upper: ArrayLike = np.inf

    def apply(self, lower: Floats, upper: Floats, column_of: Indices) -> None:
        """Narrow the bounds of a model's columns in place. They are never widened."""
        labels, low, high = np.broadcast_arrays(self.labels, self.lower, self.upper)
        columns = column_of[labels[labels >= 0]]
        limits = lower[columns], upper[columns]
        lower[columns] = low[labels >= 0].clip(*limits)
        upper[columns] = high[labels >= 0].clip(*limits)


@dataclass(frozen=True, eq=False)
class Solution:
    """The result of one solve. `values` and `duals` are indexed by linopy's labels.

    A solve that is `stopped` reached a limit or a target, and may or may not have found values.
    """

    status: Literal["optimal", "stopped", "infeasible"]
    objective: float = np.nan
    bound: float = np.nan
    values: Floats = field(default_factory=lambda: np.empty(0), repr=False)
    duals: Floats = field(default_factory=lambda: np.empty(0), repr=False)
    basis: highspy.HighsBasis | None = field(default=None, repr=False)
    # The columns and rows that the basis covers, if the LP was reduced.
    basis_of: tuple[Indices, Indices] | None = field(default=None, repr=False)

    @property
    def found(self) -> bool:
        return self.values.size > 0

    def __getitem__(self, what: Variable | LinearExpression) -> xr.DataArray:
        if isinstance(what, Variable):
            return what.labels.copy(data=self.values[what.labels.to_numpy()])
        values = what.vars.copy(data=self.values[what.vars.to_numpy()])
        return (what.coeffs * values).sum(TERM) + what.const

    def dual(self, constraint: ConstraintBase) -> xr.DataArray:
        """Return what one more unit on the right-hand side would add to an LP's objective."""
        return constraint.labels.copy(data=self.duals[constraint.labels.to_numpy()])

    def fix(self, labels: ArrayLike, rounded: bool = False) -> Bounds:
        """Return bounds that fix these variables at their values in this solution."""
        values = self.values[np.asarray(labels)]
        values = np.rint(values) if rounded else values
        return Bounds(labels, values, values)

    def floor_and_ceiling(self, labels: ArrayLike) -> Bounds:
        """Return bounds that keep these variables between the nearest whole numbers."""
        values, margin = self.values[np.asarray(labels)], FEASIBILITY_TOLERANCE
        return Bounds(labels, np.floor(values + margin), np.ceil(values - margin))

    def satisfies(self, bounds: Bounds) -> bool:
        labels, low, high = np.broadcast_arrays(bounds.labels, bounds.lower, bounds.upper)
        excess = abs(self.values[labels] - self.values[labels].clip(low, high))
        return bool((excess <= FEASIBILITY_TOLERANCE)[labels >= 0].all())


def relative_gap(objective: float, absolute_gap: float) -> float:
    """Return a gap as a share of the objective, or of 1 if the objective is smaller than that."""
    return absolute_gap / max(abs(objective), 1.0)
