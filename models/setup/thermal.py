"""The thermal units of a study, with their limits and costs in each period."""

from collections.abc import Callable, Mapping

import numpy as np

from tailrace.aliases import Floats, Row, Tables
from tailrace.errors import InputError, StudyError, did_you_mean
from tailrace.models.case.grid import ThermalUnit
from tailrace.models.case.horizon import Horizon
from tailrace.models.case.indexing import shifted
from tailrace.models.case.keys import Amount, Spec, optional

# The columns of `thermal_units` that `thermal_limits` may change, and those used as they are.
DATED_COLUMNS = ("power_min_mw", "power_max_mw", "cost_per_mwh")
COPIED_COLUMNS = (
    *("unit", "name", "bus", "cost_per_h", "curve", "stop_cost", "min_up_hours", "min_down_hours"),
    *("initially_on", "initial_hours", "exclusive"),
)


class ThermalSpec(Spec):
    """The keys of one thermal unit, under `[thermal.ID]`."""

    initially_on: bool | None = optional("Whether the unit is on just before the study starts")
    initial_hours: Amount | None = optional("The time that the unit has been on or off, in hours")
    initial_power_mw: Amount | None = optional("The unit's power just before the study, in MW")
    must_run: bool | None = optional("Whether the unit must be on whenever it is available")
    power_max_mw: Amount | None = optional(
        "The unit's maximum power in MW; 0 takes it out of service"
    )
    cost_per_mwh: Amount | None = optional("The unit's variable cost, per MWh")


def thermal_units(
    tables: Tables,
    horizon: Horizon,
    specs: Mapping[str, ThermalSpec],
    bus_of: Callable[[str | None, str], str],
) -> tuple[ThermalUnit, ...]:
    """Return the system's thermal units, with the dated limits and the study's keys applied."""
    names = tables["thermal_units"]["unit"].to_list()
    for name in specs.keys() - names:
        cause = f"there is no thermal unit '{name}'.{did_you_mean(name, names)}"
        raise StudyError(cause, ("thermal", name))
    dated = horizon.spans(tables["thermal_limits"]).rows_by_key("unit", named=True)
    curves = tables["thermal_costs"].sort("power_mw").rows_by_key("unit", named=True)
    starts = tables["thermal_start_costs"].sort("off_hours").rows_by_key("unit", named=True)
    units = []
    for row in tables["thermal_units"].iter_rows(named=True):
        name = row["unit"]
        stated = specs.get(name, ThermalSpec()).model_dump(exclude_none=True)
        if stated.get("initially_on", row["initially_on"]) != row["initially_on"]:
            row |= {"initial_hours": None, "initial_power_mw": None}
        row |= stated
        series = {column: np.full(horizon.periods, float(row[column])) for column in DATED_COLUMNS}
        for change in dated.get(name, []):
            periods = horizon.overlapping(change["begin"], change["end"])
            for column in (c for c in DATED_COLUMNS if change[c] is not None and c not in stated):
                series[column][periods] = change[column]
        row |= {
            "bus": bus_of(row["bus"], f"thermal unit {name}"),
            "curve": tuple((p["power_mw"], p["cost_per_h"]) for p in curves.get(name, [])),
            "start_costs": tuple((p["off_hours"], p["cost"]) for p in starts.get(name, [])),
        }
        units.append(_thermal_unit(row, horizon, *series.values()))
    return tuple(units)


def _thermal_unit(
    row: Row, horizon: Horizon, min_mw: Floats, max_mw: Floats, cost: Floats
) -> ThermalUnit:
    """Build a unit. Where its power limits change faster than its ramp, the ramp is widened."""
    available = (max_mw > 0) & (min_mw <= max_mw)
    min_mw, max_mw = min_mw * available, max_mw * available
    ramp_up, ramp_down, start_ramp, stop_ramp = (
        np.inf if row[name] is None else row[name]
        for name in ("ramp_up_mw_per_h", "ramp_down_mw_per_h", "start_ramp_mw", "stop_ramp_mw")
    )
    ramp_up, ramp_down = ramp_up * horizon.hours, ramp_down * horizon.hours
    startup = min_mw + ramp_up if row["start_ramp_mw"] is None else np.maximum(start_ramp, min_mw)
    shutdown = min_mw + ramp_down if row["stop_ramp_mw"] is None else np.maximum(stop_ramp, min_mw)
    on, power = row["initially_on"], row["initial_power_mw"]
    power = float(np.clip(power, min_mw[0], max_mw[0])) if on and power is not None else None
    # A unit must be able to stop for an outage, so the period before one has no shutdown limit.
    shutdown = np.where(shifted(available, -1, True), shutdown, np.inf)
    forced_off = horizon.within_min_time(row["min_down_hours"], row["initial_hours"]) & (not on)
    start_costs = row["start_costs"] or ((0.0, row["start_cost"]),)
    if np.any(np.diff([cost for _, cost in start_costs]) < 0):
        raise InputError(f"the start cost of thermal unit {row['unit']} falls with its time off")
    return ThermalUnit(
        available=available,
        min_mw=min_mw,
        max_mw=max_mw,
        ramp_up_mw=np.maximum(ramp_up, min_mw - shifted(min_mw, 1, min_mw[0])),
        ramp_down_mw=np.maximum(ramp_down, shifted(max_mw, 1, max_mw[0]) - max_mw),
        startup_limit_mw=np.minimum(startup, max_mw),
        shutdown_limit_mw=np.minimum(shutdown, max_mw),
        cost_per_mwh=cost,
        start_costs=start_costs,
        must_run=row["must_run"] & available & ~forced_off,
        initial_power_mw=power,
        may_stop_at_once=power is None or power <= shutdown[0] + 1e-9 or not available[0],
        **{name: row[name] for name in COPIED_COLUMNS},
    )
