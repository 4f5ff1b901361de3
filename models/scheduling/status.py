"""What a study of a cascade can claim once it has been solved and audited."""

from dataclasses import replace

import numpy as np

from tailrace.models.audit.cascade import Audit
from tailrace.models.case.keys import SolverSpec
from tailrace.models.case.result import Result
from tailrace.models.case.schedule import Schedule
from tailrace.models.scheduling.refinement import Outcome
from tailrace.models.solve.solution import relative_gap


def judge(outcome: Outcome, objective: float, maximised: bool, asked: SolverSpec) -> Result:
    """The verdict on an outcome that has a schedule."""
    true = outcome.best is not None and outcome.best.true
    return verdict(objective, outcome.absolute_gap, true, maximised, asked)


def verdict(
    objective: float, absolute_gap: float | None, true: bool, maximised: bool, asked: SolverSpec
) -> Result:
    """The status, bound and gap of a schedule, which is `true` if it passes the audit."""
    result = Result("feasible", objective=objective)
    if not true:
        message = "No schedule was reached that passes the audit; see the findings of this one."
        return replace(result, status="failed", message=message)
    if absolute_gap is None or not np.isfinite(absolute_gap):
        return replace(result, message="The schedule is true, but time ran out before any bound.")
    gap = relative_gap(objective, absolute_gap)
    result = replace(result, gap=gap, bound=objective + absolute_gap * (1 if maximised else -1))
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
