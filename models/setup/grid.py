"""The power system of a study, built from the system's tables."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from tailrace.aliases import Floats, Tables
from tailrace.errors import InputError, did_you_mean
from tailrace.models.case.grid import (
    ControlArea,
    DeficitTier,
    Grid,
    PowerLimit,
    PowerLimitTerm,
    Renewable,
)
from tailrace.models.case.horizon import Horizon
from tailrace.models.setup.cascade import Setup
from tailrace.models.setup.contracts import set_up_contracts
from tailrace.models.setup.lines import set_up_lines
from tailrace.models.setup.thermal import ThermalSpec, thermal_units
from tailrace.models.setup.transmission import (
    in_zonal_periods,
    set_up_transmission,
    with_grid_loads,
)
from tailrace.transforms.curves.physics import Point


def set_up_grid(
    tables: Tables,
    horizon: Horizon,
    hydro: Setup | None,
    thermal: Mapping[str, ThermalSpec],
    deficit_cost: float | None = None,
    with_contracts: bool = False,
    with_transmission: bool = False,
) -> Grid:
    """Return the power system around the plants of `hydro`.

    `deficit_cost` replaces the system's deficit tiers.
    """
    grid = Grid(horizon, _demand(tables, horizon))
    if with_transmission:
        transmission = set_up_transmission(tables, horizon, grid.buses, grid.notes)
        demand = with_grid_loads(grid.demand_mw, transmission)
        grid = replace(grid, demand_mw=demand, transmission=transmission)
    elif tables["grid_intervals"].height:
        grid.notes.append(
            'The system\'s grid is not used, only its zones. A commitment study with grid = "full" '
            "uses it."
        )

    def bus_of(named: str | None, label: str) -> str:
        if len(grid.buses) > 1 and named is None:
            raise InputError(f"{label} has no bus, but the system has {len(grid.buses)} buses")
        if named is not None and named not in grid.buses:
            hint = did_you_mean(named, grid.buses)
            raise InputError(f"{label} is at '{named}', which is not a bus.{hint}")
        return grid.bus(named)

    plants = hydro.cascade.plants if hydro else ()
    for plant in plants:
        for unit in plant.units:
            bus_of(unit.rules.bus or plant.bus, f"plant {plant.label}")
    for channel in hydro.cascade.channels if hydro else ():
        bus_of(channel.bus if channel.mw_per_m3s else grid.bus(None), f"channel {channel.channel}")
    offers = [*_renewables(tables["renewables"], horizon), *_left_out_plants(hydro, grid.notes)]
    renewables = [replace(u, bus=bus_of(u.bus or None, f"renewable {u.unit}")) for u in offers]
    grid = replace(
        grid,
        lines=tuple(set_up_lines(tables["lines"])),
        thermal=thermal_units(tables, horizon, thermal, bus_of, grid.notes),
        renewables=tuple(renewables),
        tiers=tuple(_deficit_tiers(tables["deficit_tiers"], grid.demand_mw, deficit_cost)),
    )
    if with_contracts:
        contracts = set_up_contracts(tables["power_contracts"], horizon, grid.notes)
        grid = replace(grid, contracts=tuple(contracts))
    elif count := tables["power_contracts"]["contract"].n_unique():
        grid.notes.append(
            f"The deck's {count} contracts, and the limits on power that involve them, are not "
            'used. They count with horizon = "deck" or grid = "full".'
        )
    chosen = frozenset(plant.plant for plant in plants)
    areas = tuple(_areas(tables, grid, chosen))
    limits = (in_zonal_periods(limit, grid) for limit in _power_limits(tables, grid, chosen))
    return replace(grid, areas=areas, limits=tuple(limits))


def _demand(tables: Tables, horizon: Horizon) -> dict[str, Floats]:
    """Return the demand by bus. A system with no `buses` has a bus for each zone of `demand`."""
    series = {
        zone: rows for (zone,), rows in tables["demand"].partition_by("zone", as_dict=True).items()
    }
    constant = dict(tables["buses"]["bus", "demand_mw"].rows()) or dict.fromkeys(series, 0.0)
    for zone in series.keys() - constant:
        hint = did_you_mean(zone, constant)
        raise InputError(f"the zone '{zone}' of `demand` is not a bus.{hint}")
    if not series and not any(constant.values()):
        raise InputError("the system has no demand; give a `demand` table, or demand_mw in `buses`")
    return {
        bus: load + horizon.mean(series[bus], "power_mw", f"the demand of {bus}")
        if bus in series
        else np.full(horizon.periods, load)
        for bus, load in constant.items()
    }


def _renewables(table: pl.DataFrame, horizon: Horizon) -> Iterator[Renewable]:
    for (unit,), rows in table.sort("start").group_by("unit", maintain_order=True):
        min_mw, max_mw = (
            horizon.mean(rows, column, f"the output of renewable {unit}")
            for column in ("must_take_mw", "available_mw")
        )
        yield Renewable(str(unit), rows["bus"][0] or "", rows["kind"][0], min_mw, max_mw)


def _left_out_plants(hydro: Setup | None, notes: list[str]) -> Iterator[Renewable]:
    """Yield each plant left out as a renewable, up to the power of its last known outflow."""
    if hydro is None:
        return
    river = replace(hydro.river, notes=[])
    others = [p for p in river.plants.values() if p.plant not in hydro.cascade.position and p.units]
    for plant in others:
        initial = Point(plant.initial_volume_hm3 or plant.volume_max_hm3)
        flow = np.minimum(river.left_out_outflow_m3s(plant, 0), plant.max_turbined_m3s(initial))
        power = plant.power_mw(replace(initial, turbined_m3s=flow)).clip(0)
        yield Renewable(f"hydro {plant.plant}", plant.bus or "", "other", 0 * power, power)
    if others:
        notes.append(f"The {len(others)} plants left out offer the power of their last releases.")


def _deficit_tiers(
    table: pl.DataFrame, demand: Mapping[str, Floats], cost: float | None
) -> Iterator[DeficitTier]:
    """Yield each bus's own tiers, or else the system's. A given `cost` replaces them all."""
    for bus, load in demand.items():
        own = table.filter(bus=bus)
        tiers = own if own.height else table.filter(pl.col("bus").is_null())
        rows = tiers["share_pct", "cost_per_mwh"].rows()
        for share, price in rows if cost is None else [(100, cost)]:
            if load.max() > 0:
                yield DeficitTier(bus, share / 100 * load.clip(0), price)


def _tightest(
    horizon: Horizon, rows: pl.DataFrame, column: str, default: float, upper: bool
) -> Floats:
    """Return the tightest bound among the rows that overlap each period, or else `default`."""
    values, tighter = np.full(horizon.periods, default), np.minimum if upper else np.maximum
    for begin, end, value in horizon.spans(rows).drop_nulls(column)["begin", "end", column].rows():
        periods = horizon.overlapping(begin, end)
        values[periods] = tighter(values[periods], value)
    return values


def _areas(tables: Tables, grid: Grid, plants: frozenset[str]) -> Iterator[ControlArea]:
    reserves, rules, horizon = tables["reserves"], tables["min_units"], grid.horizon
    for name in dict.fromkeys([*reserves["area"], *rules["area"]]):
        members, own = tables["area_members"].filter(area=name), reserves.filter(area=name)
        hydro, thermal = (frozenset(members.filter(kind=k)["member"]) for k in ("hydro", "thermal"))
        if members.is_empty():
            hydro, thermal = plants, frozenset(unit.unit for unit in grid.thermal)
        if not hydro <= plants:
            grid.notes.append(f"Area {name} is ignored, because some of its plants are left out.")
            continue
        up, down = (_tightest(horizon, own, column, 0.0, False) for column in ("up_mw", "down_mw"))
        levels = rules.filter(area=name).sort("from_demand_mw")
        min_units = np.zeros(horizon.periods)
        for bus, level, count in levels["bus", "from_demand_mw", "units_on"].rows():
            load = grid.demand_mw[bus] if bus else sum(grid.demand_mw.values())
            min_units[load >= level] = count
        counted, soft = bool(levels["condensers_count"].any()), bool(own["soft"].any())
        yield ControlArea(name, hydro, thermal, up, down, min_units, counted, soft)


def _power_limits(tables: Tables, grid: Grid, plants: frozenset[str]) -> Iterator[PowerLimit]:
    horizon, dropped = grid.horizon, 0
    all_terms = tables["power_limit_terms"].partition_by("limit_id", as_dict=True)
    limits = tables["power_limits"].group_by("limit_id", "soft", maintain_order=True)
    for (name, soft), rows in limits:
        own = all_terms.get((name,), tables["power_limit_terms"].clear())
        terms = tuple(PowerLimitTerm(*row) for row in own["kind", "member", "bus", "factor"].rows())
        lower = _tightest(horizon, rows, "lower_mw", -np.inf, upper=False)
        upper = _tightest(horizon, rows, "upper_mw", np.inf, upper=True)
        if not grid.contracts and any(term.kind == "contract" for term in terms):
            continue
        if any(term.kind == "hydro" and term.member not in plants for term in terms):
            dropped += 1
        elif np.isfinite([lower, upper]).any():
            yield PowerLimit(str(name), terms, lower, upper, bool(soft))
    if dropped:
        grid.notes.append(f"{dropped} limits on power are ignored: they involve plants left out.")
