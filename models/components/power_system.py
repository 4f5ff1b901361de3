"""A whole power system in a model: thermal units, renewables, the network and its security."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from linopy import LinearExpression, Model, Variable

from tailrace.models.case.grid import Grid
from tailrace.models.case.indexing import labelled
from tailrace.models.components.hydro import Hydro
from tailrace.models.components.network import Balance, add_balance, add_lines
from tailrace.models.components.security import Slack, Source, add_areas, add_power_limits
from tailrace.models.components.thermal import Thermals, add_thermal
from tailrace.models.components.unit_power import needs_unit_power
from tailrace.models.solve.algebra import sum_by

# A soft limit gives way just before demand does, and long after any unit would have run for it.
SHARE_OF_DEFICIT_COST = 0.9
TIMES_DEAREST_UNIT = 10.0


@dataclass(frozen=True, eq=False)
class PowerSystem:
    grid: Grid
    thermal: Thermals | None
    renewable_mw: Variable | None
    line_mw: Variable | None
    balance: Balance
    slacks: list[Slack]

    @property
    def cost(self) -> LinearExpression:
        deficit = self.balance.deficit_cost
        return deficit + self.thermal.cost if self.thermal else deficit

    def slack_mwh(self, soft: bool) -> LinearExpression:
        """All the slack on the soft limits, or all on the hard ones and the balance."""
        balance = (self.balance.short_mw + self.balance.surplus_mw).sum()
        parts = ((slack.variable * (1.0 * (slack.soft == soft))).sum() for slack in self.slacks)
        return self.grid.horizon.hours * sum(parts, (0 if soft else 1) * balance)

    @property
    def penalty(self) -> LinearExpression:
        """The price of slack, which is no part of a study's objective."""
        grid = self.grid
        dearest = max(
            (float(np.max(u.hourly_cost(u.max_mw) / u.max_mw.clip(1))) for u in grid.thermal),
            default=0,
        )
        deficit = min((tier.cost_per_mwh for tier in grid.tiers), default=0)
        price = SHARE_OF_DEFICIT_COST * deficit or TIMES_DEAREST_UNIT * max(dearest, 1000)
        return price * self.slack_mwh(soft=True)


def add_power_system(
    model: Model, grid: Grid, hydro: Hydro | None, elastic: bool = False
) -> PowerSystem:
    sources = _hydro_sources(grid, hydro) if hydro else []
    thermal = renewable = None
    if grid.thermal:
        in_reserve = {name for area in grid.areas if area.up_mw.any() for name in area.thermal}
        thermal = add_thermal(model, grid.horizon, grid.thermal, in_reserve)
        members = [(unit.unit, unit.bus) for unit in grid.thermal]
        sources.append(Source(thermal.power_mw, "unit", "thermal", members))
    if grid.renewables:
        coords = [labelled("renewable", (r.unit for r in grid.renewables)), grid.horizon.index]
        least = xr.DataArray([each.min_mw for each in grid.renewables], coords)
        most = xr.DataArray([each.max_mw for each in grid.renewables], coords)
        renewable = model.add_variables(least, most, coords, name="renewable_mw")
        members = [(each.unit, each.bus) for each in grid.renewables]
        sources.append(Source(renewable, "renewable", "renewable", members))

    injections = [
        sum_by(source.variable, source.dim, [m and m[1] for m in source.members], grid.buses)
        for source in sources
    ]
    for draw in hydro.consumption() if hydro else ():
        buses, dim = [grid.bus(bus) for bus in draw.buses], str(draw.mw_each.dims[0])
        injections.append(sum_by(draw.variable, dim, buses, grid.buses, -draw.mw_each))
    flow = add_lines(model, grid)
    balance = add_balance(model, grid, injections, flow, elastic)
    if flow is not None:
        sources.append(Source(flow, "line", "line", [(line.line, None) for line in grid.lines]))
    slacks = add_areas(model, grid, hydro, thermal, elastic)
    slacks += add_power_limits(model, grid, sources, thermal, elastic)
    return PowerSystem(grid, thermal, renewable, flow, balance, slacks)


def _hydro_sources(grid: Grid, hydro: Hydro) -> list[Source]:
    """A plant's power as a whole where it all reaches one bus, and else band by band."""
    production = hydro.production
    plants = [
        None
        if needs_unit_power(p) or not p.units
        else (p.plant, grid.bus(p.units[0].rules.bus or p.bus))
        for p in hydro.cascade.plants
    ]
    sources = [Source(production.power_mw, "plant", "hydro", plants)]
    if each := production.unit_power:
        bands = [(b.plant.plant, grid.bus(b.unit.rules.bus or b.plant.bus)) for b in each.bands]
        sources.append(Source(each.power_mw, "band", "hydro", bands))
    return sources
