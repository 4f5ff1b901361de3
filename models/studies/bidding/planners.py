"""A plan for a goal: on a table of curves by band, or on the physics of real plants."""

from dataclasses import dataclass, replace
from time import perf_counter

import numpy as np
import polars as pl
from linopy import Model

from tailrace.aliases import Floats
from tailrace.models.case.keys import Extension, SolverSpec
from tailrace.models.components.hydro import Hydro, add_hydro
from tailrace.models.components.risk import Goal
from tailrace.models.portfolio.frontier import Plan, Point
from tailrace.models.scheduling.refinement import Refinement
from tailrace.models.solve.algebra import new_model, sum_by
from tailrace.models.solve.persistent import PersistentModel
from tailrace.models.solve.solution import Bounds, Solution
from tailrace.models.solve.solver import Solver, integer_labels
from tailrace.models.studies.bidding.bands import add_banded, reach
from tailrace.models.studies.bidding.case import Case
from tailrace.models.studies.bidding.markets import Markets, Supply, add_markets
from tailrace.models.studies.bidding.search import Search

MAX_TANGENT_ROUNDS = 30
MAX_RETRIES = 3
POLISH_SECONDS = 30.0


@dataclass(frozen=True, eq=False)
class Day:
    """Offers by plant, scenario and period, and the schedules of each operation by table."""

    offers: dict[str, Floats]
    schedules: dict[str, pl.DataFrame]


class Budget:
    """The time limit, shared evenly among the goals that are left."""

    def __init__(self, seconds: float, goals: int) -> None:
        self.deadline, self.goals = perf_counter() + seconds, goals

    def next_seconds(self) -> float:
        seconds = max(self.deadline - perf_counter(), 0) / max(self.goals, 1)
        self.goals -= 1
        return seconds


def _plan(markets: Markets, solution: Solution, **schedules: pl.DataFrame) -> Plan[Day]:
    case, day = markets.case, Day(markets.offers(solution), schedules)
    return Plan.earning(day, markets.profits(solution), case.scenarios.probability, case.alpha)


class OnBands:
    """One model serves every goal, and each search starts from the plans found before."""

    def __init__(self, case: Case, asked: SolverSpec, budget: Budget, extend: Extension | None):
        self.gap, self.budget = asked.gap, budget
        self.found: list[Solution] = []
        self.model = model = new_model()
        if within := reach(case.cascade):
            self.banded = add_banded(model, case, within)
            self.markets = add_markets(model, case, self.banded.supply)
            model.add_objective(1 * self.markets.risk.expected, sense="max")
            if extend:
                extend(model)

    def solve(self, goal: Goal) -> Point[Day]:
        if not self.model.variables:
            return Point(goal, None, -np.inf)
        deadline = perf_counter() + self.budget.next_seconds()
        relaxed, whole = PersistentModel(self.model, relax=True), PersistentModel(self.model)
        floor, _ = (self.markets.risk.aim(problem, goal) for problem in (relaxed, whole))
        # A little is kept in hand for what the tangents overstate.
        gap = 0.99 * self.gap
        search = Search(self.model, self.banded, self.markets, relaxed, whole, floor, gap, deadline)
        search.run(self.found)
        if not search.best.found:
            return Point(goal, None, search.bound)
        self.found.append(search.best)
        best = self._exact(relaxed, floor, search.best)
        plan = _plan(self.markets, best, hydro_schedule=self.banded.rows(best))
        return Point[Day](goal, None, search.bound).or_better([plan])

    def _exact(self, problem: PersistentModel, floor: Bounds, best: Solution) -> Solution:
        """With the integers held, add tangents at the amounts sold until they miss nothing."""
        sold, square = (
            v.labels.to_numpy().ravel() for v in (self.markets.sold_mw, self.markets.square)
        )
        problem.narrow([floor, best.hold(integer_labels(self.model), rounded=True)])
        for _ in range(MAX_TANGENT_ROUNDS):
            at = best.values[sold]
            loose = at**2 - best.values[square] > 1e-6
            if not loose.any():
                break
            slopes = np.column_stack([2 * at, -np.ones_like(at)])
            problem.add_rows(np.column_stack([sold, square])[loose], slopes[loose], at[loose] ** 2)
            if (tighter := problem.run(POLISH_SECONDS)).status != "optimal":
                break
            best = tighter
        return best


