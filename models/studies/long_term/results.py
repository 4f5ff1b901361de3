"""The result rows and the status of a long-term run."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from time import perf_counter

import numpy as np
import polars as pl

from tailrace.aliases import Floats, Row, Tables
from tailrace.models.audit.cascade import Audit
from tailrace.models.case.result import Result, figures_frame
from tailrace.models.studies.long_term.audit import audit_trajectories
from tailrace.models.studies.long_term.keys import LongTermKeys
from tailrace.models.studies.long_term.min_storage import (
    ROUNDING_HM3,
    min_storage,
    with_end_volumes,
)
from tailrace.models.studies.long_term.model import Case
from tailrace.models.studies.long_term.setup import Setup
from tailrace.models.studies.long_term.simulation import Simulation
from tailrace.warehouse.schemas.long_term import POLICIES
from tailrace.warehouse.schemas.results import FINDINGS


@dataclass(frozen=True, eq=False)
class Evaluation:
    """One method's results on the test inflows: its row of `policies`, audit and other tables."""

    row: Row
    audit: Audit
    tables: Tables


def evaluate(setup: Setup, simulation: Simulation, tables: Tables, began: float) -> Evaluation:
    """Audit a simulation, and cost it from the exact power. Its method started at time `began`."""
    audit = audit_trajectories(setup, _trajectory_rows(setup, simulation))
    supply = _supply_rows(setup.case, audit.hydro)
    years = supply.group_by("scenario", maintain_order=True).agg(
        pl.sum("cost"),
        hydro_mw=pl.col("hydro_mw").dot("hours") / pl.sum("hours"),
        deficit_mwh=pl.col("deficit_mw").dot("hours"),
    )
    costs = years["cost"].to_numpy() + simulation.water_cost + simulation.penalty
    row = {
        "cost": costs.mean(),
        "thermal_cost": years["cost"].mean(),
        "water_cost": simulation.water_cost.mean(),
        "penalty": simulation.penalty.mean(),
        "worst_cost": costs.max(),
        "hydro_mw": years["hydro_mw"].mean(),
        "deficit_mwh": years["deficit_mwh"].mean(),
        "violations": audit.violations,
        "power_error_pct": audit.power_error_pct,
        "seconds": perf_counter() - began,
    }
    return Evaluation(row, audit, {**tables, "trajectories": audit.hydro, "monthly_supply": supply})


def _trajectory_rows(setup: Setup, simulation: Simulation) -> pl.DataFrame:
    case, stages = setup.case, simulation.stages
    volumes = dict(zip(case.reservoirs, simulation.volumes_hm3[1:].swapaxes(0, 1), strict=True))
    index = case.months.frame.drop("period").join(
        pl.DataFrame({"scenario": setup.scenarios}), how="cross", maintain_order="left_right"
    )
    return pl.concat(
        index.with_columns(
            plant=pl.lit(plant.plant),
            turbined_m3s=np.ravel([stage.points[n].turbined_m3s for stage in stages]),
            spilled_m3s=np.ravel([stage.points[n].spilled_m3s for stage in stages]),
            volume_hm3=volumes[n].ravel() if n in volumes else float(plant.volume_max_hm3),
            power_mw=np.ravel([stage.power_mw[n] for stage in stages]),
        )
        for n, plant in enumerate(case.plants)
    )


def _supply_rows(case: Case, hydro: pl.DataFrame) -> pl.DataFrame:
    rows = hydro.group_by("scenario", "start", "hours", maintain_order=True).agg(
        hydro_mw=pl.sum("exact_power_mw")
    )
    demand = np.resize(case.demand_mw, rows.height)
    residual = np.maximum(demand - rows["hydro_mw"].to_numpy(), 0)
    deficit = np.maximum(residual - case.thermal_capacity_mw, 0)
    return rows.with_columns(
        demand_mw=demand,
        thermal_mw=residual - deficit,
        deficit_mw=deficit,
        # A rounding error must not reach the next step of the merit order.
        marginal_cost=case.thermal.marginal(residual - 1e-3) * (residual > 1e-3),
        cost=pl.col("hours") * case.thermal.cost(residual),
    )


def run_result(
    keys: LongTermKeys, evaluations: Mapping[str, Evaluation], chosen: str, trained: bool
) -> Result:
    """Return the tables of all methods, with the objective and the status of the chosen one.

    No method proves a bound. DP is optimal on its grid, unless NDP shows the grid to be too coarse.
    """
    row, audit, currency = evaluations[chosen].row, evaluations[chosen].audit, keys.thermal.currency
    figures = [
        ("mean hydro generation", row["hydro_mw"], "MW"),
        ("thermal cost", row["thermal_cost"], currency),
        ("value of the water used", row["water_cost"], currency),
    ]
    rows = [own.row | {"method": m, "chosen": m == chosen} for m, own in evaluations.items()]
    tables = {
        POLICIES.name: POLICIES.from_rows(rows),
        "hydro_schedule": audit.hydro,
        "findings": audit.findings,
        "run_figures": figures_frame(figures),
    }
    for name in evaluations[chosen].tables:
        tables[name] = pl.concat(
            own.tables[name].with_columns(method=pl.lit(method))
            for method, own in evaluations.items()
            if name in own.tables
        )
    result = Result(
        "feasible",
        tables,
        objective=row["thermal_cost"] + row["water_cost"],
        power_error_pct=audit.power_error_pct,
        violations=audit.violations,
    )
    if audit.violations:
        message = "No policy meets every hard limit; see the findings."
        return replace(result, status="failed", message=message)
    if not trained:
        return replace(result, message="A stored policy was simulated; nothing was optimised.")
    if "dp" not in evaluations:
        return replace(result, message="NDP proves no bound, and there is no DP to compare with.")
    excess = (evaluations["dp"].row["cost"] - row["cost"]) / (abs(row["cost"]) or 1)
    if excess > keys.solver.gap and keys.train_years is None:
        message = f"NDP costs {excess:.2%} less than DP, whose grid is too coarse to confirm it."
        return replace(result, message=message)
    return replace(result, status="optimal")


def infeasible_result(case: Case, inflow_m3s: Floats) -> Result | None:
    """Return an infeasible result if known inflows provably cannot meet the hard limits."""
    _, shortfall = min_storage(case, with_end_volumes(case.hard_bounds), inflow_m3s)
    if (amount := float(shortfall.max())) <= ROUNDING_HM3:
        return None
    # A shortage also shows upstream of the plant that causes it, so the last plant is named.
    plant = case.plants[np.flatnonzero(shortfall.max(axis=0) >= amount - ROUNDING_HM3)[-1]]
    finding = {
        "kind": "conflict",
        "remedy": 1,
        "plant": plant.plant,
        "rule": "minimum outflow or end volume",
        "start": case.months.start,
        "hours": case.hours.sum(),
        "amount": amount,
        "measure": "hm³",
    }
    message = (
        f"The river down to plant {plant.label} needs {amount:,.1f} hm³ more water to meet its "
        "minimum outflows, minimum volumes and end volumes."
    )
    return Result("infeasible", {"findings": FINDINGS.from_rows([finding])}, message=message)
