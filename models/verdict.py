"""What a study of a cascade can claim once it has been solved and audited."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import polars as pl

from tailrace.models.audit import Audit
from tailrace.models.cascade import Cascade
from tailrace.models.refine import Outcome
from tailrace.models.result import Result
from tailrace.models.schedule import Schedule
from tailrace.models.solver import relative_gap
from tailrace.models.spec import SolverSpec
from tailrace.transforms.curves.physics import Plant
from tailrace.warehouse.schemas.results import RUN_PLANTS


def judge(outcome: Outcome, objective: float, maximised: bool, asked: SolverSpec) -> Result:
    """The verdict on an outcome that has a schedule."""
    true = outcome.best is not None and outcome.best.true
    return verdict(objective, outcome.headroom, true, maximised, asked)


def verdict(
    objective: float, headroom: float | None, true: bool, maximised: bool, asked: SolverSpec
) -> Result:
    """The status, bound and gap of a schedule, which is `true` if it passes the audit."""
    result = Result("feasible", objective=objective)
    if not true:
        message = "No schedule was reached that passes the audit; see the findings of this one."
        return replace(result, status="failed", message=message)
    if headroom is None or not np.isfinite(headroom):
        return replace(result, message="The schedule is true, but time ran out before any bound.")
    gap = relative_gap(objective, headroom)
    result = replace(result, gap=gap, bound=objective + headroom * (1 if maximised else -1))
    if gap <= asked.gap + 1e-9:
        return replace(result, status="optimal")
    message = f"The schedule is true, but its gap of {gap:.3%} is above the {asked.gap:.3%} asked."
    return replace(result, message=message)


def no_schedule(asked: SolverSpec) -> Result:
    message = f"No schedule was found within the time limit of {asked.time_limit:g} s."
    return Result("failed", message=message)


def with_audit(result: Result, audit: Audit, schedule: Schedule) -> Result:
    tables = {"hydro_schedule": audit.hydro, "unit_schedule": schedule.units}
    tables["findings"] = audit.findings
    if schedule.channels is not None:
        tables["channel_flows"] = schedule.channels
    return replace(
        result,
        tables={**result.tables, **tables},
        power_error_pct=audit.power_error_pct,
        violations=audit.violations,
    )


def unit_costs(cascade: Cascade, units: pl.DataFrame) -> float:
    """What the named units' starts, stops and idling cost."""
    total = 0.0
    by_unit = units.sort("start").partition_by("plant", "unit", as_dict=True)
    for plant in cascade.plants:
        for unit in plant.units:
            state = by_unit[plant.plant, unit.unit]["state"].to_numpy()
            initial = unit.rules.initial_mode or ("generating" if unit.initially_on else "off")
            before = np.r_[[initial], state[:-1]]
            entered, left = state[state != before], before[state != before]
            total += unit.start_cost * np.sum(entered == "generating")
            total += unit.stop_cost * np.sum(left == "generating")
            for mode in unit.rules.modes:
                total += mode.start_cost * np.sum(entered == mode.mode)
                total += mode.cost_per_h * cascade.horizon.hours * np.sum(state == mode.mode)
    return float(total)


def plants_frame(plants: Iterable[Plant], limits: pl.DataFrame) -> pl.DataFrame:
    """Rows of `run_plants`."""
    targets = dict(limits.filter(rule="end volume")["plant", "value"].rows())
    copied = ("plant", "name", "downstream", "travel_hours", "capacity_mw", "initial_volume_hm3")
    return RUN_PLANTS.from_rows(
        [
            {name: getattr(plant, name) for name in (*copied, "volume_min_hm3", "volume_max_hm3")}
            | {
                "drowned_by": plant.downstream if plant.tailrace.drowned and plant.units else None,
                "units": len(plant.units),
                "end_volume_hm3": targets.get(plant.plant),
            }
            for plant in plants
        ]
    )
