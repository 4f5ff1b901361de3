"""Relax, fix, and solve the rest: a MILP's good schedules lie next to its relaxation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from linopy import LinearExpression, Model

from tailrace.models.relaxation import Relaxation
from tailrace.models.solver import Bounds, Solution, Solver, integer_labels

WHOLE = 1e-6


@dataclass(frozen=True, eq=False)
class Search:
    """Finds a solution within `gap` · |value| of its bound, or the best that time allows.

    A new solution aims at `margin` of that, which leaves room for what polishing it will lose.
    """

    model: Model
    solver: Solver
    value: LinearExpression
    gap: float
    hopes: Sequence[Bounds] = ()
    relaxation: Relaxation | None = None
    margin: float = 0.5

    def run(self, start: Solution | None = None, prove: bool = True) -> Solution:
        """1. The LP relaxation gives a bound, which may already prove `start`.
        2. Each integer is held between its floor and ceiling there. Most are then fixed.
        3. Only if that leaves the gap open is the whole MILP solved, from the best so far.

        Unless `prove`, any solution of step 2 will do.
        """
        relaxed = self._relaxed()
        if relaxed.status != "optimal":
            return Solution(relaxed.status)
        direction = 1 if self.model.sense == "max" else -1
        tolerance = max(self.gap * abs(float(relaxed[self.value])), 1e-6)

        def behind(solution: Solution | None) -> float:
            if solution is None or not solution.found:
                return np.inf
            return direction * (relaxed.objective - solution.objective)

        if start and behind(start) <= 0.98 * tolerance:
            return replace(start, bound=relaxed.objective)
        labels = integer_labels(self.model)
        values = relaxed.values[labels]
        low, high = np.floor(values + WHOLE), np.ceil(values - WHOLE)
        near = self._solve(
            bounds=[Bounds(labels, low, high)],
            relax=bool((low == high).all()),
            absolute_gap=tolerance / 4,
            options={"objective_target": relaxed.objective - direction * self.margin * tolerance},
            seconds=self.solver.remaining / 3,
        )
        if near.found and (not prove or behind(near) <= (1 + self.margin) / 2 * tolerance):
            return replace(near, bound=relaxed.objective)

        whole = self._solve(
            absolute_gap=self.margin * tolerance,
            start=min((start, near), key=behind),
            seconds=0.8 * self.solver.remaining,
        )
        if whole.status == "infeasible" and not near.found:
            return whole
        bound = direction * np.fmin(direction * whole.bound, direction * relaxed.objective)
        status = whole.status if whole.found else "stopped"
        return replace(min((whole, near), key=behind), bound=float(bound), status=status)

    def _relaxed(self) -> Solution:
        if (relaxation := self.relaxation) is None:
            return self._solve(relax=True)
        rows = relaxation.rows(self.model)
        while True:
            relaxed = self._solve(relax=True, without=rows, bounds=relaxation.bounds())
            if relaxed.status == "stopped" or relaxation.stands(self.model, relaxed):
                return relaxation.counts(relaxed) if relaxed.found else relaxed

    def _solve(self, **how: Any) -> Solution:
        return self.solver.solve(self.model, hopes=self.hopes, **how)
