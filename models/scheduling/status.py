"""The status of a run, and the bound and gap that it may claim."""

from dataclasses import replace

import numpy as np

from tailrace.models.audit.cascade import Audit
from tailrace.models.case.keys import SolverSpec
from tailrace.models.case.result import Result
from tailrace.models.case.schedule import Schedule
from tailrace.models.scheduling.refinement import Outcome
from tailrace.models.solve.solution import relative_gap


def make_result(
    objective: float,
    absolute_gap: float | None,
    asked: SolverSpec,
    *,
    maximised: bool,
    passes_audit: bool,
    other_gap: float = 0.0,
) -> Result:
    """Return the status, bound and gap of a solution. Every study with a bound gets them here.

    `other_gap` is the largest relative gap among the study's other solutions, such as the points of
    a frontier. The status is `optimal` only if that is within the gap asked for too.
    """
    if not passes_audit:
        message = "No schedule was found that passes the audit. See the findings of this one."
        return Result("failed", objective=objective, message=message)
    if absolute_gap is None or not np.isfinite(absolute_gap):
        message = "The schedule passes the audit, but time ran out before a bound was found."
        return Result("feasible", objective=objective, message=message)
    gap = relative_gap(objective, absolute_gap)
    bound = objective + absolute_gap * (1 if maximised else -1)
    result = Result("optimal", objective=objective, bound=bound, gap=gap)
    if (widest := max(gap, other_gap)) <= asked.gap + 1e-9:
        return result
    whose = "its gap" if widest == gap else "the widest gap of the frontier"
    cause = f"{whose} is {widest:.3%}, above the {asked.gap:.3%} asked for"
    if np.isinf(widest):
        cause = "time ran out before every point of the frontier had a plan and a bound"
    return replace(
        result, status="feasible", message=f"The schedule passes the audit, but {cause}."
    )


def result_of(outcome: Outcome, objective: float, maximised: bool, asked: SolverSpec) -> Result:
    """Return the status, bound and gap of an outcome whose schedule has this objective."""
    passes = outcome.best is not None and outcome.best.passes_audit
    gap = outcome.absolute_gap
    return make_result(objective, gap, asked, maximised=maximised, passes_audit=passes)


def no_schedule(asked: SolverSpec) -> Result:
    """Return the result of a search that ended with no schedule and no proof of infeasibility."""
    message = f"No schedule was found within the time limit of {asked.time_limit:g} s."
    return Result("failed", message=message)


def with_audit(result: Result, audit: Audit, schedule: Schedule | None = None) -> Result:
    """Return a result with the audit's figures and findings, and the rows of the schedule."""
    tables = {"hydro_schedule": audit.hydro, "findings": audit.findings}
    if schedule:
        tables["unit_schedule"] = schedule.units
    if schedule and schedule.channels is not None:
        tables["channel_flows"] = schedule.channels
    result = replace(result, power_error_pct=audit.power_error_pct, violations=audit.violations)
    return result.with_tables(tables)
