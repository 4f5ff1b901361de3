"""The futures study (Silva 2019, chapter 7), step by step."""

from dataclasses import replace
from time import perf_counter
from typing import Literal

import numpy as np

from tailrace.aliases import Floats
from tailrace.models.audit.final.portfolio import audit_futures_run
from tailrace.models.case.keys import Extension, Inputs
from tailrace.models.case.result import Result
from tailrace.models.portfolio.frontier import Point, trace
from tailrace.models.portfolio.operation import infeasible_scenario_result, select_scenarios
from tailrace.models.scheduling.status import no_schedule
from tailrace.models.solve.solver import Solver
from tailrace.models.studies.futures.decomposition import Benders
from tailrace.models.studies.futures.extensive import ExtensiveForm
from tailrace.models.studies.futures.keys import FuturesKeys
from tailrace.models.studies.futures.model import Case
from tailrace.models.studies.futures.results import infeasible_result, run_result
from tailrace.models.studies.futures.setup import set_up
from tailrace.models.studies.futures.subproblem import Subproblems

BOUND_NOTE = (
    "The bound holds for these scenarios with each plant's productivity constant, as at its "
    "initial levels and half its full flow. It proves nothing on the exact production curves."
)


class Futures(FuturesKeys):
    """Choose how much of each futures contract to sell or buy, under uncertain price and inflow."""

    kind: Literal["futures"] = "futures"

    def run(self, inputs: Inputs, extend: Extension | None = None) -> Result:
        began = perf_counter()
        case = set_up(self, inputs)
        built = perf_counter()
        solved = self.solve(case, extend)
        seconds = perf_counter() - built
        result = solved if isinstance(solved, Result) else run_result(self, case, *solved)
        result = replace(result, bound_note=BOUND_NOTE)
        result = case.scenarios.with_case_tables(result, began, seconds)
        return audit_futures_run(self, inputs, result)

    def solve(
        self, case: Case, extend: Extension | None = None
    ) -> tuple[list[Point[Floats]], Floats] | Result:
        """Return the frontier and the flows of its first point, or a result that says why not."""
        gap, deadline = self.solver.gap, perf_counter() + self.solver.time_limit
        subproblems = Subproblems(case)
        if subproblems.infeasible:
            cascade = select_scenarios(case.cascade, subproblems.infeasible)
            name = case.scenarios.index[subproblems.infeasible[0]]
            failed = Result("failed", message=f"HiGHS found no operation for scenario {name}.")
            return infeasible_scenario_result(cascade, " Or set soft_limits = true.") or failed
        # A user's constraints may link the scenarios, so they need the extensive form.
        extensive = None
        if self.method == "extensive" or extend:
            solver = Solver(deadline - perf_counter())
            extensive = ExtensiveForm(case, subproblems.min_slack, gap, solver, extend)
        method = extensive or Benders(subproblems, gap, deadline)
        first, *others = trace(self, method.solve, case.scenarios.setup.notes)
        if first.plan is None:
            if first.bound > -np.inf:
                return no_schedule(self.solver)
            return infeasible_result(subproblems, self.min_cvar)
        if extensive:
            return [first, *others], extensive.flows[first.plan]
        # Benders decomposition keeps no flows, so solve each scenario again for these positions.
        traded_mw = first.plan.decisions
        subproblems.solve(range(len(subproblems.latest)), case.owed_mw(traded_mw), keep_flows=True)
        flows = np.stack([s.flows for s in subproblems.latest if s.flows is not None], axis=2)
        return [replace(first, plan=case.plan(traded_mw, subproblems.values)), *others], flows
