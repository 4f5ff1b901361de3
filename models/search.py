"""Relax, fix, and solve the rest: a MILP's good schedules lie next to its relaxation."""

from dataclasses import replace

import numpy as np
from linopy import LinearExpression, Model

from tailrace.models.solver import Bounds, Solution, Solver, integer_labels

WHOLE = 1e-6


def search(
    model: Model,
    solver: Solver,
    value: LinearExpression,
    gap: float,
    start: Solution | None = None,
    prove: bool = True,
    margin: float = 0.5,
) -> Solution:
    """A solution within `gap` · |value| of its bound, or the best that time allows.

    1. The LP relaxation gives a bound, which may already prove `start`.
    2. Each integer is held between its floor and ceiling there. Most are then fixed.
    3. Only if that leaves the gap open is the whole MILP solved, from the best solution so far.

    Unless `prove`, any solution of step 2 will do. A new solution aims at `margin` of the gap, which
    leaves room for what polishing it will lose.
    """
    relaxed = solver.solve(model, relax=True)
    if relaxed.status != "optimal":
        return Solution(relaxed.status)
    direction = 1 if model.sense == "max" else -1
    tolerance = max(gap * abs(float(relaxed[value])), 1e-6)

    def behind(solution: Solution | None) -> float:
        found = solution is not None and solution.found
        return (
            direction * (relaxed.objective - solution.objective) if solution and found else np.inf
        )

    def bounded(solution: Solution) -> Solution:
        return replace(solution, bound=relaxed.objective)

    if start and behind(start) <= 0.98 * tolerance:
        return bounded(start)
    labels = integer_labels(model)
    values = relaxed.values[labels]
    low, high = np.floor(values + WHOLE), np.ceil(values - WHOLE)
    if (low == high).all():
        return relaxed
    near = solver.solve(
        model,
        bounds=[Bounds(labels, low, high)],
        absolute_gap=tolerance / 4,
        options={"objective_target": relaxed.objective - direction * margin * tolerance},
        seconds=solver.remaining / 3,
    )
    if near.found and (not prove or behind(near) <= (1 + margin) / 2 * tolerance):
        return bounded(near)

    best = min((start, near), key=behind)
    whole = solver.solve(
        model, absolute_gap=margin * tolerance, start=best, seconds=0.8 * solver.remaining
    )
    if whole.status == "infeasible" and not near.found:
        return whole
    bound = direction * np.fmin(direction * whole.bound, direction * relaxed.objective)
    return replace(
        min((whole, near), key=behind),
        bound=float(bound),
        status=whole.status if whole.found else "stopped",
    )
