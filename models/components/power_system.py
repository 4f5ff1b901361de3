"""The model of a whole power system: thermal units, renewables, network, reserves and limits."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from linopy import LinearExpression, Model, Variable

from tailrace.aliases import Floats
from tailrace.models.case.grid import Grid
from tailrace.models.case.indexing import labelled
from tailrace.models.components.contracts import ContractsModel, add_contracts
from tailrace.models.components.hydro import HydroModel
from tailrace.models.components.network import PowerBalance, add_lines, add_power_balance
from tailrace.models.components.power_limits import PowerVariable, add_power_limits
from tailrace.models.components.reserves import add_reserves
from tailrace.models.components.slack import RequirementSlack
from tailrace.models.components.thermal import ThermalModel, add_thermal
from tailrace.models.components.transmission.model import TransmissionModel
from tailrace.models.components.transmission.system import add_network
from tailrace.models.components.unit_power import needs_unit_power
from tailrace.models.solve.algebra import sum_by
from tailrace.models.solve.solution import Solution

# The penalty on a MWh of slack on a soft limit, as a share of the lowest deficit cost. Above 1,
# load would be shed to meet a soft limit. Far below 1, slack would replace expensive units.
SHARE_OF_DEFICIT_COST = 0.9
# With no deficit cost, the penalty is this multiple of the highest thermal cost. A smaller multiple
# lets slack replace a start, and a larger one makes the LP badly scaled.
TIMES_MAX_THERMAL_COST = 10.0


@dataclass(frozen=True, eq=False)
class PowerSystemModel:
    """The parts of a power system's model. A part that the system does not have is None."""

    grid: Grid
    thermal: ThermalModel | None
    renewable_mw: Variable | None
    line_mw: Variable | None
    balance: PowerBalance
    slacks: list[RequirementSlack]
    contracts: ContractsModel | None = None
    network: TransmissionModel | None = None

    @property
    def cost(self) -> LinearExpression:
        """The cost of the deficit, of the thermal units and of the contracts."""
        parts = (part.cost for part in (self.thermal, self.contracts) if part)
        return sum(parts, self.balance.deficit_cost)

    @property
    def has_soft_limits(self) -> bool:
        return bool(self.grid.transmission) or any(slack.soft.any() for slack in self.slacks)

    @property
    def slack_variables(self) -> list[Variable]:
        """The slack of the requirements, and of the grid's limits."""
        of_grid = [self.network.limits.slack_mwh] if self.network else []
        return [*(slack.variable for slack in self.slacks), *of_grid]

    def prices(self, lp: Solution) -> Floats:
        """Return the marginal price by bus and period.

        A zone with a grid has the mean of its buses' prices by load, or NaN if it has no load.
        """
        grid, constraints = self.grid, self.balance.deficit_mw.model.constraints
        prices = np.zeros((len(grid.buses), grid.horizon.periods))
        if "power_balance" in constraints:
            duals = lp.dual(constraints["power_balance"]).transpose("bus", "period")
            prices = duals.to_numpy() / grid.horizon.durations
        if network := self.network:
            for period, by_bus in network.bus_prices(lp).items():
                prices[:, period] = network.zone_means(period, by_bus, len(grid.buses))
        return prices + 0.0

    def thermal_prices(self, lp: Solution) -> Floats:
        """Return what the balances and the grid's limits pay for a MWh, by thermal unit."""
        buses = self.grid.buses.get_indexer([unit.bus for unit in self.grid.thermal])
        prices: Floats = self.prices(lp)[buses]
        if self.network:
            for period, values in self.network.marginal_values(lp, "thermal").items():
                prices[:, period] = values
        return prices

    @property
    def soft_slack_mwh(self) -> LinearExpression:
        """The total slack of the soft limits."""
        hours = self.grid.horizon.weights
        parts = ((slack.variable * (slack.soft * hours)).sum() for slack in self.slacks)
        total = sum(parts, 0 * self.balance.deficit_cost)
        return total + self.network.limits.slack_mwh.sum() if self.network else total

    @property
    def penalty(self) -> LinearExpression:
        """The penalty on the slack of the soft limits, which a study's objective leaves out."""
        grid = self.grid
        max_thermal_cost = max(
            (float(np.max(u.hourly_cost(u.max_mw) / u.max_mw.clip(1))) for u in grid.thermal),
            default=0,
        )
        fallback = TIMES_MAX_THERMAL_COST * max(max_thermal_cost, 1000)
        deficit_cost = min((tier.cost_per_mwh for tier in grid.tiers), default=0)
        penalty = (SHARE_OF_DEFICIT_COST * deficit_cost or fallback) * self.soft_slack_mwh
        sites = self.network.sites if self.network else None
        return penalty + sites.penalty if sites else penalty


