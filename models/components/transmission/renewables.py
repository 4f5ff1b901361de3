"""The power of renewables at each of their buses, so that a limit curtails only those behind it."""

from dataclasses import dataclass, replace
from zlib import crc32

import numpy as np
import pandas as pd
import polars as pl
import xarray as xr
from linopy import LinearExpression, Model, Variable

from tailrace.models.case.grid import Grid
from tailrace.models.case.transmission import Transmission
from tailrace.models.components.transmission.injections import MEMBER_SCHEMA, Injections
from tailrace.models.solve.algebra import sum_by
from tailrace.models.solve.solution import Solution
from tailrace.warehouse.schemas.dispatch import GRID_CURTAILMENT

# Each site has its own cost per MWh, up to this one, which the objective leaves out. A surplus is
# then curtailed in the same scattered order by every solve, which would otherwise meet new limits
# each time. A larger cost would show in the prices, and a smaller one is lost in the tolerances.
TIE_BREAK_PER_MWH = 1e-3
# A smaller curtailment is the solver's rounding, and is not stored.
MIN_CURTAILED_MW = 1e-7


@dataclass(frozen=True, eq=False)
class RenewableSites:
    """The power of each site in each period with a grid. A site is one `unit` at one `bus`.

    `grid` is the system's grid with a connection for each site, in place of those of its unit.
    """

    sites: pl.DataFrame
    power_mw: Variable
    available_mw: xr.DataArray
    injections: Injections
    grid: Transmission
    penalty: LinearExpression
    max_penalty: float

    def curtailment(self, system: Grid, solution: Solution) -> pl.DataFrame:
        """Return the rows of `grid_curtailment`."""
        curtailed = (self.available_mw - solution[self.power_mw]).transpose("site", "period")
        sites, columns = np.nonzero(abs(curtailed.to_numpy()) > MIN_CURTAILED_MW)
        times = system.horizon.frame[curtailed["period"].to_numpy()[columns]]
        ids = dict(enumerate(self.grid.buses))
        bus = pl.col("bus").replace_strict(ids, default=None, return_dtype=pl.String)
        rows = self.sites[sites].select("unit", bus).hstack(times)
        amounts = curtailed.to_numpy()[sites, columns]
        return GRID_CURTAILMENT.conform(rows.with_columns(curtailed_mw=pl.Series(amounts)))


def add_renewable_sites(
    model: Model, system: Grid, grid: Transmission, renewable_mw: Variable
) -> RenewableSites | None:
    """Add the sites of the renewables that can be curtailed. Return None if there are none.

        share[t] · min_mw[t] ≤ site's power[t] ≤ share[t] · max_mw[t]
        Σ over a unit's sites of power[t] = unit's power[t]

    The share that is spread by load is one site. If the unit's buses are guessed, it may take
    all the power, and is used last. The formulation is this project's own.
    """
    units = {unit.unit: unit for unit in system.renewables if (unit.max_mw > unit.min_mw).any()}
    if not units:
        return None
    shares = _shares(grid, list(units))
    spread = pl.DataFrame({"unit": list(units)}).with_columns(bus=pl.lit(None, pl.Int64))
    sites = shares["unit", "bus"].vstack(spread).unique().sort("unit", "bus").with_row_index("site")
    sites = sites.with_columns(member=pl.format("{} at {}", "unit", pl.col("bus").fill_null(-1)))
    shares = shares.join(sites, ["unit", "bus"], nulls_equal=True)
    share = np.zeros((sites.height, system.horizon.periods))
    np.add.at(share, tuple(shares["site", "period"].to_numpy().T), shares["share"].to_numpy())
    lower = share * np.array([units[name].min_mw for name in sites["unit"]])
    max_mw = np.array([units[name].max_mw for name in sites["unit"]])
    takes_more = (sites["bus"].is_null() & sites["unit"].is_in(list(grid.guessed))).to_numpy()
    upper = np.maximum(share, takes_more[:, None]) * max_mw

    periods = list(grid.states)
    coords = [pd.RangeIndex(sites.height, name="site"), pd.Index(periods, name="period")]
    low, high = (xr.DataArray(bound[:, periods], coords) for bound in (lower, upper))
    power = model.add_variables(low, high, coords, name="renewable_site_mw")
    whole = renewable_mw.sel(renewable=list(units), period=periods)
    total = sum_by(power, "site", sites["unit"].to_list(), whole.indexes["renewable"])
    model.add_constraints(total - whole == 0, name="renewable_sites")

    labels = np.full(share.shape, -1)
    labels[:, periods] = power.labels.to_numpy()
    rows = [("site", name, units[unit].bus) for name, unit in sites["member", "unit"].rows()]
    members = pl.DataFrame(rows, MEMBER_SCHEMA, orient="row")
    members = members.with_columns(mw_per_unit=pl.lit(1.0), is_power=pl.lit(False))
    own = sites.select(pl.lit("site").alias("kind"), "member", "unit", "bus", share=pl.lit(1.0))
    states = {t: replace(s, connections=s.connections.vstack(own)) for t, s in grid.states.items()}
    order = np.array([crc32(name.encode()) / 2**32 for name in sites["member"]])
    costs = TIE_BREAK_PER_MWH * np.outer(
        np.maximum(order, takes_more), system.horizon.durations[periods]
    )
    return RenewableSites(
        sites,
        power,
        xr.DataArray((share * max_mw)[:, periods], coords),
        Injections(members, labels, lower, upper),
        replace(grid, states=states),
        (xr.DataArray(costs, coords) * power).sum(),
        float((costs * upper[:, periods]).sum()),
    )


def _shares(grid: Transmission, units: list[str]) -> pl.DataFrame:
    """Return each `unit`'s `share` by `bus` and `period`. With no connection, its bus is null."""
    names, share = pl.DataFrame({"member": units}), pl.col("share").fill_null(1)
    return pl.concat(
        names.join(state.connections.filter(kind="renewable"), "member", how="left").select(
            pl.col("member").alias("unit"),
            "bus",
            share / share.sum().over("member"),
            period=pl.lit(period, pl.Int64),
        )
        for period, state in grid.states.items()
    )
