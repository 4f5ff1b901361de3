"""Benders decomposition, with a cut for each scenario (Birge and Louveaux 1988).

A scenario's value is concave in the power owed, and does not depend on the goal. So its cuts and
its operations are reused at every point of the frontier. Silva (2019) solves the extensive form.
"""

from time import perf_counter

import numpy as np

from tailrace.aliases import Floats
from tailrace.models.components.risk import RiskObjective
from tailrace.models.portfolio.frontier import Plan, Point
from tailrace.models.solve.algebra import new_model
from tailrace.models.solve.persistent import PersistentModel
from tailrace.models.solve.solution import Bounds, Solution
from tailrace.models.studies.futures.model import add_portfolio, net_positions
from tailrace.models.studies.futures.subproblem import ROUNDING_MW, Subproblems


class Benders:
    """The master problem, which chooses the trades under the cuts and so bounds the goal.

    Restricted to what the latest operations deliver and earn, it gives a feasible plan.
    """

    def __init__(self, subproblems: Subproblems, gap: float, deadline: float) -> None:
        self.case, self.subproblems = subproblems.case, subproblems
        self.gap, self.deadline = gap, deadline
        model = new_model()
        self.portfolio = add_portfolio(model, self.case)
        self.master = PersistentModel(model)
        self._profit_constraints = model.constraints["profit"].labels.to_numpy()
        self.master.configure({"mip_rel_gap": 0.0, "mip_abs_gap": 0.0})
        value = self.portfolio.value.labels
        self.master.set_bounds(value, -np.inf, subproblems.values / self.case.money_unit)
        self.plans: list[Plan[Floats] | None] = []
        # The scenarios to solve first: the driest, and those that have had the largest shortfall.
        energy = self.case.cascade.mwh_per_hm3 * self.case.cascade.inflow_m3s
        self.critical = {int(energy.sum(["plant", "period"]).to_numpy().argmin())}

    def solve(self, goal: RiskObjective) -> Point[Floats]:
        """Add cuts until the gap closes or time runs out. Return the best plan and the bound."""
        min_cvar = self.portfolio.risk.set_objective(self.master, goal)
        point = Point[Floats](goal, None).or_better(self.plans)
        while True:
            trial = self._solve_master(min_cvar)
            if not trial.found:
                return Point(goal, point.plan, -np.inf if trial.status == "infeasible" else np.inf)
            bound = trial.bound * self.case.money_unit
            point = Point(goal, point.plan, bound).or_better([self._feasible_plan(min_cvar)])
            pending = self._scenarios_to_solve(trial)
            if point.gap <= self.gap or not pending or perf_counter() > self.deadline:
                self.plans.append(point.plan)
                return point
            # If a critical scenario cannot deliver these trades, the others need not be solved.
            owed = trial[self.portfolio.owed_mw].to_numpy()
            if self._add_cuts(pending & self.critical, owed):
                self._add_cuts(pending - self.critical, owed)

    def _solve_master(self, *bounds: Bounds) -> Solution:
        self.master.narrow(bounds)
        return self.master.reoptimise()

    def _feasible_plan(self, min_cvar: Bounds) -> Plan[Floats] | None:
        portfolio, values = self.portfolio, self.subproblems.values
        firm_mw = self.subproblems.firm_mw.min(axis=0)
        found = self._solve_master(
            min_cvar,
            Bounds(portfolio.value.labels, upper=values / self.case.money_unit),
            Bounds(portfolio.owed_mw.labels, upper=firm_mw + ROUNDING_MW),
        )
        if not found.found:
            return None
        traded = net_positions(self.case.offered, found[portfolio.traded_mw].to_numpy())
        return self.case.plan(traded, values)

    def _scenarios_to_solve(self, trial: Solution) -> set[int]:
        """Return the scenarios that do not yet deliver the trades, or are most overestimated."""
        owed, values = trial[self.portfolio.owed_mw].to_numpy(), self.subproblems.values
        short = (self.subproblems.firm_mw < owed - ROUNDING_MW).any(axis=1)
        excess = trial[self.portfolio.value].to_numpy() * self.case.money_unit - values
        excess[excess < 1e-10 * abs(values) + 1e-6 * self.case.money_unit] = 0
        # A mixed-integer master has no duals to say how much each scenario counts.
        weight = abs(trial.duals[self._profit_constraints]) if trial.duals.size else 1.0
        weighted = weight * excess
        large = (weighted > 0) & (weighted >= weighted.mean() / 2)
        return set(np.flatnonzero(short | large).tolist())

    def _add_cuts(self, pending: set[int], owed_mw: Floats) -> bool:
        """Add these scenarios' cuts (see `SubproblemSolution`). Return whether all can deliver."""
        if not (scenarios := sorted(pending)):
            return True
        self.subproblems.solve(scenarios, owed_mw)
        owed, unit = self.portfolio.owed_mw.labels.to_numpy(), self.case.money_unit
        latest = [self.subproblems.latest[scenario] for scenario in scenarios]
        self.master.add_rows(
            [[label, *owed] for label in self.portfolio.value.labels.to_numpy()[scenarios]],
            [[1, *each.slope / unit] for each in latest],
            [(each.value + each.slope @ each.firm_mw) / unit for each in latest],
        )
        cuts = [(cut, cut @ s.firm_mw) for s in latest if (cut := s.feasibility_cut) is not None]
        if cuts:
            self.master.add_rows(owed[None], *zip(*cuts, strict=True))
            shortfall = [(owed_mw - each.firm_mw).clip(0).sum() for each in latest]
            self.critical.add(scenarios[int(np.argmax(shortfall))])
        return not cuts
