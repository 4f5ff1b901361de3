"""The usual order of the stages that solve a MILP, whose good solutions lie near its LP's."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from time import perf_counter

import numpy as np
from linopy import LinearExpression

from tailrace.aliases import Floats
from tailrace.models.scheduling.held_units import HeldUnits
from tailrace.models.scheduling.milp import Milp
from tailrace.models.scheduling.relaxation import Relaxation, kept_bounds
from tailrace.models.solve.block_rounding import BlockRounding
from tailrace.models.solve.lagrangian import Blocks, solve_by_parts
from tailrace.models.solve.matrix_form import MatrixForm
from tailrace.models.solve.options import NODE_LIMITED_OPTIONS
from tailrace.models.solve.persistent import StopRule
from tailrace.models.solve.solution import Bounds, Solution
from tailrace.models.solve.solver import Solver

log = logging.getLogger(__name__)

# With fewer integers, one MILP is fast enough, and finds better schedules than blocks do.
MIN_INTEGERS_FOR_BLOCKS = 1000
# The share of the remaining time that one long stage may take. The rest is for polishing.
STAGE_TIME_SHARE = 0.8
# If a known schedule is this many gaps from the LP, no rounding will close the gap, and branching
# begins at once. That saves up to a third of the time on small rivers and systems.
WEAK_RELAXATION_GAPS = 4.0


@dataclass(frozen=True, eq=False)
class Search:
    """Finds a solution within `gap` of its bound, or the best one that time allows.

    The gap is relative to `value`, the objective without its penalties. A new solution aims at
    `target_share` of the gap, which leaves room for what the exact physics will take from it.
    Only a large power system has `held_units`.
    """

    solver: Solver
    gap: float
    value: LinearExpression | None = None
    tentative_bounds: Sequence[Bounds] = ()
    relaxation: Relaxation | None = None
    target_share: float = 0.5
    stop: StopRule = lambda *_: False
    held_units: HeldUnits | None = None

    def run(
        self,
        form: MatrixForm,
        start: Solution | None = None,
        prove: bool = True,
        duals: Floats | None = None,
    ) -> Solution:
        """Return the best solution, with its bound and the duals of the LP relaxation.

        Each stage runs only if the gap is still open.

        1. In a large model, the `duals` of an earlier LP give a Lagrangian bound, which may already
           prove `start` optimal.
        2. The LP relaxation gives a bound.
        3. A large model is split into blocks, which raise the bound and round the integers.
        4. A sub-MILP keeps each integer between its floor and its ceiling in the LP.
        5. Branch and bound solves the whole MILP.

        Unless `prove`, any solution ends the search, and the bound is only an estimate.
        """
        if start and duals is not None and (proved := self._prove_by_parts(form, start, duals)):
            return proved
        held = self.held_units.solve(form) if self.held_units and not prove else None
        relaxed, bounds = held or self.solve_relaxation(form, start)
        if relaxed.status != "optimal":
            return Solution(relaxed.status)
        form = form.with_lazy_rows()
        milp = self._milp(form, relaxed.objective, relaxed)
        milp.offer(start)
        share = self.target_share

        def is_done() -> bool:
            if milp.best is start:
                return milp.is_solved()
            return milp.is_solved((1 + share) / 2) or (milp.best.found and not prove)

        if not is_done() and self._use_blocks(milp, relaxed, bounds, prove):
            return replace(milp.best, bound=milp.bound, duals=relaxed.duals)
        is_small = form.integers.size < MIN_INTEGERS_FOR_BLOCKS
        is_weak = start and is_small and not milp.is_solved(WEAK_RELAXATION_GAPS)
        if not is_done() and not is_weak:
            counted = self.relaxation.with_unit_counts(relaxed) if self.relaxation else relaxed
            milp.search_neighbourhood([counted.floor_and_ceiling(form.integer_labels)], share)
        if not is_done():
            milp.branch_and_bound(share, STAGE_TIME_SHARE * self.solver.remaining)
        if milp.sign * milp.bound == np.inf:
            return Solution("infeasible")
        return replace(milp.best, bound=milp.bound, duals=relaxed.duals)

    def solve_relaxation(
        self, form: MatrixForm, start: Solution | None = None
    ) -> tuple[Solution, list[Bounds]]:
        """Return the solution of the LP that bounds a model, and the extra bounds that it kept."""
        if (relaxation := self.relaxation) is None:
            return self.solver.solve(form.relaxed(), tentative_bounds=self.tentative_bounds), []
        lp, tentative = relaxation.lp(form, self.tentative_bounds, start)
        while True:
            bounds = relaxation.priced_out_columns()
            relaxed = self.solver.solve(lp, bounds, tentative_bounds=tentative)
            if relaxed.status == "stopped" or not relaxation.price_in(relaxed):
                return relaxed, bounds + kept_bounds(tentative, relaxed)

    def _prove_by_parts(self, form: MatrixForm, start: Solution, duals: Floats) -> Solution | None:
        """Return `start` with the Lagrangian bound at these duals, if that closes its gap."""
        if self.held_units is None or self.relaxation is None:
            return None
        lp, tentative = self.relaxation.lp(form, self.tentative_bounds, start)
        with self.solver.timed():
            deadline = perf_counter() + self.solver.remaining
            shared = self.relaxation.shared_rows()
            parts = solve_by_parts(lp.within(tentative), shared, duals, deadline)
        if not parts.found:
            return None
        milp = self._milp(form, parts.bound, start)
        milp.offer(start)
        log.debug("The bound by parts is %r, for %r", parts.bound, start.objective)
        if not milp.is_solved() and (blocks := self._blocks(milp, parts, tentative)):
            self._bound_by_blocks(milp, blocks)
        return replace(start, bound=milp.bound, duals=parts.duals) if milp.is_solved() else None

    def _milp(self, form: MatrixForm, bound: float, near: Solution) -> Milp:
        """Return the MILP with a first bound. `near` gives the size of its penalties."""
        offset = 0 if self.value is None else float(near[self.value]) - near.objective
        return Milp(form, self.solver, self.gap, bound, offset, self.tentative_bounds, self.stop)

    def _blocks(self, milp: Milp, relaxed: Solution, bounds: list[Bounds]) -> Blocks | None:
        """Return the blocks of a model, if it is large and splits."""
        relaxation = self.relaxation
        if relaxation is None or milp.form.integers.size < MIN_INTEGERS_FOR_BLOCKS:
            return None
        if (coupling := relaxation.coupling_rows()) is None:
            return None
        form = milp.form.within([*bounds, *relaxation.paid_slack(milp.best)])
        return Blocks(form, relaxed, coupling)

    def _bound_by_blocks(self, milp: Milp, blocks: Blocks) -> None:
        gap = milp.allowed_gap / 10 / len(blocks.columns)
        options = NODE_LIMITED_OPTIONS | {"mip_rel_gap": 0.0, "mip_abs_gap": gap}
        with self.solver.timed():
            milp.offer_bound(blocks.bound(options, STAGE_TIME_SHARE * self.solver.remaining))

    def _use_blocks(self, milp: Milp, relaxed: Solution, bounds: list[Bounds], prove: bool) -> bool:
        """Bound and round a large model by blocks. Return whether that ends the search."""
        relaxation, solver, form = self.relaxation, self.solver, milp.form.within(bounds)
        if relaxation is None or (blocks := self._blocks(milp, relaxed, bounds)) is None:
            return False
        if prove:
            self._bound_by_blocks(milp, blocks)
        if not milp.is_solved():
            capped = form.within(relaxation.slack_caps(relaxed))
            penalties = relaxation.slack_costs(form)
            rounding = BlockRounding(
                blocks, capped, relaxation.unit_mw, solver, penalties, milp.form
            )
            if not prove and self.held_units and not relaxation.commits_hydro_units:
                # The hydro plants absorb the rounding, so new tangents can follow at once.
                gap = self.target_share / 2 * milp.allowed_gap
                milp.offer(rounding.round(gap, milp.best, members_absorb=True))
                return milp.best.found
            milp.round_by_blocks(rounding, self.target_share / 2)
        return milp.is_solved() or (milp.best.found and not prove)
