"""The transmission network: line limits, DC power flow, deficit and the nodal power balance."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import xarray as xr
from linopy import LinearExpression, Model, Variable
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from tailrace.models.case.grid import BASE_MVA, Grid, Line
from tailrace.models.case.indexing import labelled
from tailrace.models.solve.algebra import sum_by, weighted_sums


@dataclass(frozen=True, eq=False)
class PowerBalance:
    """The deficit at each bus, its cost, and its variable by tier if there are any tiers."""

    deficit_mw: LinearExpression
    deficit_cost: LinearExpression
    shed_mw: Variable | None


def add_lines(model: Model, grid: Grid) -> Variable | None:
    """Add the line flows and their transmission limits. Return None if there are no lines.

        −backward_mw ≤ flow[t] ≤ forward_mw

    Source: Viviescas 2019, eqs. 3.54 and 3.55, which use distribution factors for the flows.
    """
    if not grid.lines:
        return None
    index = labelled("line", (line.line for line in grid.lines))
    lower = xr.DataArray([-line.backward_mw for line in grid.lines], [index])
    upper = xr.DataArray([line.forward_mw for line in grid.lines], [index])
    if grid.transmission:
        is_zonal = xr.DataArray(grid.is_zonal, [grid.horizon.index])
        lower, upper = lower.where(is_zonal, 0), upper.where(is_zonal, 0)
    flow = model.add_variables(lower, upper, [index, grid.horizon.index], name="line_mw")
    if lines := [line for line in grid.lines if line.has_reactance]:
        _add_dc_power_flow(model, grid, lines, flow)
    return flow


def _add_dc_power_flow(model: Model, grid: Grid, lines: list[Line], flow: Variable) -> None:
    """Add the DC power flow on the lines that have a reactance.

        flow[t] = 100 MVA · (angle[from_bus, t] − angle[to_bus, t] − shift) / reactance

    Angles are in radians, and reactances per unit. One bus of each island has the angle zero.
    On a bus coupler, whose reactance is zero, the difference of the angles equals the shift.

    Source: Viviescas 2019, eq. 3.51. The phase shift and the couplers are added here.
    """
    index = labelled("line", (line.line for line in lines))
    ends = np.array([grid.buses.get_indexer([line.from_bus, line.to_bus]) for line in lines])
    adjacency = coo_array((np.ones(len(ends)), tuple(ends.T)), shape=(len(grid.buses),) * 2)
    _, islands = connected_components(adjacency, directed=False)
    _, reference_buses = np.unique(islands, return_index=True)
    max_angle = xr.DataArray(np.full(len(grid.buses), np.inf), [grid.buses])
    max_angle[reference_buses] = 0
    coords = [grid.buses, grid.horizon.index]
    angle = model.add_variables(-max_angle, max_angle, coords, name="angle_times_base")
    difference = weighted_sums(angle, "bus", [{a: 1, b: -1} for a, b in ends], index)
    reactance = xr.DataArray([line.reactance_pu for line in lines], [index])
    shift = xr.DataArray(np.radians([line.shift_deg for line in lines]), [index])
    scale = reactance.where(reactance != 0, 1.0)
    mismatch = flow.sel(line=index) * (reactance / scale) - difference / scale
    model.add_constraints(mismatch == -BASE_MVA * shift / scale, name="dc_flow")


def add_power_balance(
    model: Model, grid: Grid, injections: Iterable[LinearExpression], flow_mw: Variable | None
) -> PowerBalance:
    """Add the power balance at each bus.

        Σ injections[t] + flows in[t] − flows out[t] + deficit[t] = demand[t]

    The deficit is the sum of the bus's tiers, each with its own maximum and cost. Where a grid is
    modelled through shift factors, the balances of its islands replace these.

    Source: Viviescas 2019, eq. 3.52. Its penalty plants (eq. 3.5) are the deficit here.
    """
    coords = [grid.buses, grid.horizon.index]
    # These are fixed at zero. They give a term to a bus that has nothing connected to it.
    short, surplus = (model.add_variables(0, 0, coords, name=n) for n in ("short_mw", "surplus_mw"))
    deficit, cost, shed = 0 * short, 0 * short.sum(), None
    if grid.tiers:
        tiers = [labelled("tier", map(str, range(len(grid.tiers)))), grid.horizon.index]
        max_mw = xr.DataArray([tier.max_mw for tier in grid.tiers], tiers)
        shed = model.add_variables(0, max_mw, tiers, name="deficit_mw")
        deficit = sum_by(shed, "tier", [tier.bus for tier in grid.tiers], grid.buses)
        prices = xr.DataArray([tier.cost_per_mwh for tier in grid.tiers], tiers[:1])
        cost = (prices * grid.horizon.weights * shed).sum()
    supply = sum(injections, deficit + short - surplus)
    if flow_mw is not None:
        supply += sum_by(flow_mw, "line", [line.to_bus for line in grid.lines], grid.buses)
        supply -= sum_by(flow_mw, "line", [line.from_bus for line in grid.lines], grid.buses)
    demand = xr.DataArray(list(grid.demand_mw.values()), coords)
    holds = np.broadcast_to(grid.is_zonal & (not grid.uses_shift_factors), demand.shape)
    if holds.any():
        model.add_constraints(supply == demand, name="power_balance", mask=demand.copy(data=holds))
    return PowerBalance(deficit, cost, shed)
