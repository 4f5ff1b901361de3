"""The audit of a policy's trajectories on the study's own case, by which methods are compared."""

import polars as pl

from tailrace.models.audit.cascade import Audit
from tailrace.models.audit.trajectories import MonthlyCase, audit_months
from tailrace.models.studies.long_term.setup import Setup


def audit_trajectories(setup: Setup, rows: pl.DataFrame) -> Audit:
    case = setup.case
    monthly = MonthlyCase(
        case.months,
        case.plants,
        case.receivers,
        case.fixed_downstream_levels_m,
        case.limits,
        case.demand_mw,
        dict(zip(setup.scenarios, setup.test_m3s.T, strict=True)),
        setup.uncertain,
    )
    return audit_months(monthly, rows)
