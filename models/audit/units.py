"""Replay each named unit: its states and times, and its flow and power at the exact head."""

import numpy as np
import polars as pl

from tailrace.aliases import Floats, Mask
from tailrace.models.audit.findings import Findings, cut_short
from tailrace.models.case.cascade import Cascade
from tailrace.transforms.curves.physics import HM3_PER_M3S_HOUR, Plant, Point, Unit


def exact_power_mw(plant: Plant, at: Point, unit_rows: pl.DataFrame) -> Floats:
    """Where units have curves, that of the flows as they were shared, not the best sharing's."""
    if not plant.depends_on_units_on:
        return plant.power_mw(at)
    head_m = plant.net_head_m(at)
    flows = ((u, unit_rows.filter(unit=u.unit)["turbined_m3s"].to_numpy()) for u in plant.units)
    powers = [plant.unit_power_mw(unit, flow, head_m) * (flow > 0) for unit, flow in flows]
    return np.asarray(np.sum(powers, axis=0))


def check_units(
    findings: Findings,
    cascade: Cascade,
    plant: Plant,
    rows: pl.DataFrame,
    unit_rows: pl.DataFrame,
    head_m: Floats,
) -> None:
    """`rows` is the plant's schedule; `unit_rows` is sorted by unit and time."""
    periods = findings.horizon.periods
    names = unit_rows["unit"].to_numpy()[::periods].tolist()
    flow, power, state = (
        unit_rows[column].to_numpy().reshape(-1, periods)
        for column in ("turbined_m3s", "power_mw", "state")
    )
    for rule, each, total, measure in (
        ("sum of the units' flows", flow, "turbined_m3s", "m³/s"),
        ("sum of the units' power", power, "power_mw", "MW"),
        ("number of units on", state == "generating", "units_on", "units"),
    ):
        findings.check(plant.plant, rule, abs(each.sum(axis=0) - rows[total].to_numpy()), measure)

    idle_m3s = np.zeros(periods)
    for unit in plant.units:
        place = names.index(unit.unit)
        exact = plant.unit_power_mw(unit, flow[place], head_m) * (flow[place] > 0)
        findings.claim(plant, power[place], exact, unit.unit)
        _check_output(
            findings, plant, unit, state[place] == "generating", flow[place], exact, head_m
        )
        available = cascade.available(plant.plant, unit.unit)
        idle_m3s += _check_states(findings, plant, unit, state[place], available)
    shortfall = (idle_m3s - rows["spilled_m3s"].to_numpy()) * (idle_m3s > 0)
    findings.check(plant.plant, "water for starts and idling", shortfall, "m³/s")


def _check_output(
    findings: Findings,
    plant: Plant,
    unit: Unit,
    on: Mask,
    flow_m3s: Floats,
    exact_mw: Floats,
    head_m: Floats,
) -> None:
    for rule, excess, measure in (
        ("flow through a unit that is off", abs(flow_m3s) * ~on, "m³/s"),
        ("unit's greatest flow", flow_m3s - plant.turbine_limit_m3s(unit, head_m), "m³/s"),
        ("unit's least flow", (unit.flow_min_m3s - flow_m3s) * on, "m³/s"),
        ("generator's limit", exact_mw - unit.power_max_mw, "MW"),
        ("unit's least power", (unit.power_min_mw - exact_mw) * on * (unit.power_min_mw > 0), "MW"),
        *(
            ("forbidden zone", np.minimum(exact_mw - low, high - exact_mw) * on, "MW")
            for low, high in unit.rules.forbidden_mw
        ),
    ):
        findings.check(plant.plant, rule, excess, measure, unit.unit)


def _check_states(
    findings: Findings, plant: Plant, unit: Unit, state: np.ndarray, available: Mask
) -> Floats:
    """Returns the water that the unit passes without generating."""
    rules, step = unit.rules, findings.horizon.hours
    modes = {mode.mode: mode for mode in rules.modes}
    initial = rules.initial_mode or ("generating" if unit.initially_on else "off")
    running = ~np.isin(state, ("off", "maintenance"))
    entered = running & (state != np.r_[[initial], state[:-1]])
    on, so_far = state == "generating", rules.initial_hours

    def check(rule: str, excess: Floats | Mask | int, measure: str) -> None:
        findings.check(plant.plant, rule, excess, measure, unit.unit)

    check("maintenance", running & ~available, "units")
    check("a state that the unit does not have", running & ~on & ~np.isin(state, [*modes]), "units")
    if unit.max_starts is not None:
        check("limit on starts", int(entered.sum()) - unit.max_starts, "starts")
    spells = [("minimum up time", "generating", rules.min_up_hours)]
    spells += [(f"minimum time as {name}", name, mode.min_hours) for name, mode in modes.items()]
    for rule, name, least in spells:
        # Maintenance may end a spell that began before the study, but no other.
        excused = ~available & (np.cumsum(entered) == 0)
        check(rule, cut_short(state == name, initial == name, so_far, least, step) * ~excused, "h")
    check(
        "minimum down time",
        cut_short(~on, not unit.initially_on, so_far, rules.min_down_hours, step),
        "h",
    )

    starting = entered & (state != "condenser")
    idling = sum((state == name) * mode.water_m3s for name, mode in modes.items())
    return np.asarray(starting * rules.start_water_hm3 / (HM3_PER_M3S_HOUR * step) + idling)
