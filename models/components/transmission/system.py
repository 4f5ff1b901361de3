"""The link between a power system's variables and its grid."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import polars as pl
from linopy import Model

from tailrace.models.case.grid import Grid
from tailrace.models.components.hydro import HydroModel
from tailrace.models.components.network import PowerBalance
from tailrace.models.components.power_limits import PowerVariable
from tailrace.models.components.transmission.from_lines import grid_of_lines
from tailrace.models.components.transmission.injections import Injections
from tailrace.models.components.transmission.model import TransmissionModel, add_transmission
from tailrace.models.components.transmission.renewables import add_renewable_sites

UNIT_SCHEMA = pl.Schema(
    {"member": pl.String, "unit": pl.String, "zone": pl.String, "capacity_mw": pl.Float64}
)


def add_network(
    model: Model,
    system: Grid,
    hydro: HydroModel | None,
    powers: Sequence[PowerVariable],
    balance: PowerBalance,
) -> TransmissionModel | None:
    """Add the system's grid, or its lines through shift factors. Return None if it has neither.

    The limits of a grid are soft, and those of lines are hard.
    """
    grid = grid_of_lines(system) if system.uses_shift_factors else system.transmission
    if grid is None:
        return None
    parts, sites, soft = list[Injections](), None, grid is system.transmission
    for power in powers:
        if soft and power.kind == "renewable":
            sites = add_renewable_sites(model, system, grid, power.variable)
        if sites and power.kind == "renewable":
            split, grid = set(sites.sites["unit"]), sites.grid
            others = [None if each and each[0] in split else each for each in power.members]
            parts += [sites.injections, *_of_power(system, hydro, replace(power, members=others))]
        else:
            parts += _of_power(system, hydro, power)
    parts += _of_loads(system, hydro) if hydro else ()
    if balance.shed_mw is not None:
        tiers = [(tier.bus, tier.bus) for tier in system.tiers]
        # No load is shed to meet a soft limit, so deficit does not count as a way to meet one.
        parts.append(Injections.of(balance.shed_mw, "deficit", tiers, limits=(0, 0)))
    units = [
        (plant.plant, unit.unit, system.bus(unit.rules.bus or plant.bus), unit.power_max_mw)
        for plant in (hydro.cascade.plants if hydro else ())
        for unit in plant.units
    ]
    hydro_units = pl.DataFrame(units, UNIT_SCHEMA, orient="row")
    network = add_transmission(model, system, grid, Injections.joined(parts), hydro_units, soft)
    return replace(network, sites=sites)


def _of_power(system: Grid, hydro: HydroModel | None, power: PowerVariable) -> list[Injections]:
    variable, kind, members = power.variable, power.kind, power.members

    if kind == "line":
        lines = [line for line in system.lines if not line.has_reactance]
        ends = {-1: [(k.line, k.from_bus) for k in lines], 1: [(k.line, k.to_bus) for k in lines]}
        flows = (Injections.of(variable, kind, own, sign) for sign, own in ends.items())
        return list(flows) if system.uses_shift_factors else []
    if kind == "contract":
        return [Injections.of(variable, kind, members, [each.sign for each in system.contracts])]
    max_mw = np.array(np.inf)
    if kind == "thermal":
        max_mw = variable.upper.to_numpy()
    elif kind == "hydro" and hydro:
        capacity = {plant.plant: plant.capacity_mw for plant in hydro.cascade.plants}
        max_mw = np.array([[capacity[member[0]] if member else 0] for member in members])
    return [Injections.of(variable, kind, members, limits=(0, max_mw))]


def _of_loads(system: Grid, hydro: HydroModel) -> Iterator[Injections]:
    """Yield what the pumps and the idling units draw."""
    for load in hydro.loads():
        is_pump = "channel" in load.variable.dims
        plants = [group.plant.plant for group in hydro.units.groups]
        ids = list(load.variable.indexes["channel"]) if is_pump else plants
        members = list(zip(ids, map(system.bus, load.buses), strict=True))
        kind = "pump" if is_pump else "hydro"
        yield Injections.of(load.variable, kind, members, -load.mw_per_unit, is_power=False)
