"""From a system's tables to the power system that is modelled and audited."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from tailrace.aliases import Floats, Tables
from tailrace.errors import InputError, suggest
from tailrace.models.case.grid import Area, Grid, Line, PowerLimit, Renewable, Term, Tier
from tailrace.models.case.horizon import Horizon
from tailrace.models.setup.cascade import Setup
from tailrace.models.setup.thermal import ThermalSpec, thermal_units
from tailrace.transforms.curves.physics import Point

SPINNING = "spinning reserve"


def set_up_grid(
    tables: Tables,
    horizon: Horizon,
    hydro: Setup | None,
    thermal: Mapping[str, ThermalSpec],
    deficit_cost: float | None = None,
    spinning_reserve_pct: float = 0.0,
) -> Grid:
    grid = Grid(horizon, _demand(tables, horizon))

    def bus_of(named: str | None, what: str) -> str:
        if len(grid.buses) > 1 and named is None:
            raise InputError(f"{what} has no bus, and the system has {len(grid.buses)}")
        if named is not None and named not in grid.buses:
            raise InputError(
                f"{what} is at '{named}', which is no bus.{suggest(named, grid.buses)}"
            )
        return grid.bus(named)

    plants = hydro.cascade.plants if hydro else ()
    for plant in plants:
        for unit in plant.units:
            bus_of(unit.rules.bus or plant.bus, f"plant {plant.label}")
    for channel in hydro.cascade.channels if hydro else ():
        bus_of(channel.bus if channel.mw_per_m3s else grid.bus(None), f"channel {channel.channel}")
    renewables = [
        replace(each, bus=bus_of(each.bus or None, f"renewable {each.unit}"))
        for each in (*_renewables(tables["renewables"], horizon), *_left_out(hydro, grid.notes))
    ]
    grid = replace(
        grid,
        lines=tuple(_lines(tables["lines"])),
        thermal=thermal_units(tables, horizon, thermal, bus_of),
        renewables=tuple(renewables),
        tiers=tuple(_tiers(tables["deficit_tiers"], grid.demand_mw, deficit_cost)),
    )
    chosen = frozenset(plant.plant for plant in plants)
    areas = list(_areas(tables, grid, chosen))
    if spinning_reserve_pct:
        up, none = (
            spinning_reserve_pct / 100 * sum(grid.demand_mw.values()),
            np.zeros(horizon.periods),
        )
        units = frozenset(unit.unit for unit in grid.thermal)
        areas.append(Area(SPINNING, chosen, units, up + none, none, none))
    return replace(grid, areas=tuple(areas), limits=tuple(_limits(tables, grid, chosen)))


def _demand(tables: Tables, horizon: Horizon) -> dict[str, Floats]:
    """A system with no `buses` has one for each zone of its demand."""
    series = {
        zone: rows for (zone,), rows in tables["demand"].partition_by("zone", as_dict=True).items()
    }
    constant = dict(tables["buses"]["bus", "demand_mw"].rows()) or dict.fromkeys(series, 0.0)
    for zone in series.keys() - constant:
        raise InputError(f"demand has the zone '{zone}', which is no bus.{suggest(zone, constant)}")
    if not series and not any(constant.values()):
        raise InputError("the system has no demand; give a `demand` table, or demand_mw in `buses`")
    return {
        bus: load + horizon.mean(series[bus], "power_mw", f"the demand of {bus}")
        if bus in series
        else np.full(horizon.periods, load)
        for bus, load in constant.items()
    }


def _lines(table: pl.DataFrame) -> Iterator[Line]:
    limits = pl.col("forward_mw", "backward_mw").fill_null(np.inf)
    return (
        Line(**row) for row in table.select(*Line.__annotations__).with_columns(limits).to_dicts()
    )


def _renewables(table: pl.DataFrame, horizon: Horizon) -> Iterator[Renewable]:
    for (unit,), rows in table.sort("start").group_by("unit", maintain_order=True):
        least, most = (
            horizon.mean(rows, column, f"the output of renewable {unit}")
            for column in ("must_take_mw", "available_mw")
        )
        yield Renewable(str(unit), rows["bus"][0] or "", rows["kind"][0], least, most)


def _left_out(hydro: Setup | None, notes: list[str]) -> Iterator[Renewable]:
    """A plant that the study leaves out offers the power of its last known release."""
    if hydro is None:
        return
    river = replace(hydro.river, notes=[])
    others = [p for p in river.plants.values() if p.plant not in hydro.cascade.position and p.units]
    for plant in others:
        resting = Point(plant.initial_volume_hm3 or plant.volume_max_hm3)
        flow = np.minimum(river.left_out_m3s(plant, 0), plant.max_turbined_m3s(resting))
        power = plant.power_mw(replace(resting, turbined_m3s=flow)).clip(0)
        yield Renewable(f"hydro {plant.plant}", plant.bus or "", "other", 0 * power, power)
    if others:
        notes.append(f"The {len(others)} plants left out offer the power of their last releases.")


def _tiers(table: pl.DataFrame, demand: Mapping[str, Floats], cost: float | None) -> Iterator[Tier]:
    for bus, load in demand.items():
        own = table.filter(bus=bus)
        rows = (own if own.height else table.filter(pl.col("bus").is_null()))[
            "share_pct", "cost_per_mwh"
        ].rows()
        for share, price in rows if cost is None else [(100, cost)]:
            if load.max() > 0:
                yield Tier(bus, share / 100 * load.clip(0), price)


def _dated(horizon: Horizon, rows: pl.DataFrame, column: str, none: float, upper: bool) -> Floats:
    """The tightest of the rows that touch each period."""
    values, tighter = np.full(horizon.periods, none), np.minimum if upper else np.maximum
    for begin, end, value in horizon.spans(rows).drop_nulls(column)["begin", "end", column].rows():
        touched = horizon.touched(begin, end)
        values[touched] = tighter(values[touched], value)
    return values


def _areas(tables: Tables, grid: Grid, plants: frozenset[str]) -> Iterator[Area]:
    reserves, rules, horizon = tables["reserves"], tables["min_units"], grid.horizon
    for name in dict.fromkeys([*reserves["area"], *rules["area"]]):
        members, own = tables["area_members"].filter(area=name), reserves.filter(area=name)
        hydro, thermal = (frozenset(members.filter(kind=k)["member"]) for k in ("hydro", "thermal"))
        if members.is_empty():
            hydro, thermal = plants, frozenset(unit.unit for unit in grid.thermal)
        if not hydro <= plants:
            grid.notes.append(f"Area {name} has plants that are left out, so its rules are too.")
            continue
        up, down = (_dated(horizon, own, column, 0.0, False) for column in ("up_mw", "down_mw"))
        least, levels = np.zeros(horizon.periods), rules.filter(area=name).sort("from_demand_mw")
        for bus, level, count in levels["bus", "from_demand_mw", "units_on"].rows():
            load = grid.demand_mw[bus] if bus else sum(grid.demand_mw.values())
            least[load >= level] = count
        counted, soft = bool(levels["condensers_count"].any()), bool(own["soft"].any())
        yield Area(name, hydro, thermal, up, down, least, counted, soft)


def _limits(tables: Tables, grid: Grid, plants: frozenset[str]) -> Iterator[PowerLimit]:
    horizon, dropped = grid.horizon, 0
    all_terms = tables["power_limit_terms"].partition_by("limit_id", as_dict=True)
    for (name, soft), rows in tables["power_limits"].group_by(
        "limit_id", "soft", maintain_order=True
    ):
        own = all_terms.get((name,), tables["power_limit_terms"].clear())
        terms = tuple(Term(*row) for row in own["kind", "member", "bus", "factor"].rows())
        lower = _dated(horizon, rows, "lower_mw", -np.inf, upper=False)
        upper = _dated(horizon, rows, "upper_mw", np.inf, upper=True)
        if any(term.kind == "hydro" and term.member not in plants for term in terms):
            dropped += 1
        elif np.isfinite([lower, upper]).any():
            yield PowerLimit(str(name), terms, lower, upper, bool(soft))
    if dropped:
        grid.notes.append(
            f"{dropped} limits on power involve plants that are left out, and are too."
        )
