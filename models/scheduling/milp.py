"""The stages with which every study solves a MILP: bounding, rounding, polishing and branching."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from tailrace.models.solve.block_rounding import BlockRounding
from tailrace.models.solve.matrix_form import MatrixForm
from tailrace.models.solve.options import FAST_MIP_OPTIONS, Options
from tailrace.models.solve.persistent import PersistentModel, StopRule
from tailrace.models.solve.solution import FEASIBILITY_TOLERANCE, Bounds, Solution
from tailrace.models.solve.solver import Solver

# The share of the allowed gap within which a solution counts as optimal. The rest is kept for the
# small difference between the model's objective and the audited one.
OPTIMAL_SHARE = 0.98
# Each rounding by blocks repairs the deficits that the last one left, and costs one more large LP.
MAX_BLOCK_ROUNDINGS = 5
# The share of the fractional integers that a dive fixes at once. More gives a solution in fewer
# LPs, but a worse one.
DIVE_SHARE = 0.1


@dataclass(eq=False)
class Milp:
    """A MILP with its best solution so far and its bound. Each stage improves one of the two.

    `gap` is relative to the objective plus `offset`, which takes any penalties out of it. `stop`
    may end the stages before that gap is reached. An infeasible model has an infinite bound.
    """

    form: MatrixForm
    solver: Solver
    gap: float
    bound: float
    offset: float = 0.0
    tentative_bounds: Sequence[Bounds] = ()
    stop: StopRule = lambda *_: False
    best: Solution = field(default_factory=lambda: Solution("stopped"))

    @property
    def sign(self) -> int:
        """1 for a minimisation, and −1 for a maximisation."""
        return -1 if self.form.maximise else 1

    @property
    def allowed_gap(self) -> float:
        """The absolute gap that `gap` allows."""
        size = np.fmin(abs(self.bound + self.offset), abs(self.best.objective + self.offset))
        return max(self.gap * max(float(size), 1), 1e-6)

    def is_solved(self, share: float = OPTIMAL_SHARE) -> bool:
        """Return whether the best solution is within this share of the allowed gap."""
        return self.best.found and self._is_enough(self.best.objective, self.bound, share)

    def offer(self, solution: Solution | None) -> None:
        """Keep a solution if it is better than the best."""
        if solution is None or not solution.found:
            return
        if not self.best.found or self.sign * (self.best.objective - solution.objective) > 0:
            self.best = solution

    def offer_bound(self, bound: float) -> None:
        """Keep a bound if it is tighter than the present one."""
        self.bound = self._tighter(bound)

    def polish(self, solution: Solution) -> Solution:
        """Fix the integers of a solution, and optimise the rest as an LP. Return its result."""
        fixed = self.solver.solve(
            self.form.relaxed(),
            [solution.fix(self.form.integer_labels, rounded=True)],
            tentative_bounds=self.tentative_bounds,
        )
        self.offer(fixed)
        return fixed

    def round_by_blocks(self, rounding: BlockRounding, share: float) -> None:
        """Round block by block and polish, again and again while that shows deficits or slack."""
        start = self.best
        for _ in range(MAX_BLOCK_ROUNDINGS):
            if not (rounded := rounding.round(share * self.allowed_gap, start)):
                return
            start = self.polish(rounded)
            if (
                start.status != "optimal"
                or self.is_solved()
                or not rounding.update_penalties(start)
            ):
                return

    def dive(self, lp: PersistentModel, bounds: Sequence[Bounds]) -> None:
        """Fix the least fractional integers, solve the relaxation `lp` again, and repeat."""
        labels, share = self.form.integer_labels, DIVE_SHARE

        def solve_with(*more: Bounds) -> Solution:
            lp.narrow([*bounds, *more])
            return self.solver.run(lp)

        current = solve_with()
        while current.status == "optimal":
            values = current.values[labels]
            distance = abs(values - np.rint(values))
            if not (fractional := np.flatnonzero(distance > FEASIBILITY_TOLERANCE)).size:
                self.offer(current)
                return
            chosen = fractional[distance[fractional].argsort()][: int(share * fractional.size) + 1]
            fixing = current.fix(labels[chosen], rounded=True)
            step = solve_with(fixing)
            if step.status == "infeasible" and chosen.size > 1:
                share /= 4
                continue
            if step.status == "infeasible":
                other = 2 * np.floor(values[chosen]) + 1 - np.rint(values[chosen])
                step = solve_with(fixing := Bounds(labels[chosen], other, other))
            current, bounds, share = step, [*bounds, fixing], DIVE_SHARE

    def search_neighbourhood(
        self, bounds: Sequence[Bounds], share: float, options: Options = FAST_MIP_OPTIONS
    ) -> None:
        """Solve the sub-MILP within `bounds`, until it is within `share` of the allowed gap.

        It gets a third of the remaining time, so that a poor neighbourhood leaves time to branch.
        """
        form, target = self.form, self.bound + self.sign * share * self.allowed_gap
        narrowed = form.within(bounds)
        is_fixed = np.array_equal(narrowed.lower[form.integers], narrowed.upper[form.integers])
        found = self.solver.solve(
            narrowed.relaxed() if is_fixed else narrowed,
            tentative_bounds=self.tentative_bounds,
            seconds=self.solver.remaining / 3,
            absolute_gap=self.allowed_gap / 4,
            start=self.best,
            options=options | {"objective_target": target},
        )
        self.offer(found)

    def branch_and_bound(self, share: float, seconds: float) -> None:
        """Solve the whole MILP from the best solution, to `share` of the allowed gap."""
        found = self.solver.solve(
            self.form,
            tentative_bounds=self.tentative_bounds,
            seconds=seconds,
            absolute_gap=share * self.allowed_gap,
            start=self.best,
            options=FAST_MIP_OPTIONS,
            stop=lambda objective, bound: self._is_enough(objective, self._tighter(bound), share),
        )
        self.offer(found)
        infeasible = found.status == "infeasible" and not self.best.found
        self.offer_bound(self.sign * np.inf if infeasible else found.bound)

    def _tighter(self, bound: float) -> float:
        return self.sign * float(np.fmax(self.sign * bound, self.sign * self.bound))

    def _is_enough(self, objective: float, bound: float, share: float) -> bool:
        within = self.sign * (objective - bound) <= share * self.allowed_gap
        return within or self.stop(objective, bound)