class OnPhysics:
    """The cascade of the short-term studies, refitted until its schedules pass the audit."""

    def __init__(self, case: Case, asked: SolverSpec, budget: Budget, extend: Extension | None):
        self.case, self.asked, self.budget, self.extend = case, asked, budget, extend

    def solve(self, goal: Goal) -> Point[Day]:
        solver = Solver(self.budget.next_seconds())
        plan, bound = self._refined(goal, solver)
        # The tangents flatter each profit a little, so a least CVaR may need asking for more.
        raised = goal
        for _ in range(MAX_RETRIES):
            if plan is None or plan.value(goal) > -np.inf:
                break
            raised = replace(raised, min_cvar=raised.min_cvar + 2 * (goal.min_cvar - plan.cvar))
            plan, _ = self._refined(raised, solver)
        return Point[Day](goal, None, bound).or_better([plan])

    def build(self, goal: Goal, elastic: bool = False) -> tuple[Model, Hydro, Markets]:
        case, model = self.case, new_model()
        cascade, values = case.cascade, case.scenarios.setup.water_value_per_hm3
        hydro = add_hydro(model, cascade, self.asked.group_units, elastic)
        markets = add_markets(model, case, self._supply(model, hydro))
        price = case.scenarios.labelled(case.price("price"))
        hydro.production.at_equality |= price.sel(scenario=cascade.inflow_m3s.scenario) <= 0
        risk = markets.risk
        risk.cvar.update(lower=goal.min_cvar)
        max_value_per_hm3 = max(float(abs(price).max()), 1) * cascade.mwh_per_hm3 + values
        penalty = hydro.penalty(float(max_value_per_hm3.max()) * (goal.weight + goal.beta))
        value = goal.weight * risk.expected + goal.beta * risk.cvar
        model.add_objective(value - penalty, sense="max")
        if self.extend:
            self.extend(model)
        return model, hydro, markets

    def _refined(self, goal: Goal, solver: Solver) -> tuple[Plan[Day] | None, float]:
        model, hydro, markets = self.build(goal)
        value = goal.weight * markets.risk.expected + goal.beta * markets.risk.cvar
        outcome = Refinement(model, hydro, value, solver, 0.95 * self.asked.gap).run()
        if outcome.best is None:
            return None, -np.inf if outcome.infeasible else np.inf
        solution, schedule = outcome.best.solution, outcome.best.schedule
        plan = _plan(markets, solution, hydro_schedule=schedule.hydro, unit_schedule=schedule.units)
        absolute_gap = np.inf if outcome.absolute_gap is None else outcome.absolute_gap
        return plan, float(solution[value]) + absolute_gap

    def _supply(self, model: Model, hydro: Hydro) -> Supply:
        """room / 2 ≤ Σ limits of the running units − power, and ≤ power − Σ their minimums"""
        cascade, units, power = hydro.cascade, hydro.units, hydro.production.power_mw
        owners, on = [group.plant.plant for group in units.groups], units.commitment.on
        least, most, steady = (
            sum_by(on, "group", owners, cascade.index, weights)
            for weights in (
                [group.unit.power_min_mw for group in units.groups],
                [group.unit.power_max_mw for group in units.groups],
                1.0,
            )
        )
        room = model.add_variables(0, coords=power.coords, name="room_mw")
        able = cascade.by_plant(self.case.rules.regulation_mw) > 0
        model.add_constraints(power + 0.5 * room <= most, name="room_above", mask=able)
        model.add_constraints(power - 0.5 * room >= least, name="room_below", mask=able)
        cost = units.cost + hydro.water.cost(self.case.scenarios.setup.water_value_per_hm3)
        return Supply(power, steady, 1 * room, cost)
