"""Lines, and the balance of power at each bus."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import xarray as xr
from linopy import LinearExpression, Model, Variable
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from tailrace.models.case.grid import BASE_MVA, Grid
from tailrace.models.case.indexing import labelled
from tailrace.models.solve.algebra import sum_by, weighted_sums


@dataclass(frozen=True, eq=False)
class Balance:
    """`short_mw` and `surplus_mw` are zero but in an elastic model, which explains a conflict."""

    deficit_mw: LinearExpression
    deficit_cost: LinearExpression
    short_mw: Variable
    surplus_mw: Variable


def add_lines(model: Model, grid: Grid) -> Variable | None:
    """−backward ≤ flow ≤ forward, and on a line with a reactance, the DC law

    reactance · flow = 100 MVA · (angle at from_bus − angle at to_bus − shift)
    """
    if not grid.lines:
        return None
    index, period = labelled("line", (line.line for line in grid.lines)), grid.horizon.index
    lower = xr.DataArray([-line.backward_mw for line in grid.lines], [index])
    upper = xr.DataArray([line.forward_mw for line in grid.lines], [index])
    flow = model.add_variables(lower, upper, [index, period], name="line_mw")
    if lines := [line for line in grid.lines if line.reactance_pu]:
        index = labelled("line", (line.line for line in lines))
        ends = np.array([grid.buses.get_indexer([line.from_bus, line.to_bus]) for line in lines])
        links = coo_array((np.ones(len(ends)), tuple(ends.T)), shape=(len(grid.buses),) * 2)
        reach = np.full(len(grid.buses), np.inf)
        reach[np.unique(connected_components(links, directed=False)[1], return_index=True)[1]] = 0
        free = xr.DataArray(reach, [grid.buses])  # one bus of each island is its reference
        angle = model.add_variables(-free, free, [grid.buses, period], name="angle_times_base")
        across = weighted_sums(angle, "bus", [{a: 1, b: -1} for a, b in ends], index)
        reactance = xr.DataArray([line.reactance_pu for line in lines], [index])
        shift = xr.DataArray(np.radians([line.shift_deg for line in lines]), [index])
        law = flow.sel(line=index) - across / reactance == -BASE_MVA * shift / reactance
        model.add_constraints(law, name="dc_flow")
    return flow


def add_balance(
    model: Model,
    grid: Grid,
    injections: Iterable[LinearExpression],
    flow_mw: Variable | None,
    elastic: bool = False,
) -> Balance:
    """Σ injections + flows in − flows out + deficit = demand, at each bus."""
    coords = [grid.buses, grid.horizon.index]
    short, surplus = (
        model.add_variables(0, np.inf if elastic else 0, coords, name=name)
        for name in ("short_mw", "surplus_mw")
    )
    deficit, cost = 0 * short, 0 * short.sum()
    if grid.tiers:
        tiers = [labelled("tier", map(str, range(len(grid.tiers)))), grid.horizon.index]
        most = xr.DataArray([tier.max_mw for tier in grid.tiers], tiers)
        shed = model.add_variables(0, most, tiers, name="deficit_mw")
        deficit = sum_by(shed, "tier", [tier.bus for tier in grid.tiers], grid.buses)
        prices = xr.DataArray([tier.cost_per_mwh for tier in grid.tiers], tiers[:1])
        cost = (grid.horizon.hours * prices * shed).sum()
    supply = sum(injections, deficit + short - surplus)
    if flow_mw is not None:
        supply += sum_by(flow_mw, "line", [line.to_bus for line in grid.lines], grid.buses)
        supply -= sum_by(flow_mw, "line", [line.from_bus for line in grid.lines], grid.buses)
    demand = xr.DataArray(list(grid.demand_mw.values()), coords)
    model.add_constraints(supply == demand, name="power_balance")
    return Balance(deficit, cost, short, surplus)
