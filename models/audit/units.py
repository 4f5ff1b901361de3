"""Replay each named unit: its state, its starts, and its flow and power at the exact head."""

import numpy as np
import polars as pl

from tailrace.models.audit.findings import Findings
from tailrace.models.cascade import Cascade
from tailrace.transforms.curves.physics import Plant, Unit
from tailrace.transforms.curves.tailrace import Floats


def check_units(
    findings: Findings,
    cascade: Cascade,
    plant: Plant,
    rows: pl.DataFrame,
    unit_rows: pl.DataFrame,
    head_m: Floats,
) -> None:
    """`rows` is the plant's schedule with exact power; `unit_rows` is sorted by unit and time."""
    periods = findings.horizon.periods
    names = unit_rows["unit"].to_numpy()[::periods].tolist()
    flow, power, state = (
        unit_rows[column].to_numpy().reshape(-1, periods)
        for column in ("turbined_m3s", "power_mw", "state")
    )
    on = state == "generating"
    for rule, each, total, measure in (
        ("sum of the units' flows", flow, "turbined_m3s", "m³/s"),
        ("sum of the units' power", power, "power_mw", "MW"),
        ("number of units on", on, "units_on", "units"),
    ):
        findings.check(plant.plant, rule, abs(each.sum(axis=0) - rows[total].to_numpy()), measure)

    turbined = rows["turbined_m3s"].to_numpy()
    mw_per_m3s = rows["exact_power_mw"].to_numpy() / np.where(turbined > 0, turbined, 1)
    for unit in plant.units:
        place = names.index(unit.unit)
        available = cascade.available(plant.plant, unit.unit)
        findings.check(plant.plant, "maintenance", on[place] & ~available, "units", unit.unit)
        exact = flow[place] * mw_per_m3s
        _check_unit(findings, plant, unit, on[place], flow[place], exact, head_m)


def _check_unit(
    findings: Findings,
    plant: Plant,
    unit: Unit,
    on: np.ndarray,
    flow_m3s: Floats,
    exact_mw: Floats,
    head_m: Floats,
) -> None:
    starts = np.count_nonzero(on & ~np.r_[unit.initially_on, on[:-1]])
    for rule, excess, measure in (
        ("flow through a unit that is off", abs(flow_m3s) * ~on, "m³/s"),
        ("unit's greatest flow", flow_m3s - plant.turbine_limit_m3s(unit, head_m), "m³/s"),
        ("unit's least flow", (unit.flow_min_m3s - flow_m3s) * on, "m³/s"),
        ("generator's limit", exact_mw - unit.power_max_mw, "MW"),
        ("unit's least power", (unit.power_min_mw - exact_mw) * on, "MW"),
        ("limit on starts", 0 if unit.max_starts is None else starts - unit.max_starts, "starts"),
    ):
        findings.check(plant.plant, rule, excess, measure, unit.unit)
