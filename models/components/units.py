"""Hydro units: their commitment, and their share of each plant's turbined flow."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from linopy import LinearExpression, Model, Variable

from tailrace.models.algebra import total_by
from tailrace.models.components.commitment import Commitment, add_commitment, limit_starts
from tailrace.models.components.water import Water
from tailrace.models.fleet import Group


@dataclass(frozen=True, eq=False)
class Units:
    """How much a running unit can take depends on head, so `production` sets that."""

    groups: tuple[Group, ...]
    commitment: Commitment
    flow_m3s: Variable

    def by_group(self, value: Callable[[Group], float]) -> xr.DataArray:
        values = [float(value(group)) for group in self.groups]
        return xr.DataArray(values, [self.flow_m3s.indexes["group"]])

    @property
    def cost(self) -> LinearExpression:
        return self.commitment.cost(
            self.by_group(lambda group: group.unit.start_cost),
            self.by_group(lambda group: group.unit.stop_cost),
        )


def add_units(model: Model, water: Water, groups: tuple[Group, ...], shared: bool = False) -> Units:
    """turbined = Σ flow of the plant's groups. If `shared`, all scenarios have one commitment."""
    cascade = water.cascade
    index = pd.Index([group.name for group in groups], name="group", dtype=object)
    coords = [index, *(cascade.inflow_m3s.indexes[dim] for dim in cascade.inflow_m3s.dims[1:])]
    flow = model.add_variables(0, coords=coords, name="unit_flow_m3s")
    owners = [group.plant.plant for group in groups]
    model.add_constraints(
        water.turbined_m3s == total_by(flow, "group", owners, cascade.index), name="turbined_flow"
    )

    counts = [len(group.units) * group.available for group in groups]
    available = xr.DataArray(counts, [index, cascade.horizon.index])
    commitment = add_commitment(
        model,
        "units",
        available if shared else available.broadcast_like(flow.labels),
        xr.DataArray([group.initially_on for group in groups], [index]),
    )
    units = Units(groups, commitment, flow)
    limit_starts(model, commitment, units.by_group(_most_starts))
    return units


def _most_starts(group: Group) -> float:
    return np.inf if group.unit.max_starts is None else group.unit.max_starts * len(group.units)
