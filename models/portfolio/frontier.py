"""The frontier of expected profit against CVaR, by weights and by ε-constraint."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np
import polars as pl

from tailrace.aliases import Floats
from tailrace.models.audit.cascade import Audit
from tailrace.models.case.result import Result
from tailrace.models.components.risk import Goal, cvar_of
from tailrace.models.portfolio.keys import PortfolioStudy
from tailrace.models.portfolio.scenarios import Scenarios
from tailrace.models.solve.solution import relative_gap
from tailrace.warehouse.schemas.portfolio import FRONTIER

log = logging.getLogger(__name__)

Decisions = TypeVar("Decisions")

# A little weight on the mean, so that of the safest plans the most profitable is taken.
SAFEST = Goal(beta=1.0, weight=1e-4)


@dataclass(frozen=True, eq=False)
class Plan(Generic[Decisions]):
    """Decisions that every scenario can carry out, and what each then earns."""

    decisions: Decisions
    profits: Floats
    expected: float
    cvar: float

    @classmethod
    def earning(
        cls, decisions: Decisions, profits: Floats, probability: Floats, alpha: float
    ) -> "Plan[Decisions]":
        risk = cvar_of(profits, probability, alpha)
        return cls(decisions, profits, float(probability @ profits), risk)

    def value(self, goal: Goal) -> float:
        return goal.value(self.expected, self.cvar)


@dataclass(frozen=True, eq=False)
class Point(Generic[Decisions]):
    """The best plan found for a goal. A bound of minus infinity proves that there is none."""

    goal: Goal
    plan: Plan[Decisions] | None
    bound: float = np.inf
    method: str = "weights"

    @property
    def objective(self) -> float:
        return self.plan.value(self.goal) if self.plan else -np.inf

    @property
    def gap(self) -> float:
        if self.plan is None:
            return np.inf
        return relative_gap(self.objective, max(self.bound - self.objective, 0))

    def or_better(self, plans: Sequence[Plan[Decisions] | None]) -> "Point[Decisions]":
        """The same point, with the best of these plans if that beats its own."""
        best = self
        for other in (replace(self, plan=plan) for plan in plans):
            best = other if other.objective > best.objective else best
        return best


def count_goals(study: PortfolioStudy) -> int:
    """How many times `trace` will ask for a solve, at most."""
    ends = (1 + (0 not in study.beta or study.min_cvar is not None)) * bool(study.epsilon_points)
    return len(study.beta) + ends + study.epsilon_points


def trace(
    study: PortfolioStudy, solve: Callable[[Goal], Point[Decisions]]
) -> list[Point[Decisions]]:
    """A point for each β, then the ε-constraint's. If the first has no plan, only that.

    Weights reach only the corners of the frontier's convex hull. Holding CVaR above evenly spaced
    levels reaches the points between them, and those in its hollows.
    """
    solved: dict[Goal, Point[Decisions]] = {}

    def point(goal: Goal) -> Point[Decisions]:
        if goal not in solved:
            solved[goal] = found = solve(goal)
            if found.plan:
                told = found.plan.expected, found.plan.cvar, 100 * found.gap
                log.info("Expected profit {:,.0f}, CVaR {:,.0f}, gap {:.4f}%".format(*told))
        return solved[goal]

    floor = -np.inf if study.min_cvar is None else study.min_cvar
    if (first := point(Goal(study.beta[0], floor))).plan is None:
        return [first]
    points = [point(Goal(beta, floor)) for beta in study.beta]
    if study.epsilon_points:
        ends = [end.plan.cvar for end in (point(Goal()), point(SAFEST)) if end.plan]
        levels = np.linspace(min(ends), max(ends), study.epsilon_points + 1)[1:] if ends else ends
        points += [replace(point(Goal(0, float(level))), method="epsilon") for level in levels]
    # Each search stops at its gap, so another's plan may be the better one.
    plans = [each.plan for each in solved.values()]
    return [each for each in (each.or_better(plans) for each in points) if each.plan]


def verdict(
    study: PortfolioStudy, scenarios: Scenarios, points: Sequence[Point[Decisions]]
) -> Result:
    """The run's status and figures, with `frontier` and `scenario_profits`."""
    rows, profits = [], []
    for number, point in enumerate(points, 1):
        assert point.plan
        goal, plan = point.goal, point.plan
        figures = {"min_cvar": goal.min_cvar, "gap": point.gap, "objective": point.objective}
        figures |= {"bound": max(point.bound, point.objective), "cvar": plan.cvar}
        rows.append(
            {name: value for name, value in figures.items() if np.isfinite(value)}
            | {"point": number, "method": point.method, "alpha": study.alpha}
            | {"beta": goal.beta if point.method == "weights" else None}
            | {"expected_profit": plan.expected}
        )
        profits.append(scenarios.origins.with_columns(point=number, profit=plan.profits))
    frontier = FRONTIER.from_rows(rows)
    tables = {"frontier": frontier, "scenario_profits": pl.concat(profits)}
    result = Result("optimal", tables, **frontier["objective", "bound", "gap"].row(0, named=True))

    asked, widest = study.solver.gap, max(point.gap for point in points)
    if missing := len(study.beta) + study.epsilon_points - len(points):
        message = f"Time ran out with no plan for {missing} of the frontier's points."
    elif np.isinf(widest):
        message = "Time ran out before every point of the frontier had a bound."
    elif widest > asked + 1e-9:
        whose = "The plan's gap" if widest == points[0].gap else "The frontier's widest gap"
        message = f"{whose} is {widest:.3%}, above the {asked:.3%} asked."
    else:
        return result
    return replace(result, status="feasible", message=message)


def audited(result: Result, audit: Audit) -> Result:
    tables = {**result.tables, "hydro_schedule": audit.hydro, "findings": audit.findings}
    result = replace(
        result, tables=tables, power_error_pct=audit.power_error_pct, violations=audit.violations
    )
    if audit.violations:
        return replace(
            result, status="failed", message="The plan fails the audit; see its findings."
        )
    return result
