"""Futures positions for a hydro producer, under uncertain prices and inflows (Silva 2019, ch. 7).

maximise  expected profit + β · CVaR,  with one set of positions and an operation for each scenario
"""

from dataclasses import replace
from time import perf_counter
from typing import Annotated, Literal

import numpy as np
import polars as pl
from pydantic import BeforeValidator, Field

from tailrace.aliases import Floats
from tailrace.models.audit.portfolio import audit_futures
from tailrace.models.case.keys import Amount, Count, Extension, Inputs, SolverSpec, optional
from tailrace.models.case.result import Result, figures_frame
from tailrace.models.portfolio.contracts import offered_blocks, signed_blocks
from tailrace.models.portfolio.frontier import Point, audited, trace, verdict
from tailrace.models.portfolio.keys import PortfolioStudy, Weights
from tailrace.models.portfolio.scenarios import combine, draw_inflows, draw_prices
from tailrace.models.portfolio.water import conflict, only
from tailrace.models.scheduling.status import no_schedule
from tailrace.models.solve.solver import Solver
from tailrace.models.studies.futures import results
from tailrace.models.studies.futures.decomposition import Decomposition, Fleet
from tailrace.models.studies.futures.extensive import Extensive
from tailrace.models.studies.futures.model import Case

Step = Annotated[Literal["1d", "1h"], BeforeValidator(lambda step: "1d" if step == "24h" else step)]


class FuturesSolver(SolverSpec):
    gap: Amount = Field(1e-4, le=1, description="Stop this close to the bound, as a share")


class Futures(PortfolioStudy):
    """How much of each contract to sell or buy."""

    kind: Literal["futures"] = "futures"
    step: Step = Field("1d", description="The length of a period: 1d or 1h")  # type: ignore[assignment]
    days: Count | None = optional("Or how many days; 1 by default", ge=1, le=3660)
    beta: Weights = Field(
        [0.0, 0.5, 1.0, 2.0],
        description="Weights of CVaR, one for each point; the first gives the run's plan",
    )
    pool_purchases: bool = Field(False, description="Whether the pool may cover a contract")
    soft_limits: bool = Field(
        False, description="Let flow limits and end volumes give way where a scenario needs it"
    )
    method: Literal["decomposition", "extensive"] = Field(
        "decomposition", description="Scenario by scenario, or all in one model"
    )
    solver: FuturesSolver = FuturesSolver()

    def case(self, inputs: Inputs) -> Case:
        prices, currency = draw_prices(self, inputs, "years")
        scenarios = combine(self, inputs, prices, draw_inflows(self, inputs, True), currency)
        setup, contracts = scenarios.setup, inputs.tables["contracts"]
        if self.soft_limits:
            firmness = (
                pl.when(pl.col("rule") == "end volume")
                .then(pl.lit("target"))
                .when(pl.col("quantity").str.contains("_m3s"))
                .then(pl.lit("soft"))
                .otherwise("firmness")
            )
            limits = setup.cascade.limits.with_columns(firmness=firmness)
            setup = replace(setup, cascade=replace(setup.cascade, limits=limits))
        offered = offered_blocks(contracts, setup.cascade.horizon, setup.notes)
        if offered.rows.is_empty():
            setup.notes.append("No contract is on offer, so every point has the same plan.")
        signed = signed_blocks(contracts, setup.cascade.horizon)
        scenarios = replace(scenarios, setup=setup)
        return Case(scenarios, offered, signed, self.alpha, self.pool_purchases)

    def run(self, inputs: Inputs, extend: Extension | None = None) -> Result:
        began = perf_counter()
        case = self.case(inputs)
        built = perf_counter()
        solved = self.solve(case, extend)
        seconds = perf_counter() - built
        result = solved if isinstance(solved, Result) else self._result(case, *solved)
        return case.scenarios.completed(result, built - began, seconds)

    def solve(
        self, case: Case, extend: Extension | None = None
    ) -> tuple[list[Point[Floats]], Floats] | Result:
        """The frontier and the operation of its first point, or why there is none."""
        deadline = perf_counter() + self.solver.time_limit
        fleet = Fleet(case)
        if fleet.impossible:
            cascade = only(case.cascade, fleet.impossible)
            return conflict(cascade, " Or set soft_limits = true.") or no_schedule(self.solver)
        # A user's constraints may link the scenarios, so they need the whole model.
        whole = None
        if self.method == "extensive" or extend:
            solver = Solver(deadline - perf_counter())
            whole = Extensive(case, fleet.min_slack, self.solver.gap, solver, extend)
        points = trace(self, (whole or Decomposition(fleet, self.solver.gap, deadline)).solve)
        first, *others = points
        if first.plan is None:
            if first.bound > -np.inf:
                return no_schedule(self.solver)
            return results.impossible_contracts(fleet, self.min_cvar)
        if whole:
            return points, whole.flows[first.plan]
        taken = first.plan.decisions
        fleet.operate(range(len(fleet.latest)), case.owed_mw(taken), keep_flows=True)
        flows = np.stack([each.flows for each in fleet.latest if each.flows is not None], axis=2)
        return [replace(first, plan=case.plan(taken, fleet.values)), *others], flows

    def _result(self, case: Case, points: list[Point[Floats]], flows: Floats) -> Result:
        scenarios, plan = case.scenarios, points[0].plan
        assert plan
        result = verdict(self, scenarios, points)
        tables = {
            **result.tables,
            **scenarios.tables(),
            "positions": results.positions(case, points),
        }
        contracts = pl.concat([case.offered.rows, case.signed.rows], how="diagonal")
        rows = {"hydro_schedule": results.schedule(case, flows), "contracts": contracts}
        checked = audit_futures(scenarios.setup, tables | rows, self.pool_purchases)
        targets = results.targets(case, checked.hydro)
        figures = [
            ("expected profit", plan.expected, scenarios.currency),
            ("conditional value at risk", plan.cvar, scenarios.currency),
            ("energy", float(targets["energy_mwh"].sum()), "MWh"),
        ]
        tables |= {"targets": targets, "run_figures": figures_frame(figures)}
        return audited(replace(result, tables=tables), checked)
