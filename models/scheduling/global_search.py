"""The search on the exact physics, which proves a run's claims and improves its schedule."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from time import perf_counter

import numpy as np
from linopy import LinearExpression

from tailrace.aliases import Floats, Indices
from tailrace.models.proof.branch_and_bound import COARSE, BranchAndBound
from tailrace.models.proof.descent import RADII, descend
from tailrace.models.proof.relaxation import ExactRelaxation
from tailrace.models.scheduling.effort import Effort
from tailrace.models.scheduling.successive_lp import Candidate, SuccessiveLP
from tailrace.models.solve.lagrangian import solve_by_parts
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
    # The schedule that `minimise_slack` ended with. No later one may have more slack.
    _min_slack: Candidate | None = None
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
        linear = replace(self._penalised, costs=0 * self._penalised.costs, lazy=None).relaxed()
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
            # With no costs, a dispatch violates many lazy constraints that no schedule comes near.
            form = replace(self._penalised.minimising(slack), lazy=None)
            earlier = self.slacks[:position]
            # Most slack is due to a lack of water, which an LP of the water alone shows.
            water = self.relaxation.water_only(self._with_slack_caps(form, earlier))
            if self.polisher.solver.solve(water).bound >= (1 - SLACK_GAP) * used - SLACK_TOLERANCE:
                continue
            log.info("Looking for a schedule with less slack")
            is_proved &= seconds > 0 and any(
                self._search_for_less(slack, each, earlier, seconds / 2)
                for each in (self._with_margins(form), form)
            )
        self._min_slack, self._tried = self.best, {}
        return is_proved

    def offer(self, candidate: Candidate | None) -> None:
        """Keep a schedule if it is better, and has not bought its gain with more slack.

        A penalty alone cannot ensure that: a trace of slack may allow far better commitments.
        """
        if not (candidate and self.polisher.is_better(candidate, self.best)):
            return
        if self._min_slack is None or self._has_no_more(candidate, self._min_slack, self.slacks):
            self.best = candidate

    @staticmethod
    def _has_no_more(one: Candidate, other: Candidate, slacks: Sequence[LinearExpression]) -> bool:
        """Return whether one schedule's slack is at most another's, to within `SLACK_GAP`."""
        return all(
            one.solution[each] <= (1 + SLACK_GAP) * other.solution[each] + 10 * SLACK_TOLERANCE
            for each in slacks
        )

    def _with_margins(self, form: MatrixForm) -> MatrixForm:
        """Return a minimisation of slack in which the slack that `best` uses may be negative.

        Many solutions of the relaxation need no slack, most of them only through its error. The one
        with the widest margin is the most likely to have a schedule near it.
        """
        assert self.best
        is_used = form.costs * self.best.solution.values[form.labels] > SLACK_TOLERANCE
        return replace(form, lower=np.where(is_used, -np.inf, form.lower))

    def _search_for_less(
        self,
        slack: LinearExpression,
        form: MatrixForm,
        earlier: Sequence[LinearExpression],
        seconds: float,
    ) -> bool:
        """Search until `slack` is zero or proved minimal, and return whether it is."""

        def reduce_slack(start: Solution) -> None:
            assert self.best
            used = float(self.best.solution[slack])
            if not (start.found and self._is_worth_trying(start, used - float(start[slack]))):
                return
            cutoff = (1 - SLACK_GAP) * used
            found = self._descend(self._with_slack_caps(form, earlier), start, cutoff, 0)
            is_less = found and found.passes_audit and found.solution[slack] < cutoff
            if found and is_less and self._has_no_more(found, self.best, earlier):
                self.best = found

        self._tried, deadline = {}, perf_counter() + seconds
        if tree := self.tree(form, earlier, SLACK_GAP, min_scale=1e-2):
            tree = replace(tree, heuristic=reduce_slack, times_heuristic=True)
        while self.best and self.best.solution[slack] > 10 * SLACK_TOLERANCE:
            if not (tree and tree.can_go_on and perf_counter() < deadline):
                return tree is not None and tree.is_done
            tree.run(deadline - perf_counter(), until_improved=True)
        return True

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

    def lagrangian_bound(self, tree: BranchAndBound, shared: Indices, duals: Floats) -> float:
        """Return a bound for a tree with caps on slack, by parts, at the local search's `duals`.

        The `shared` rows are priced at those duals. The caps would link every plant too, so slack
        is charged its penalty instead, less that of the best schedule. The rivers' slack is free
        if that schedule pays for some, as the relaxation could avoid it and would gain the penalty.
        """
        assert self.best
        solver, linear = self.polisher.solver, self._penalised
        slack = [variable.labels for variable in self.polisher.hydro.excess.values()]
        slack += [each.vars.where(each.coeffs != 0, -1) for each in self.slacks[len(slack) :]]
        is_slack = np.isin(linear.labels, np.concatenate([[-1], *map(np.ravel, slack)]))
        penalties, duals = linear.costs * is_slack, duals.copy()
        for name, excess in self.polisher.hydro.excess.items():
            if self.best.solution[excess] > SLACK_TOLERANCE:
                penalties[linear.column_of[excess.labels.item()]] = 0
                duals[excess.model.constraints[f"{name}_slack"].labels.item()] = 0
        root = replace(tree.root, costs=tree.root.costs + penalties)
        root = root.without(root.row_labels[len(linear.row_labels) :])
        form = self.relaxation.build(root, COARSE)
        with solver.timed():
            seconds = max(solver.remaining, solver.grace)
            parts = solve_by_parts(
                form, shared, self.polisher.sign * duals, perf_counter() + seconds
            )
        bound = parts.bound if parts.found else -np.inf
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
        """Look for a better schedule near a solution of the relaxation, then near the best one."""
        if start.found and self._is_worth_trying(start, self._gain(start)):
            self._improve_near(start, FREE_BOXES if self.effort.seconds and not self.best else 0)
        while self.effort.is_thorough and self.best and self.best is not self._explored:
            self._explored = before = self.best
            self._improve_near(before.solution, FREE_BOXES)
            if self._gain(before.solution) > -MIN_GAIN * abs(before.solution.objective):
                self._explored = self.best

    def _is_worth_trying(self, start: Solution, promised: float) -> bool:
        """Return whether the commitments are new, or promise half the gain of their last try."""
        commitments = np.asarray(self.relaxation.commitments_of(start).lower, int).tobytes()
        if promised > self._tried.get(commitments, np.inf) / 2:
            return False
        self._tried[commitments] = promised
        return True

    def _gain(self, solution: Solution) -> float:
        """Return by how much a solution beats the best schedule, with the penalties."""
        if self.best is None:
            return np.inf
        costs, labels = self._penalised.costs, self._penalised.labels
        return float(costs @ (self.best.solution.values[labels] - solution.values[labels]))

    def _improve_near(self, start: Solution, free_boxes: int) -> None:
        before = self.best
        cost = self.polisher.sign * before.solution.objective if before else np.inf
        cutoff = cost - 1e-5 * abs(cost) if before else cost
        form = self._with_slack_caps(self._penalised, self.slacks)
        self.offer(self._descend(form, start, cutoff, free_boxes))
        if self.best is not before:
            log.info("The search on the exact physics found a better schedule")

    def _descend(
        self, form: MatrixForm, start: Solution, cutoff: float, free_boxes: int
    ) -> Candidate | None:
        solver, seconds = self.polisher.solver, self.effort.seconds
        near = descend(self.relaxation, form, start, solver, cutoff, free_boxes, seconds)
        return self.polisher.polish(near, RADII[-1]) if near else None

    def _with_slack_caps(self, form: MatrixForm, slacks: Sequence[LinearExpression]) -> MatrixForm:
        for slack in slacks if self.best else ():
            assert self.best
            cap = max(float(self.best.solution[slack]), 0) + SLACK_TOLERANCE
            form = form.with_row(form.minimising(slack).costs, cap)
        return form
