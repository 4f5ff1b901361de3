"""Relax, fix, and solve the rest: a MILP's good schedules lie next to its relaxation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from linopy import LinearExpression, Model

from tailrace.models.blocks import round_by_block
from tailrace.models.relaxation import Relaxation
from tailrace.models.solver import Bounds, Solution, Solver, integer_labels

WHOLE = 1e-6
# With fewer integers, one MILP is quick enough and finds better schedules.
LEAST_FOR_BLOCKS = 1000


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
        2. Each integer is held between its floor and ceiling there, which fixes most. The rest are
           chosen block by block where that is possible, and if need be all together.
        3. Only if that leaves the gap open is the whole MILP solved, from the best so far.

        Unless `prove`, any solution of step 2 will do.
        """
        relaxed = self.relaxed(start)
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
        near = Bounds(labels, low, high)
        rounded = self._rounded(relaxed, near, self.margin * tolerance / 2)
        if rounded and not prove:
            return rounded
        good_enough = (1 + self.margin) / 2 * tolerance
        found = Solution("stopped")
        if rounded:
            found = self._solve(relax=True, bounds=[rounded.hold(labels)])
        if behind(found) > good_enough:
            target = relaxed.objective - direction * self.margin * tolerance
            nearby = self._solve(
                bounds=[near],
                relax=bool((low == high).all()),
                start=found,
                absolute_gap=tolerance / 4,
                options={"objective_target": target},
                seconds=self.solver.remaining / 3,
            )
            found = min((found, nearby), key=behind)
        if found.found and (not prove or behind(found) <= good_enough):
            return replace(found, bound=relaxed.objective)

        whole = self._solve(
            absolute_gap=self.margin * tolerance,
            start=min((start, found), key=behind),
            seconds=0.8 * self.solver.remaining,
        )
        if whole.status == "infeasible" and not found.found:
            return whole
        bound = direction * np.fmin(direction * whole.bound, direction * relaxed.objective)
        status = whole.status if whole.found else "stopped"
        return replace(min((whole, found), key=behind), bound=float(bound), status=status)

    def relaxed(self, start: Solution | None = None) -> Solution:
        """The LP that bounds the model."""
        if (relaxation := self.relaxation) is None:
            return self._solve(relax=True)
        rows, eased = relaxation.rows(self.model), relaxation.eased(start) if start else []
        while True:
            relaxed = self._solve(relax=True, without=rows, bounds=[*eased, *relaxation.bounds()])
            if relaxed.status == "stopped" or relaxation.stands(self.model, relaxed):
                return relaxation.counts(relaxed) if relaxed.found else relaxed

    def _rounded(self, relaxed: Solution, near: Bounds, tolerance: float) -> Solution | None:
        if self.relaxation is None or np.size(near.labels) < LEAST_FOR_BLOCKS:
            return None
        coupling, held = self.relaxation.coupling(self.model, relaxed)
        if not coupling.size:
            return None
        confined = np.where(np.isin(near.labels, self.relaxation.unconfined()), -1, near.labels)
        bounds = [replace(near, labels=confined), *self.hopes, *held]
        return round_by_block(self.model, self.solver, relaxed, coupling, bounds, tolerance)

    def _solve(self, **how: Any) -> Solution:
        return self.solver.solve(self.model, hopes=self.hopes, **how)
