"""Replay a thermal unit: its limits, ramps and times, and what it costs."""

import numpy as np

from tailrace.aliases import Floats, Mask
from tailrace.models.audit.findings import Findings, cut_short
from tailrace.models.case.grid import Thermal


def check_thermal(findings: Findings, unit: Thermal, on: Mask, power_mw: Floats) -> Floats:
    """Returns the upward reserve that the unit can offer in each period."""
    step, so_far = findings.horizon.hours, unit.initial_hours
    was_on, stays_on = np.r_[unit.initially_on, on[:-1]], np.r_[on[1:], True]
    initial = np.nan if unit.initial_power_mw is None else unit.initial_power_mw
    before = np.r_[initial, power_mw[:-1]]
    steady = on & was_on & ~np.isnan(before)
    ceilings = {
        "greatest power": unit.max_mw * on,
        "ramp up": np.where(steady, before + unit.ramp_up_mw, np.inf),
        "start ramp": np.where(on & ~was_on, unit.startup_limit_mw, np.inf),
        "stop ramp": np.where(on & ~stays_on, unit.shutdown_limit_mw, np.inf),
    }
    # An outage may end a spell that began before the study, but no other.
    excused = ~unit.available & (np.cumsum(on & ~was_on) == 0)
    too_soon = np.zeros(len(on))
    too_soon[0] = unit.initially_on and not on[0] and not unit.may_stop_at_once
    for rule, excess, measure in (
        *((rule, power_mw - ceiling, "MW") for rule, ceiling in ceilings.items()),
        ("least power", unit.min_mw * on - power_mw, "MW"),
        ("ramp down", np.where(steady, before - unit.ramp_down_mw - power_mw, 0), "MW"),
        ("stop ramp from the initial power", too_soon, "units"),
        ("outage", on & ~unit.available, "units"),
        ("must run", unit.must_run & ~on, "units"),
        (
            "minimum up time",
            cut_short(on, unit.initially_on, so_far, unit.min_up_hours, step) * ~excused,
            "h",
        ),
        (
            "minimum down time",
            cut_short(~on, not unit.initially_on, so_far, unit.min_down_hours, step),
            "h",
        ),
    ):
        findings.check(unit.unit, f"thermal unit's {rule}", excess, measure, unit.unit)
    return np.asarray((np.min([*ceilings.values()], axis=0) - power_mw).clip(0))


def thermal_cost(unit: Thermal, on: Mask, power_mw: Floats, step: float) -> Floats:
    """What each period costs, with the start or stop at its beginning."""
    cost = step * unit.hourly_cost(power_mw) * on
    off_hours = np.inf if unit.initial_hours is None else unit.initial_hours
    for period, (was, now) in enumerate(zip(np.r_[unit.initially_on, on], on, strict=False)):
        if now and not was:
            reached = [price for hours, price in unit.start_costs if hours <= off_hours + 1e-9]
            cost[period] += reached[-1] if reached else unit.start_costs[0][1]
        elif was and not now:
            cost[period] += unit.stop_cost
            off_hours = 0
        off_hours += step
    return cost
