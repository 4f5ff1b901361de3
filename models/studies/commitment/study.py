"""Hydrothermal unit commitment: the hydro units of Diniz, Silva and Saboia (2022) in the system of
Viviescas (2019, chapter 3)."""

from dataclasses import replace
from time import perf_counter
from typing import Literal

import polars as pl

from tailrace.models.audit.grid import GridAudit, audit_grid
from tailrace.models.case.keys import Extension, Inputs
from tailrace.models.case.result import Result, figures_frame, notes_frame
from tailrace.models.case.schedule import Schedule
from tailrace.models.components.hydro import add_hydro
from tailrace.models.results.dispatch import read_dispatch
from tailrace.models.results.schedule import read_schedule
from tailrace.models.results.tables import plants_frame, unit_costs
from tailrace.models.scheduling.infeasibility import SECONDS_PER_SOLVE, explain, find_remedies
from tailrace.models.scheduling.refinement import Refinement
from tailrace.models.scheduling.search import Search
from tailrace.models.scheduling.status import no_schedule, verdict, with_audit
from tailrace.models.solve.algebra import new_model
from tailrace.models.solve.solution import Solution
from tailrace.models.solve.solver import Solver, integer_labels
from tailrace.models.studies.commitment.keys import Case, PowerStudy
from tailrace.models.studies.commitment.model import Built, add_capacity_rows, build_model
from tailrace.models.studies.commitment.relaxation import SystemRelaxation
from tailrace.transforms.curves.physics import HM3_PER_M3S_HOUR

ENERGIES = ("demand", "hydro", "thermal", "renewable", "deficit")


