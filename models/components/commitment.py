"""Unit commitment: how many units of each group are on, start and stop."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from linopy import LinearExpression, Model, Variable

from tailrace.models.solve.algebra import axes_of, previous, window_sum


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
    coords = axes_of(available)
    on = model.add_variables(0, available, coords, name=f"{name}_on", integer=True)
    starts = model.add_variables(0, available, coords, name=f"{name}_starts")
    stops = model.add_variables(0, coords=coords, name=f"{name}_stops")
    before = initially_on * (available.period == 0)
    model.add_constraints(on - previous(on) - starts + stops == before, name=f"{name}_changes")
    return Commitment(on, starts, stops)


def add_start_limit(
    model: Model, commitment: Commitment, most: xr.DataArray, *others: Commitment
) -> None:
    """Σ starts[t] ≤ most, where that is finite (Pereira, Silva and Nepomuceno 2016, eq. 11).

    The starts of `others`, which are other states of the same units, count too.
    """
    limited = np.isfinite(most)
    if limited.any():
        starts = sum((other.starts for other in others), 1 * commitment.starts)
        model.add_constraints(
            starts.sum("period") <= most.where(limited, 0),
            name=f"{commitment.starts.name}_limit",
            mask=limited,
        )


def add_min_up_time(
    model: Model, commitment: Commitment, periods: xr.DataArray, held: xr.DataArray
) -> None:
    """held[t] + Σ starts over the last `periods` ≤ on[t]: the minimum up time, in its tight form.

    `held` counts the units that their time before the start still keeps on.
    """
    needed = (periods > 0) | (held > 0)
    if needed.any():
        free = commitment.on - window_sum(commitment.starts, 0 * periods, periods)
        model.add_constraints(free >= held, name=f"{commitment.on.name}_min_up", mask=needed)


def add_min_down_time(
    model: Model, commitment: Commitment, periods: xr.DataArray, allowed: xr.DataArray
) -> None:
    """on[t] + Σ stops over the last `periods` ≤ allowed[t]: the minimum down time.

    `allowed` is the group's size, less the units that their time before the start still keeps off.
    """
    if (periods > 0).any():
        busy = commitment.on + window_sum(commitment.stops, 0 * periods, periods)
        name = f"{commitment.on.name}_min_down"
        model.add_constraints(busy <= allowed, name=name, mask=periods > 0)
