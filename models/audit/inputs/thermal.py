"""The thermal units that are in force, with their limits and costs in each period."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from tailrace.aliases import Floats, Row, Tables
from tailrace.models.audit.inputs.series import grouped, intervals, overlaps
from tailrace.models.case.grid import ThermalUnit
from tailrace.models.case.horizon import Horizon

# The columns of `thermal_units` that a `ThermalUnit` has unchanged.
PLAIN_COLUMNS = (
    *("unit", "name", "cost_per_h", "stop_cost", "min_up_hours", "min_down_hours"),
    *("initially_on", "initial_hours", "exclusive"),
)


def thermal_units(keys: Row, tables: Tables, horizon: Horizon, bus: str) -> Iterator[ThermalUnit]:
    """Yield the system's thermal units. `bus` is that of a unit which names none."""
    changes = grouped(tables["thermal_limits"], "unit")
    curves = grouped(tables["thermal_costs"].sort("power_mw"), "unit")
    starts = grouped(tables["thermal_start_costs"].sort("off_hours"), "unit")
    for stored in tables["thermal_units"].to_dicts():
        name = stored["unit"]
        own = keys["thermal"].get(name, {})
        # The stored time and power belong to the stored state, and not to its opposite.
        if own.get("initially_on") == (not stored["initially_on"]):
            stored |= {"initial_hours": None, "initial_power_mw": None}
        row = stored | own
        min_mw, max_mw, cost = (
            _by_period(horizon, row[column], None if column in own else changes.get(name), column)
            for column in ("power_min_mw", "power_max_mw", "cost_per_mwh")
        )
        start_costs = starts[name]["off_hours", "cost"].rows() if name in starts else []
        yield ThermalUnit(
            **{column: row[column] for column in PLAIN_COLUMNS},
            **_operating_limits(row, horizon, min_mw, max_mw),
            bus=row["bus"] or bus,
            cost_per_mwh=cost,
            curve=tuple(curves[name]["power_mw", "cost_per_h"].rows() if name in curves else ()),
            start_costs=tuple(start_costs or [(0.0, row["start_cost"])]),
        )


def _by_period(horizon: Horizon, value: float, changes: pl.DataFrame | None, column: str) -> Floats:
    """Return a value in each period, after the rows of `thermal_limits` that touch the period."""
    values = np.full(horizon.periods, float(value))
    for begin, end, changed in [] if changes is None else intervals(horizon, changes, column):
        if not np.isnan(changed):
            values[overlaps(horizon, begin, end)] = changed
    return values


def _operating_limits(row: Row, horizon: Horizon, min_mw: Floats, max_mw: Floats) -> Row:
    """Return the fields of `ThermalUnit` that limit its power and its state.

    A ramp never keeps a unit from following its own power limits, or from stopping for an outage.
    A unit that must run still finishes a minimum down time that began before the study.
    """
    available = max_mw >= np.maximum(min_mw, np.finfo(float).tiny)
    min_mw, max_mw = np.where(available, [min_mw, max_mw], 0)
    up, down = (
        np.inf if row[name] is None else row[name] * horizon.hours
        for name in ("ramp_up_mw_per_h", "ramp_down_mw_per_h")
    )
    after_start, before_stop = (
        min_mw + ramp if row[name] is None else min_mw.clip(row[name])
        for name, ramp in (("start_ramp_mw", up), ("stop_ramp_mw", down))
    )
    before_stop[:-1][~available[1:]] = np.inf

    power, rest_hours = None, 0.0
    if row["initially_on"] and row["initial_power_mw"] is not None:
        power = float(min(max(row["initial_power_mw"], min_mw[0]), max_mw[0]))
    if not row["initially_on"] and row["initial_hours"] is not None:
        rest_hours = row["min_down_hours"] - row["initial_hours"]
    return {
        "available": available,
        "min_mw": min_mw,
        "max_mw": max_mw,
        "ramp_up_mw": np.diff(min_mw, prepend=min_mw[0]).clip(up),
        "ramp_down_mw": (-np.diff(max_mw, prepend=max_mw[0])).clip(down),
        "startup_limit_mw": np.minimum(after_start, max_mw),
        "shutdown_limit_mw": np.minimum(before_stop, max_mw),
        "must_run": available & row["must_run"] & (horizon.edges[:-1] >= rest_hours - 1e-9),
        "initial_power_mw": power,
        "may_stop_at_once": (power or 0) <= before_stop[0] + 1e-9,
    }