class Commitment(PowerStudy):
    """The cheapest way to meet demand with every hydro and thermal unit."""

    kind: Literal["commitment"] = "commitment"

    def run(self, inputs: Inputs, extend: Extension | None = None) -> Result:
        began, solver = perf_counter(), Solver(self.solver.time_limit)
        case = self.case(inputs)
        built = build_model(case, solver, self.solver.group_units)
        if extend:
            extend(built.model)
        result = (
            self._hydrothermal(case, built, solver)
            if built.hydro
            else self._thermal(case, built, solver)
        )
        if result.status == "infeasible":
            result = self._explained(case, solver, extend)
        tables = {**result.tables, "run_notes": notes_frame([*case.notes, *ignored(inputs)])}
        if case.hydro:
            cascade = case.hydro.cascade
            tables["run_plants"] = plants_frame(cascade.plants, cascade.limits)
        return replace(
            result,
            tables=tables,
            currency=case.currency,
            build_seconds=perf_counter() - began - solver.seconds,
            solve_seconds=solver.seconds,
        )

    def _hydrothermal(self, case: Case, built: Built, solver: Solver) -> Result:
        assert built.hydro
        assert built.water_cost is not None
        cascade = built.hydro.cascade

        def replay(solution: Solution, schedule: Schedule) -> GridAudit:
            return audit_grid(case.grid, read_dispatch(built.system, solution), cascade, schedule)

        refinement = Refinement(
            built.model,
            built.hydro,
            built.cost,
            solver,
            self.solver.gap,
            lambda *found: replay(*found).findings,
            built.min_slack,
            SystemRelaxation.of(built.hydro, built.system, case.water_price),
        )
        outcome = refinement.run()
        if not (best := outcome.best):
            return Result("infeasible") if outcome.infeasible else no_schedule(self.solver)
        costs = {
            "hydro units' costs": unit_costs(cascade, best.schedule.units),
            "value of the water used": float(best.solution[built.water_cost]),
        }
        marginal = refinement.marginal(best)
        checked = replay(best.solution, best.schedule)
        result = self._result(
            case, built, checked, marginal, costs, outcome.absolute_gap, best.true
        )
        hydro = best.audit.hydro
        if marginal.status == "optimal":
            duals = marginal.dual(built.model.constraints["water_balance"]).transpose(
                "plant", "period"
            )
            values = -duals.to_numpy().ravel() / (HM3_PER_M3S_HOUR * cascade.horizon.hours)
            hydro = hydro.with_columns(water_value_per_hm3=values + 0.0)
        return with_audit(result, replace(best.audit, hydro=hydro), best.schedule)

    def _thermal(self, case: Case, built: Built, solver: Solver) -> Result:
        """With no hydro plant, nothing is nonlinear and one MILP will do."""
        implied = add_capacity_rows(built)
        found = Search(built.model, solver, built.cost, self.solver.gap, margin=1).run()
        if not found.found:
            return (
                Result("infeasible") if found.status == "infeasible" else no_schedule(self.solver)
            )
        commitments = found.hold(integer_labels(built.model), rounded=True)
        # An implied row must not take a share of the prices.
        fixed = solver.solve(
            built.model,
            relax=True,
            bounds=[commitments],
            without=implied,
            seconds=max(solver.remaining, 60),
        )
        best = fixed if fixed.status == "optimal" else found
        checked = audit_grid(case.grid, read_dispatch(built.system, best))
        violations = checked.findings.filter(kind="violation").height
        absolute_gap = max(best.objective - found.bound, 0.0)
        result = self._result(case, built, checked, fixed, {}, absolute_gap, not violations)
        tables = {**result.tables, "findings": checked.findings}
        return replace(result, tables=tables, violations=violations, power_error_pct=0.0)

    def _result(
        self,
        case: Case,
        built: Built,
        checked: GridAudit,
        marginal: Solution,
        hydro_costs: dict[str, float],
        absolute_gap: float | None,
        true: bool,
    ) -> Result:
        tables = dict(checked.tables)
        if marginal.status == "optimal":
            duals = marginal.dual(built.model.constraints["power_balance"]).transpose(
                "bus", "period"
            )
            prices = duals.to_numpy().ravel() / case.grid.horizon.hours
            tables["bus_schedule"] = tables["bus_schedule"].with_columns(price=prices + 0.0)
        costs = {
            "thermal cost": checked.thermal_cost,
            "cost of deficit": checked.deficit_cost,
        } | hydro_costs
        buses, renewables = tables["bus_schedule"], tables["renewable_schedule"]
        powers = {name: buses[f"{name}_mw"] for name in ENERGIES}
        figures = [
            (f"{name} energy", float(power.sum()) * case.grid.horizon.hours, "MWh")
            for name, power in (powers | {"curtailed": renewables["curtailed_mw"]}).items()
        ]
        figures += [(name, cost, case.currency or "money") for name, cost in costs.items()]
        tables["run_figures"] = figures_frame(figures)
        result = verdict(
            sum(costs.values()), absolute_gap, true, maximised=False, asked=self.solver
        )
        return replace(result, tables=tables)

    def _explained(self, case: Case, solver: Solver, extend: Extension | None) -> Result:
        """First the rivers alone; if they are at peace, the least that the power system lacks."""
        remedies, cascade = pl.DataFrame(), case.hydro.cascade if case.hydro else None
        if cascade:
            model = new_model()
            remedies = find_remedies(model, add_hydro(model, cascade, elastic=True), solver)
        if remedies.is_empty():
            built = build_model(case, solver, self.solver.group_units, elastic=True)
            if extend:
                extend(built.model)
            lacking = built.system.slack_mwh(soft=False)
            eased = solver.solve(
                built.model, minimise=lacking, gap=0.01, seconds=10 * SECONDS_PER_SOLVE
            )
            if eased.found:
                schedule = read_schedule(built.hydro, eased) if built.hydro else None
                found = audit_grid(
                    case.grid, read_dispatch(built.system, eased), cascade, schedule
                ).findings
                remedies = found.filter(kind="violation").with_columns(
                    kind=pl.lit("conflict"), remedy=1
                )
                cascade = None
        labels = cascade.labels if cascade else {}
        return Result(
            "infeasible",
            {"findings": remedies},
            message=explain(remedies, labels, case.grid.horizon),
        )


def ignored(inputs: Inputs) -> list[str]:
    """What the deck holds that no model honours, file by file."""
    records = inputs.tables["ignored_records"]
    whole = records.filter(record="*")["file"].to_list()
    notes = [f"These files of the deck are not used: {', '.join(whole)}."] if whole else []
    for (file,), rows in records.filter(pl.col("record") != "*").group_by(
        "file", maintain_order=True
    ):
        listed = "; ".join(
            f"{record} ({count})" for record, count in rows["record", "count"].rows()
        )
        notes.append(f"Records of {file} that are not honoured: {listed}.")
    return notes