def add_power_system(model: Model, grid: Grid, hydro: HydroModel | None) -> PowerSystemModel:
    """Add a power system around `hydro`."""
    powers = _hydro_powers(grid, hydro) if hydro else []
    thermal = renewable = None
    if grid.thermal:
        in_reserve = {name for area in grid.areas if area.up_mw.any() for name in area.thermal}
        thermal = add_thermal(model, grid.horizon, grid.thermal, in_reserve)
        members = [(unit.unit, unit.bus) for unit in grid.thermal]
        powers.append(PowerVariable(thermal.power_mw, "unit", "thermal", members))
    if grid.renewables:
        renewable = _add_renewables(model, grid)
        members = [(unit.unit, unit.bus) for unit in grid.renewables]
        powers.append(PowerVariable(renewable, "renewable", "renewable", members))

    injections = [sum_by(power.variable, power.dim, power.buses, grid.buses) for power in powers]
    for load in hydro.loads() if hydro else ():
        buses, dim = [grid.bus(bus) for bus in load.buses], str(load.mw_per_unit.dims[0])
        injections.append(sum_by(load.variable, dim, buses, grid.buses, -load.mw_per_unit))
    contracts = add_contracts(model, grid) if grid.contracts else None
    if contracts:
        injections.append(contracts.injection_mw)
        ends = [(each.contract, each.bus) for each in grid.contracts]
        powers.append(PowerVariable(contracts.power_mw, "contract", "contract", ends))
    lines = tuple(k for k in grid.lines if not (grid.uses_shift_factors and k.has_reactance))
    flow = add_lines(model, replace(grid, lines=lines))
    balance = add_power_balance(model, replace(grid, lines=lines), injections, flow)
    if flow is not None:
        powers.append(PowerVariable(flow, "line", "line", [(k.line, None) for k in lines]))
    network = add_network(model, grid, hydro, powers, balance)
    slacks = add_reserves(model, grid, hydro, thermal, renewable)
    slacks += add_power_limits(model, grid, powers, thermal)
    return PowerSystemModel(grid, thermal, renewable, flow, balance, slacks, contracts, network)


def _add_renewables(model: Model, grid: Grid) -> Variable:
    """Add the renewable generation, which may be curtailed down to its must-take power.

        min_mw[t] ≤ power[t] ≤ max_mw[t]

    Source: Viviescas 2019, eq. 3.60. The lower limit is added here.
    """
    coords = [labelled("renewable", (unit.unit for unit in grid.renewables)), grid.horizon.index]
    min_mw = xr.DataArray([unit.min_mw for unit in grid.renewables], coords)
    max_mw = xr.DataArray([unit.max_mw for unit in grid.renewables], coords)
    return model.add_variables(min_mw, max_mw, coords, name="renewable_mw")


def _hydro_powers(grid: Grid, hydro: HydroModel) -> list[PowerVariable]:
    """Return the hydro power: by band for the plants that need unit power, and else by plant."""
    production = hydro.production
    plants = [
        None
        if needs_unit_power(p) or not p.units
        else (p.plant, grid.bus(p.units[0].rules.bus or p.bus))
        for p in hydro.cascade.plants
    ]
    powers = [PowerVariable(production.power_mw, "plant", "hydro", plants)]
    if by_band := production.unit_power:
        bands = [(b.plant.plant, grid.bus(b.unit.rules.bus or b.plant.bus)) for b in by_band.bands]
        powers.append(PowerVariable(by_band.power_mw, "band", "hydro", bands))
    return powers
