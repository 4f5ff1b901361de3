"""A hydro producer's offers to three markets for one day (Silva 2019, chapter 8).

maximise  expected profit + β · CVaR,  over offer curves, regulation bands and adjustment sales
"""

from dataclasses import replace
from time import perf_counter
from typing import Literal

from tailrace.models.audit.bidding import audit_bidding
from tailrace.models.case.keys import Extension, Inputs
from tailrace.models.case.result import Result, figures_frame
from tailrace.models.portfolio.frontier import Point, audited, count_goals, trace, verdict
from tailrace.models.portfolio.water import conflict
from tailrace.models.scheduling.status import no_schedule
from tailrace.models.studies.bidding import results
from tailrace.models.studies.bidding.case import Case
from tailrace.models.studies.bidding.keys import BiddingStudy
from tailrace.models.studies.bidding.planners import Budget, Day, OnBands, OnPhysics

BIDS_FILE = "bids.csv"


class Bidding(BiddingStudy):
    """What to offer to the day-ahead, regulation and adjustment markets."""

    kind: Literal["bidding"] = "bidding"

    def run(self, inputs: Inputs, extend: Extension | None = None) -> Result:
        began = perf_counter()
        case = self.case(inputs)
        built, budget = perf_counter(), Budget(self.solver.time_limit, count_goals(self))
        planner = (OnBands if case.rules.bands else OnPhysics)(case, self.solver, budget, extend)
        points = trace(self, planner.solve)
        seconds = perf_counter() - built
        if points[0].plan:
            result = self._result(case, points)
        elif points[0].bound > -float("inf"):
            result = no_schedule(self.solver)
        else:
            result = conflict(case.cascade) or self._undeliverable(case)
        return case.scenarios.completed(result, built - began, seconds)

    def _result(self, case: Case, points: list[Point[Day]]) -> Result:
        scenarios, plan = case.scenarios, points[0].plan
        assert plan
        result, curves = verdict(self, scenarios, points), results.bid_curves(case, points)
        figures = {"expected profit": plan.expected, "conditional value at risk": plan.cvar}
        figures |= results.figures(case, plan.decisions)
        tables = {
            **result.tables,
            **results.schedules(case, plan.decisions),
            "offers": scenarios.setup.cascade.cube_rows(**plan.decisions.offers),
            "bid_curves": curves,
            "run_figures": figures_frame((*each, scenarios.currency) for each in figures.items()),
        }
        told = tables | scenarios.tables() | {"contracts": case.signed.rows}
        result = replace(result, tables=tables)
        result = audited(result, audit_bidding(scenarios.setup, case.rules, told))
        if result.status == "failed":
            return result
        return replace(result, files={BIDS_FILE: results.bid_sheet(case, curves)})

    def _undeliverable(self, case: Case) -> Result:
        suspects = {
            "delivers the signed contracts": case.signed.rows.height,
            "keeps to the ramps of power": (case.rules.ramp_mw_per_h < float("inf")).any(),
            "reaches min_cvar": self.min_cvar is not None,
        }
        asked = [name for name, present in suspects.items() if present]
        what = " and ".join(["keeps to the units' limits", *asked])
        return Result(
            "infeasible", message=f"The limits on water can be met, but no plan also {what}."
        )
