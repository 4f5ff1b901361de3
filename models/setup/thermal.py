"""A system's thermal units, period by period."""

from collections.abc import Callable, Mapping

import numpy as np
import polars as pl

from tailrace.aliases import Floats, Row, Tables
from tailrace.errors import InputError, StudyError, suggest
from tailrace.models.case.grid import Thermal
from tailrace.models.case.horizon import Horizon
from tailrace.models.case.indexing import shifted
from tailrace.models.case.keys import Amount, Spec, optional

DATED = ("power_min_mw", "power_max_mw", "cost_per_mwh")
COPIED = (
    *("unit", "name", "bus", "cost_per_h", "curve", "stop_cost", "min_up_hours", "min_down_hours"),
    *("initially_on", "initial_hours", "exclusive"),
)


class ThermalSpec(Spec):
    """`[thermal.ID]`"""

    initially_on: bool | None = optional("Whether it is on just before the start")
    initial_hours: Amount | None = optional("How long it has been so")
    initial_power_mw: Amount | None = optional("Its power then")
    must_run: bool | None = optional("Whether it is on whenever it is available")
    power_max_mw: Amount | None = optional("Its greatest power; 0 takes it out of service")
    cost_per_mwh: Amount | None = optional("The cost of each MWh")


def thermal_units(
    tables: Tables,
    horizon: Horizon,
    specs: Mapping[str, ThermalSpec],
    bus_of: Callable[[str | None, str], str],
) -> tuple[Thermal, ...]:
    names = tables["thermal_units"]["unit"].to_list()
    for name in specs.keys() - names:
        cause = f"there is no thermal unit '{name}'.{suggest(name, names)}"
        raise StudyError(cause, ("thermal", name))
    dated = _by_unit(horizon.spans(tables["thermal_limits"]))
    curves = _by_unit(tables["thermal_costs"].sort("power_mw"))
    starts = _by_unit(tables["thermal_start_costs"].sort("off_hours"))
    units = []
    for row in tables["thermal_units"].iter_rows(named=True):
        name = row["unit"]
        stated = specs.get(name, ThermalSpec()).model_dump(exclude_none=True)
        if stated.get("initially_on", row["initially_on"]) != row["initially_on"]:
            row |= {"initial_hours": None, "initial_power_mw": None}
        row |= stated
        series = {column: np.full(horizon.periods, float(row[column])) for column in DATED}
        for change in dated.get(name, []):
            for column in (c for c in DATED if change[c] is not None and c not in stated):
                series[column][horizon.touched(change["begin"], change["end"])] = change[column]
        row |= {
            "bus": bus_of(row["bus"], f"thermal unit {name}"),
            "curve": tuple((p["power_mw"], p["cost_per_h"]) for p in curves.get(name, [])),
            "start_costs": tuple((p["off_hours"], p["cost"]) for p in starts.get(name, [])),
        }
        units.append(_unit(row, horizon, *series.values()))
    return tuple(units)


def _unit(row: Row, horizon: Horizon, least: Floats, most: Floats, cost: Floats) -> Thermal:
    """Where the data's own limits move faster than a unit may ramp, the limits prevail."""
    available = (most > 0) & (least <= most)
    least, most = least * available, most * available
    rise, fall, first, last = (
        np.inf if row[name] is None else row[name]
        for name in ("ramp_up_mw_per_h", "ramp_down_mw_per_h", "start_ramp_mw", "stop_ramp_mw")
    )
    rise, fall = rise * horizon.hours, fall * horizon.hours
    startup_limit_mw = least + rise if row["start_ramp_mw"] is None else np.maximum(first, least)
    shutdown_limit_mw = least + fall if row["stop_ramp_mw"] is None else np.maximum(last, least)
    on, power = row["initially_on"], row["initial_power_mw"]
    power = float(np.clip(power, least[0], most[0])) if on and power is not None else None
    # No ramp may keep a unit from stopping for an outage, so the last period before one is free.
    shutdown_limit_mw = np.where(shifted(available, -1, True), shutdown_limit_mw, np.inf)
    held_off = horizon.held(row["min_down_hours"], row["initial_hours"]) & (not on)
    start_costs = row["start_costs"] or ((0.0, row["start_cost"]),)
    if np.any(np.diff([cost for _, cost in start_costs]) < 0):
        raise InputError(f"the start cost of thermal unit {row['unit']} falls with its time off")
    return Thermal(
        available=available,
        min_mw=least,
        max_mw=most,
        ramp_up_mw=np.maximum(rise, least - shifted(least, 1, least[0])),
        ramp_down_mw=np.maximum(fall, shifted(most, 1, most[0]) - most),
        startup_limit_mw=np.minimum(startup_limit_mw, most),
        shutdown_limit_mw=np.minimum(shutdown_limit_mw, most),
        cost_per_mwh=cost,
        start_costs=start_costs,
        must_run=row["must_run"] & available & ~held_off,
        initial_power_mw=power,
        may_stop_at_once=power is None or power <= shutdown_limit_mw[0] + 1e-9 or not available[0],
        **{name: row[name] for name in COPIED},
    )


def _by_unit(table: pl.DataFrame) -> dict[str, list[Row]]:
    rows: dict[str, list[Row]] = {}
    for row in table.iter_rows(named=True):
        rows.setdefault(row["unit"], []).append(row)
    return rows
