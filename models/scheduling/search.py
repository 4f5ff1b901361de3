"""Relax, fix, and solve the rest: a MILP's good schedules lie next to its relaxation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from linopy import LinearExpression, Model

from tailrace.models.scheduling.relaxation import Relaxation
from tailrace.models.solve.bound_tightening import implied_bounds
from tailrace.models.solve.lagrangian import Blocks
from tailrace.models.solve.options import FAST_MIP_OPTIONS
from tailrace.models.solve.solution import Bounds, Solution
from tailrace.models.solve.solver import Solver, integer_labels

# With fewer integers, one MILP is quick enough and finds better schedules.
MIN_FOR_BLOCKS = 1000
MAX_ROUNDINGS = 5
# The share of the tolerance within which a solution counts as proved.
PROVED = 0.98
# A start this many tolerances from the relaxation shows that only branching can close the gap.
WEAK = 4.0


@dataclass(frozen=True, eq=False)
class _Aim:
    """`direction` is 1 for a maximum. A solution within `tolerance` of `bound` is proved."""

    direction: int
    bound: float
    tolerance: float

    def behind(self, solution: Solution | None) -> float:
        if solution is None or not solution.found:
            return np.inf
        return self.direction * (self.bound - solution.objective)

    def proves(self, solution: Solution | None, share: float) -> bool:
        return self.behind(solution) <= share * self.tolerance


@dataclass(frozen=True, eq=False)
class Search:
    """Finds a solution within `gap` · |value| of its bound, or the best that time allows.

    A new solution aims at `margin` of that, which leaves room for what polishing it will lose.
    """

    model: Model
    solver: Solver
    value: LinearExpression
    gap: float
    tentative_bounds: Sequence[Bounds] = ()
    relaxation: Relaxation | None = None
    margin: float = 0.5

    def run(self, start: Solution | None = None, prove: bool = True) -> Solution:
        """1. The LP relaxation gives a bound, which may already prove `start`.
        2. A large model comes apart into blocks, which raise the bound and choose the integers.
        3. Otherwise each integer is held between its floor and ceiling in the LP, which fixes most.
        4. Only if that leaves the gap open is the whole MILP solved, from the best so far.

        Unless `prove`, any solution of step 2 or 3 will do.
        """
        relaxed, bounds = self._relaxed(start)
        if relaxed.status != "optimal":
            return Solution(relaxed.status)
        tolerance = max(self.gap * abs(float(relaxed[self.value])), 1e-6)
        aim = _Aim(1 if self.model.sense == "max" else -1, relaxed.objective, tolerance)
        blocks = None if aim.proves(start, PROVED) else self._blocks(relaxed, bounds, start)
        if blocks and prove:
            aim = replace(aim, bound=aim.bound - aim.direction * blocks.loss(tolerance / 10))
        if start and aim.proves(start, PROVED):
            return replace(start, bound=aim.bound)

        found, good_enough = Solution("stopped"), (1 + self.margin) / 2
        if blocks and self.relaxation:
            held = [*bounds, *self.relaxation.held(relaxed)]
            found, good_enough = self._rounded(blocks, held, aim, start), PROVED
            if found.found and not prove:
                return replace(found, bound=aim.bound)
        weak = start and not blocks and not aim.proves(start, WEAK)
        if not weak and not aim.proves(found, good_enough):
            near = self._nearby(relaxed, aim, min((found, start), key=aim.behind))
            found = min((found, near), key=aim.behind)
        if found.found and (not prove or aim.proves(found, good_enough)):
            return replace(found, bound=aim.bound)
        return self._whole(aim, found, start)

    def relaxed(self) -> Solution:
        """The LP that bounds the model."""
        return self._relaxed(None)[0]

    def _relaxed(self, start: Solution | None) -> tuple[Solution, list[Bounds]]:
        """With it, the bounds that it was solved within, bar those that `start` has eased."""
        if (relaxation := self.relaxation) is None:
            return self._solve(relax=True), []
        rows, eased = relaxation.rows(self.model), relaxation.eased(start)
        tentative_bounds = [
            *self.tentative_bounds,
            *implied_bounds(self.model, self.tentative_bounds),
        ]
        while True:
            bounds = relaxation.bounds()
            relaxed = self.solver.solve(
                self.model,
                relax=True,
                without=rows,
                bounds=[*eased, *bounds],
                tentative_bounds=tentative_bounds,
            )
            if relaxed.status == "stopped" or relaxation.stands(self.model, relaxed):
                kept = relaxed.found and all(map(relaxed.keeps, tentative_bounds))
                return relaxed, bounds + tentative_bounds if kept else bounds

    def _blocks(
        self, relaxed: Solution, bounds: list[Bounds], start: Solution | None
    ) -> Blocks | None:
        if self.relaxation is None or integer_labels(self.model).size < MIN_FOR_BLOCKS:
            return None
        ties = self.relaxation.ties(self.model)
        bounds = [*self.relaxation.eased(start), *bounds]
        return Blocks(self.model, relaxed, ties, bounds, self.solver) if ties else None

    def _rounded(
        self, blocks: Blocks, bounds: list[Bounds], aim: _Aim, start: Solution | None
    ) -> Solution:
        """Round, share out the load, and round again while that shows deficits or slack."""
        best = Solution("stopped")
        for _ in range(MAX_ROUNDINGS):
            if not (rounded := blocks.rounded(bounds, self.margin * aim.tolerance / 2, start)):
                break
            start = self._solve(relax=True, bounds=[rounded.hold(integer_labels(self.model))])
            best = min((best, start), key=aim.behind)
            if start.status != "optimal" or aim.proves(best, PROVED) or not blocks.warn(start):
                break
        return best

    def _nearby(self, relaxed: Solution, aim: _Aim, start: Solution | None) -> Solution:
        counted = self.relaxation.counts(relaxed) if self.relaxation else relaxed
        near = counted.around(integer_labels(self.model))
        target = aim.bound - aim.direction * self.margin * aim.tolerance
        return self._solve(
            bounds=[near],
            relax=np.array_equal(near.lower, near.upper),
            start=start,
            absolute_gap=aim.tolerance / 4,
            options=FAST_MIP_OPTIONS | {"objective_target": target},
            seconds=self.solver.remaining / 3,
        )

    def _whole(self, aim: _Aim, found: Solution, start: Solution | None) -> Solution:
        whole = self._solve(
            absolute_gap=self.margin * aim.tolerance,
            start=min((start, found), key=aim.behind),
            seconds=0.8 * self.solver.remaining,
        )
        if whole.status == "infeasible" and not found.found:
            return whole
        bound = aim.direction * np.fmin(aim.direction * whole.bound, aim.direction * aim.bound)
        status = whole.status if whole.found else "stopped"
        return replace(min((whole, found), key=aim.behind), bound=float(bound), status=status)

    def _solve(self, **how: Any) -> Solution:
        return self.solver.solve(self.model, tentative_bounds=self.tentative_bounds, **how)
