"""The LP relaxation of a large power system, with most of its thermal commitments held fixed."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

from linopy import LinearExpression

from tailrace.models.scheduling.relaxation import Relaxation, kept_bounds
from tailrace.models.solve.matrix_form import MatrixForm
from tailrace.models.solve.price_takers import PriceTakers
from tailrace.models.solve.solution import Bounds, Solution
from tailrace.models.solve.solver import Solver

log = logging.getLogger(__name__)

# The LP is solved again while the held units could gain more than the first share of the gap. Then
# all but the second share is released. Smaller shares give more and larger LPs.
MAX_GAIN_SHARE, KEPT_GAIN_SHARE = 0.05, 0.005


@dataclass(frozen=True, eq=False)
class HeldUnits:
    """Solves the LP to well within `gap`, which is relative to `value`. It proves no bound."""

    relaxation: Relaxation
    takers: PriceTakers
    solver: Solver
    gap: float
    value: LinearExpression
    tentative_bounds: Sequence[Bounds]

    def estimate(self, form: MatrixForm) -> Solution:
        """Return a point near the LP's solution, from one solve.

        The lazy constraints that it violates, and the units that would gain, enter the next LP.
        """
        lp, tentative = self.relaxation.lp(form, self.tentative_bounds)
        bounds = [self.takers.bounds]
        relaxed = self.solver.solve(replace(lp, lazy=None), bounds, tentative_bounds=tentative)
        self._release(form, relaxed)
        if form.lazy and relaxed.found:
            form.lazy.add_violated(relaxed.values)
        return relaxed

    def solve(self, form: MatrixForm) -> tuple[Solution, list[Bounds]] | None:
        """Return the LP's solution and the bounds for rounding it, or None if no unit is held."""
        lp, tentative = self.relaxation.lp(form, self.tentative_bounds)
        relaxed = None
        while self.takers.held.any():
            bounds = [self.takers.bounds]
            relaxed = self.solver.solve(lp, bounds, tentative_bounds=tentative, warm=relaxed)
            if relaxed.status == "stopped":
                return relaxed, []
            if self._release(form.with_lazy_rows(), relaxed):
                self.takers.release_fractional(relaxed)
                return relaxed, [self.takers.bounds, *kept_bounds(tentative, relaxed)]
        return None

    def _release(self, form: MatrixForm, relaxed: Solution) -> bool:
        """Free the held units that would gain. Return whether that gain is too small to matter."""
        if relaxed.status != "optimal":
            self.takers.release_all()
            return False
        self.relaxation.price_in(relaxed)
        allowed = self.gap * abs(float(relaxed[self.value]))
        gain = self.takers.release(form, relaxed, self.solver, KEPT_GAIN_SHARE * allowed)
        log.debug("Releasing thermal commitments that would gain %.0f", gain)
        return gain <= MAX_GAIN_SHARE * allowed
