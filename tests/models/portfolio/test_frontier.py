"""What a frontier tells the user when a search falls short. Nothing here is solved."""

import numpy as np

from tailrace.models.portfolio.frontier import Plan, Point, trace
from tailrace.models.studies import STUDIES


def plan(profit):
    return Plan(None, np.array([profit]), profit, profit)


def test_a_bound_that_another_points_plan_beats_is_not_reported():
    def solve(goal):
        profit = 110.0 if goal.beta else 100.0
        return Point(goal, plan(profit), bound=plan(profit).value(goal) + 1)

    notes = []
    neutral, averse = trace(STUDIES["bidding"](system="s", beta=[0, 1]), solve, notes)
    assert (neutral.objective, neutral.bound) == (110, np.inf)
    assert averse.bound == averse.objective + 1
    assert notes == ["The plan for β = 0 beats its own bound, which is left out."]


def test_an_end_with_no_plan_is_noted():
    def solve(goal):
        return Point(goal, None) if goal.beta else Point(goal, plan(100.0), bound=100)

    notes = []
    trace(STUDIES["bidding"](system="s", beta=[0], epsilon_points=2), solve, notes)
    assert notes == ["An end of the frontier has no plan, so its ε points do not span it."]
