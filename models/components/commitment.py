"""Unit commitment: how many units of each group are on, start and stop."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from linopy import LinearExpression, Model, Variable

from tailrace.models.algebra import previous


@dataclass(frozen=True, eq=False)
class Commitment:
    on: Variable
    starts: Variable
    stops: Variable

    def cost(self, start_cost: xr.DataArray, stop_cost: xr.DataArray) -> LinearExpression:
        """By scenario, if commitments differ by scenario."""
        cost = start_cost * self.starts + stop_cost * self.stops
        return cost.sum([dim for dim in self.on.dims if dim != "scenario"])


def add_commitment(
    model: Model, name: str, available: xr.DataArray, initially_on: xr.DataArray
) -> Commitment:
    """on[t] − on[t−1] = starts[t] − stops[t], with on[t] a whole number up to available[t].

    `available` sets the dimensions: the groups', period and, for commitments that may differ by
    scenario, scenario. A group of one unit is the usual binary formulation.
    """
    on = model.add_variables(0, available, name=f"{name}_on", integer=True)
    starts = model.add_variables(0, available, name=f"{name}_starts")
    stops = model.add_variables(0, np.inf + 0 * available, name=f"{name}_stops")
    before = initially_on * (available.period == 0)
    model.add_constraints(on - previous(on) - starts + stops == before, name=f"{name}_changes")
    return Commitment(on, starts, stops)


def limit_starts(model: Model, commitment: Commitment, most: xr.DataArray) -> None:
    """Σ starts[t] ≤ most, where that is finite (Pereira, Silva and Nepomuceno 2016, eq. 11)."""
    limited = np.isfinite(most)
    if limited.any():
        model.add_constraints(
            commitment.starts.sum("period") <= most.where(limited, 0),
            name=f"{commitment.starts.name}_limit",
            mask=limited,
        )
