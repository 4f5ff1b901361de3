"""The final audit of a long-term study: the trajectories and the costs of each of its policies."""

from dataclasses import replace

import numpy as np
import polars as pl

from tailrace.aliases import Floats, Row
from tailrace.models.audit.final.hydro import check_plants
from tailrace.models.audit.final.record import RunAudit, has_schedule
from tailrace.models.audit.findings import TOLERANCES
from tailrace.models.audit.inputs.long_term import ThermalCost, monthly_case
from tailrace.models.audit.inputs.series import keys_of
from tailrace.models.audit.trajectories import MonthlyCase, audit_months
from tailrace.models.case.keys import Inputs, Study
from tailrace.models.case.result import Result


def audit_long_term(study: Study, inputs: Inputs, result: Result) -> Result:
    """Return the result after checking every policy. The chosen one gives the run's figures."""
    if not has_schedule(result):
        return result
    keys = keys_of(study)
    case, thermal, value_per_hm3 = monthly_case(keys, inputs)
    run = RunAudit(result, case.months)
    run.check_currency(keys["thermal"]["currency"])
    check_plants(run, [replace(plant, travel_hours=0.0) for plant in case.plants], case.limits)
    policies = run.table("policies")
    if (chosen := policies.filter("chosen").height) != 1:
        run.violation("one chosen policy", abs(chosen - 1), "rows")
    index = case.months.rows({"plant": [p.plant for p in case.plants]}, list(case.inflow_m3s))
    for policy in policies.to_dicts():
        method = policy["method"]
        if run.check_rows("trajectories", index.with_columns(method=pl.lit(method)), method=method):
            _check_policy(run, case, thermal, value_per_hm3, policy)
    return run.verdict()


def _check_policy(
    run: RunAudit, case: MonthlyCase, thermal: ThermalCost, value_per_hm3: Floats, policy: Row
) -> None:
    method = policy["method"]
    checked = audit_months(case, run.table("trajectories").filter(method=method))
    run.check_rows("trajectories", checked.hydro, method=method)

    # The audited rows are in the order of scenario, plant and month.
    shape, hours = (len(case.inflow_m3s), len(case.plants), -1), np.diff(case.months.edges)
    power, volume = (
        checked.hydro[c].to_numpy().reshape(shape) for c in ("exact_power_mw", "volume_hm3")
    )
    supply = _supply(case, thermal, power.sum(axis=1))
    rows = case.months.rows({"method": [method]}, list(case.inflow_m3s), **supply)
    run.check_rows("monthly_supply", rows, method=method)
    thermal_cost = supply["cost"].sum(axis=1).mean()
    drawn_hm3 = np.array([plant.initial_volume_hm3 for plant in case.plants]) - volume[..., -1]
    water_cost = (drawn_hm3 @ value_per_hm3).mean()
    row = {
        "method": method,
        "cost": thermal_cost + water_cost + policy["penalty"],
        "thermal_cost": thermal_cost,
        "water_cost": water_cost,
        "hydro_mw": (supply["hydro_mw"] @ hours).mean() / hours.sum(),
        "deficit_mwh": (supply["deficit_mw"] @ hours).mean(),
        "violations": checked.violations,
        "power_error_pct": checked.power_error_pct,
    }
    run.check_rows("policies", pl.DataFrame([row]), method=method)
    if not policy["chosen"]:
        return

    run.record(checked.findings.to_dicts())
    run.check_rows("hydro_schedule", checked.hydro)
    run.check_power_error(checked.power_error_pct)
    size = thermal_cost + (abs(drawn_hm3) @ abs(value_per_hm3)).mean()
    run.check_figures({"mean hydro generation": row["hydro_mw"]}, row["hydro_mw"], "MW")
    run.check_figures({"thermal cost": thermal_cost, "value of the water used": water_cost}, size)
    run.check_objective(thermal_cost + water_cost, size)


def _supply(case: MonthlyCase, thermal: ThermalCost, hydro_mw: Floats) -> dict[str, Floats]:
    """Return the columns of `monthly_supply`, by scenario and month."""
    left_mw = np.maximum(case.demand_mw - hydro_mw, 0)
    # Power within the tolerance of a step's end does not reach the next step.
    last_mw = left_mw - TOLERANCES["MW"]
    return {
        "demand_mw": np.broadcast_to(case.demand_mw, left_mw.shape),
        "hydro_mw": hydro_mw,
        "thermal_mw": np.minimum(left_mw, thermal.capacity_mw),
        "deficit_mw": np.maximum(left_mw - thermal.capacity_mw, 0),
        "marginal_cost": np.where(last_mw > 0, thermal.marginal(last_mw), 0),
        "cost": thermal.per_hour(left_mw) * np.diff(case.months.edges),
    }
