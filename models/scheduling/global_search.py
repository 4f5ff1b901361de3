"""The search on the exact physics, which proves a run's claims and improves its schedule."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from time import perf_counter

import numpy as np
from linopy import LinearExpression

from tailrace.aliases import Floats
from tailrace.models.proof.branch_and_bound import COARSE, BranchAndBound
from tailrace.models.proof.descent import RADII, descend
from tailrace.models.proof.relaxation import ExactRelaxation
from tailrace.models.scheduling.effort import Effort
from tailrace.models.scheduling.relaxation import SHARED_ROWS
from tailrace.models.scheduling.successive_lp import Candidate, SuccessiveLP
from tailrace.models.solve.algebra import constraint_labels
from tailrace.models.solve.lagrangian import lp_dual_bound
from tailrace.models.solve.matrix_form import MatrixForm
from tailrace.models.solve.solution import Solution

log = logging.getLogger(__name__)

# Slack that differs by less than this, in hm³ or MWh, is the same. The audit allows more.
SLACK_TOLERANCE = 1e-6
# Slack counts as the minimum if no schedule needs this share less. A smaller share would seldom be
# proved where the slack depends on power.
SLACK_GAP = 1e-3
# A descent with free commitments solves this many MILPs. Fewer would settle on commitments that
# suit the relaxation's error more than the physics.
FREE_BOXES = 4
# Such a descent is repeated while it gains this share of the objective.
MIN_GAIN = 1e-3


@dataclass(eq=False)
class GlobalSearch:
    """Improves `best`, the best schedule that passes the audit, and bounds all other schedules.

    `slacks` has the total slack of each kind of soft limit, with the most important kind first.
    """

    polisher: SuccessiveLP
    slacks: Sequence[LinearExpression]
    best: Candidate | None
    effort: Effort
    _explored: Candidate | None = None
    # The gain that the relaxation promised when each set of commitments was last tried.
    _tried: dict[bytes, float] = field(default_factory=dict)

    @cached_property
    def relaxation(self) -> ExactRelaxation:
        return ExactRelaxation(self.polisher.model, self.polisher.hydro)

    @cached_property
    def _penalised(self) -> MatrixForm:
        """The model without its physics, as a minimisation of its objective with the penalties."""
        form = self.relaxation.linear
        return replace(form, costs=self.polisher.sign * form.costs, maximise=False)

    def prove_infeasible(self) -> bool:
        """Search until there is a schedule. Return whether it is proved that there is none."""
        log.info("Looking for a schedule on the exact physics")
        linear = replace(self._penalised, costs=0 * self._penalised.costs).relaxed()
        if self.polisher.solver.solve(linear).status == "infeasible":
            return True
        if tree := self.tree(self._penalised, [], gap=0):
            tree.run(np.inf, until_improved=True)
        return tree is not None and tree.bound == np.inf and self.best is None

    def minimise_slack(self, seconds: float) -> bool:
        """Search for a schedule with less slack. Return whether the minimum is proved."""
        is_proved = True
        for position, slack in enumerate(self.slacks):
            assert self.best
            if (used := float(self.best.solution[slack])) <= 10 * SLACK_TOLERANCE:
                continue
            form, earlier = self._penalised.minimising(slack), self.slacks[:position]
            # Most slack is due to a lack of water, which an LP of the water alone shows.
            water = self.relaxation.water_only(self._with_slack_caps(form, earlier))
            if self.polisher.solver.solve(water).bound >= (1 - SLACK_GAP) * used - SLACK_TOLERANCE:
                continue
            log.info("Looking for a schedule with less slack")
            tree = self.tree(form, earlier, SLACK_GAP, min_scale=1e-2) if seconds else None
            if tree:
                tree.run(seconds)
            is_proved &= tree is not None and tree.is_done
        return is_proved

    def tree(
        self,
        form: MatrixForm,
        slacks: Sequence[LinearExpression],
        gap: float,
        constant: float = 0.0,
        min_scale: float = 1.0,
    ) -> BranchAndBound | None:
        """Return a search for the minimum of `form`, with no more of `slacks` than `best` has.

        `gap` is relative to the cost plus `constant`, or to `min_scale` if that is larger.
        Return None if some flow has no finite bound, so that nothing can be proved.
        """
        if (root := self.relaxation.reachable(self._with_slack_caps(form, slacks))) is None:
            return None
        first = self.best

        def cost() -> float:
            known = self.best if self.has_no_more_slack(first, slacks) else first
            return float(form.costs @ known.solution.values[form.labels]) if known else np.inf

        def scale() -> float:
            return max(abs(cost() + constant), min_scale) if self.best else min_scale

        solver = self.polisher.solver
        return BranchAndBound(
            self.relaxation,
            root,
            solver,
            gap,
            cost,
            scale,
            self.improve,
            not self.effort.is_thorough,
        )

    def lagrangian_bound(self, tree: BranchAndBound, duals: Floats) -> float:
        """Return a bound for a tree with caps on slack, by parts, at the local search's `duals`.

        The shared rows are priced at those duals. The caps would link every plant too, so slack is
        charged its penalty instead, less that of the best schedule.
        """
        assert self.best
        model, solver, linear = self.polisher.model, self.polisher.solver, self._penalised
        slack = [variable.labels for variable in self.polisher.hydro.excess.values()]
        slack += [each.vars.where(each.coeffs != 0, -1) for each in self.slacks[len(slack) :]]
        is_slack = np.isin(linear.labels, np.concatenate([[-1], *map(np.ravel, slack)]))
        penalties = linear.costs * is_slack
        root = replace(tree.root, costs=tree.root.costs + penalties)
        root = root.without(root.row_labels[len(linear.row_labels) :])
        form, shared = self.relaxation.build(root, COARSE), constraint_labels(model, SHARED_ROWS)
        prices = np.zeros(len(form.row_labels))
        is_shared = np.isin(form.row_labels, shared)
        prices[is_shared] = self.polisher.sign * duals[form.row_labels[is_shared]]
        with solver.timed():
            seconds = max(solver.remaining, solver.grace)
            bound = lp_dual_bound(form, shared, prices, perf_counter() + seconds)
        return bound - float(penalties @ self.best.solution.values[linear.labels])

    def has_no_more_slack(
        self, other: Candidate | None, slacks: Sequence[LinearExpression]
    ) -> bool:
        """Return whether the best schedule has no more of each slack than another has."""
        if self.best is None or other is None:
            return True
        excess = (float(self.best.solution[each] - other.solution[each]) for each in slacks)
        return all(amount <= SLACK_TOLERANCE for amount in excess)

    def improve(self, start: Solution) -> None:
        """Look for a better schedule near a solution of the relaxation, and then near the best one.

        The same commitments are tried again only once the relaxation promises half the gain.
        """
        if start.found:
            commitments = np.asarray(self.relaxation.commitments_of(start).lower, int).tobytes()
            promised = self._gain(start)
            if promised <= self._tried.get(commitments, np.inf) / 2:
                self._tried[commitments] = promised
                self._descend(start, FREE_BOXES if self.effort.seconds and not self.best else 0)
        while self.effort.is_thorough and self.best and self.best is not self._explored:
            self._explored = before = self.best
            self._descend(before.solution, FREE_BOXES)
            if self._gain(before.solution) > -MIN_GAIN * abs(before.solution.objective):
                self._explored = self.best

    def _gain(self, solution: Solution) -> float:
        """Return by how much a solution beats the best schedule, with the penalties."""
        if self.best is None:
            return np.inf
        costs, labels = self._penalised.costs, self._penalised.labels
        return float(costs @ (self.best.solution.values[labels] - solution.values[labels]))

    def _descend(self, start: Solution, free_boxes: int) -> None:
        cost = self.polisher.sign * self.best.solution.objective if self.best else np.inf
        cutoff, solver = cost - 1e-5 * abs(cost) if self.best else cost, self.polisher.solver
        near = descend(
            self.relaxation, self._penalised, start, solver, cutoff, free_boxes, self.effort.seconds
        )
        found = self.polisher.polish(near, RADII[-1]) if near else None
        if self.polisher.is_better(found, self.best):
            log.info("The search on the exact physics found a better schedule")
            self.best = found

    def _with_slack_caps(self, form: MatrixForm, slacks: Sequence[LinearExpression]) -> MatrixForm:
        for slack in slacks if self.best else ():
            assert self.best
            cap = max(float(self.best.solution[slack]), 0) + SLACK_TOLERANCE
            form = form.with_row(form.minimising(slack).costs, cap)
        return form
