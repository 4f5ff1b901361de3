"""The model of a commitment study."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from linopy import LinearExpression, Model

from tailrace.models.components.future_cost import add_water_cost
from tailrace.models.components.hydro import Hydro, add_hydro
from tailrace.models.components.power_system import PowerSystem, add_power_system
from tailrace.models.scheduling.refinement import allow_min_slack
from tailrace.models.solve.algebra import new_model
from tailrace.models.solve.solution import Solution
from tailrace.models.solve.solver import Solver
from tailrace.models.studies.commitment.keys import Case

# When power is worthless, this price per MWh of water turbined for nothing makes a plant spill
# instead, and claim all that its turbines do give.
IDLE_FLOW_PRICE = 0.01


@dataclass(frozen=True, eq=False)
class Built:
    """`cost` is the study's objective, and `water_cost` its part that looks beyond the horizon."""

    model: Model
    hydro: Hydro | None
    system: PowerSystem
    cost: LinearExpression
    water_cost: LinearExpression | None
    min_slack: Solution | None


def build_model(case: Case, solver: Solver, group: bool = True, elastic: bool = False) -> Built:
    """minimise  thermal costs + deficit + hydro units' costs + the value of the water used

    `solver` finds the slack that the cascade's soft limits need, while the model is still small.
    """
    model, hydro, least = new_model(), None, None
    if case.hydro:
        hydro = add_hydro(model, case.hydro.cascade, group)
        least = allow_min_slack(model, hydro, solver)
    system = add_power_system(model, case.grid, hydro, elastic)
    cost, penalty, water = system.cost, system.penalty, None
    if case.hydro and hydro:
        cascade = hydro.cascade
        water = add_water_cost(model, hydro.water, case.hydro.water_value_per_hm3, case.hydro.cuts)
        cost += water + hydro.units.cost
        max_value_per_hm3 = _usual_price(case) * float(cascade.mwh_per_hm3.max())
        penalty += hydro.penalty(max(max_value_per_hm3, case.hydro.max_value_per_hm3, 1))
        water_mw = cascade.by_plant(1.2 * cascade.mw_per_m3s) * hydro.water.turbined_m3s
        penalty += IDLE_FLOW_PRICE * (water_mw - hydro.production.power_mw).sum()
    model.add_objective(cost + penalty)
    return Built(model, hydro, system, cost, water, least)


def add_capacity_rows(built: Built, uncertain: Sequence[str] = ()) -> np.ndarray:
    """Σ most · on + hydro + renewables + deficit ≥ demand, and with no hydro, + reserve.

    The other rows imply this, but HiGHS finds its cuts on a row of binaries. Renewables count at
    their limits, unless `uncertain`. Returns the labels.
    """
    system, grid = built.system, built.system.grid
    if system.thermal is None:
        return np.empty(0)
    on = system.thermal.commitment.on
    capacity = (on.labels.copy(data=[unit.max_mw for unit in grid.thermal]) * on).sum("unit")
    supply = capacity + system.balance.deficit_mw.sum("bus")
    needed = sum(grid.demand_mw.values(), np.zeros(grid.horizon.periods))
    needed -= sum(each.max_mw for each in grid.renewables if each.unit not in uncertain)
    if uncertain and system.renewable_mw is not None:
        supply += system.renewable_mw.sel(renewable=list(uncertain)).sum("renewable")
    if built.hydro:
        generating = [plant.plant for plant in built.hydro.cascade.plants if plant.units]
        supply += built.hydro.production.power_mw.sel(plant=generating).sum("plant")
    else:
        needed += np.max([0 * needed, *(a.up_mw for a in grid.areas if not a.soft)], axis=0)
    least = xr.DataArray(needed, [grid.horizon.index])
    return built.model.add_constraints(supply >= least, name="capacity").labels.to_numpy()


def _usual_price(case: Case) -> float:
    """The thermal fleet's mean cost of a MWh at full load."""
    units = case.grid.thermal
    capacity = sum(unit.max_mw.sum() for unit in units)
    total = sum(np.sum(unit.hourly_cost(unit.max_mw) * unit.available) for unit in units)
    return max(float(total / capacity) if capacity else 0, 100.0)
