"""The steps from a model of a cascade to an audited schedule, with its local and proved bounds.

1. Find the minimum slack that the soft limits need.
2. Search locally, on linearised production curves.
3. If that finds no schedule, or one with slack, search on the exact physics until there is a
   schedule with the minimum slack, or a proof that there is none.
4. Prove a bound on the exact physics, which may also find a better schedule.
5. Cut waves of spill, and make the spill as small and as steady as the gap allows.
6. Switch off the units that are on for no reason.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from time import perf_counter, process_time

import numpy as np
from linopy import LinearExpression, Model

from tailrace.models.components.hydro import HydroModel, can_idle_at_zero_flow
from tailrace.models.proof.relaxation import is_exactly_linear
from tailrace.models.scheduling.effort import Effort
from tailrace.models.scheduling.global_search import SLACK_TOLERANCE, GlobalSearch
from tailrace.models.scheduling.idle_units import switch_off_idle_units
from tailrace.models.scheduling.local_search import (
    LocalSearch,
    Outcome,
    Proof,
    linearise_at_relaxation,
)
from tailrace.models.scheduling.relaxation import Relaxation
from tailrace.models.scheduling.slack import SLACK_NOTE, allow_min_slack
from tailrace.models.scheduling.steady_spill import SteadySpill
from tailrace.models.scheduling.successive_lp import Candidate, ExtraAudit, SuccessiveLP
from tailrace.models.solve.matrix_form import MatrixForm
from tailrace.models.solve.solution import Solution
from tailrace.models.solve.solver import Solver

log = logging.getLogger(__name__)

# Needless slack is worse than a loose bound, so the search for less gets this many times as long.
SLACK_TIME_RATIO = 4.0
# Unless a proved gap is asked for, the proof ends here. A smaller gap would seldom be reached.
MIN_DEFAULT_PROVED_GAP = 1e-4


@dataclass(eq=False)
class Refinement:
    """Solves a model of a cascade, on the exact physics, to a relative local `gap`.

    `value` is the study's own objective, without the penalties in the model's. `min_slack` is the
    result of `allow_min_slack`, if that has been called already. `other_slacks` are the totals of
    any slack outside the cascade. With a `proved_gap`, the proof goes on until it has reached that.
    """

    model: Model
    hydro: HydroModel
    value: LinearExpression
    solver: Solver
    gap: float
    extra_audit: ExtraAudit | None = None
    min_slack: Solution | None = None
    relaxation: Relaxation | None = None
    other_slacks: Sequence[LinearExpression] = ()
    prove: bool = True
    proved_gap: float | None = None
    polisher: SuccessiveLP = field(init=False)
    _pricing: Solution | None = None

    def run(self) -> Outcome:
        began, cpu_began, hydro = perf_counter(), process_time(), self.hydro
        self.polisher = SuccessiveLP(self.model, hydro, self.solver, self.gap, self.extra_audit)
        local, outcome = self._search_locally()

        kinds = [kind for kind in ("soft", "target") if kind in hydro.excess]
        slacks = [*map(hydro.shortfall_hm3, kinds), *self.other_slacks]
        effort = Effort.after(hydro, perf_counter() - began, process_time() - cpu_began)
        passes = outcome.best is not None and outcome.best.passes_audit
        exact = GlobalSearch(self.polisher, slacks, outcome.best if passes else None, effort)
        if not passes and exact.prove_infeasible():
            return Outcome(infeasible=True)
        if exact.best is None:
            return Outcome(outcome.best)
        if not exact.minimise_slack(SLACK_TIME_RATIO * effort.seconds):
            self.solver.notes.append(SLACK_NOTE)
        if not self.prove:
            outcome = self._updated(outcome, exact, local)
        else:
            outcome = self._own_proof(outcome, exact) or self._prove(outcome, exact, local)
        self._pricing = exact.best.pricing
        spill = SteadySpill(self.polisher, slacks, self.value, self.gap, self.proved_gap)
        outcome = spill.run(replace(outcome, best=exact.best), local)
        assert outcome.best
        return replace(outcome, best=switch_off_idle_units(self.polisher, outcome.best))

    def pricing(self, best: Candidate) -> Solution:
        """Return the LP with a schedule's commitments, whose duals are the marginal prices.

        A large model reuses the LP of the search, if that had the same commitments.
        """
        if best.passes_audit and (known := self._pricing):
            labels = [self.model.variables[name].labels for name in self.model.integers]
            units = np.setdiff1d(
                np.concatenate([*map(np.ravel, labels)]), self.hydro.spillways.labels
            )
            if known.satisfies(best.solution.fix(units, rounded=True)):
                return known
        return self.polisher.step(best.solution)

    def _search_locally(self) -> tuple[LocalSearch | None, Outcome]:
        """Return the local search, unless none was needed or possible, and its outcome."""
        if not self.min_slack and (best := self._solve_as_lp()):
            return None, Outcome(best, absolute_gap=0.0)
        min_slack = self.min_slack or allow_min_slack(self.model, self.hydro, self.solver)
        if not min_slack.found:
            return None, Outcome(infeasible=min_slack.status == "infeasible")
        relaxation = self.relaxation or Relaxation(self.model, self.hydro)
        gap = min(self.gap, np.inf if self.proved_gap is None else self.proved_gap)
        search = linearise_at_relaxation(
            relaxation, min_slack, self.value, self.solver, gap, holds_units=True
        )
        self.polisher = replace(self.polisher, gap=gap, tentative_bounds=search.tentative_bounds)
        local = LocalSearch(search, self.polisher, self.value)
        return local, local.run()

    def _solve_as_lp(self) -> Candidate | None:
        """Return the schedule of one LP, if heads are constant and no minimum or slack matters."""
        hydro, production = self.hydro, self.hydro.production
        if not (all(map(can_idle_at_zero_flow, hydro.units.groups)) and production.is_linear):
            return None
        production.use_fpha()
        form = MatrixForm.of(self.model)
        bounds = [production.zero_curve_slack_bounds, *hydro.zero_slack_bounds]
        found = self.solver.solve(form.relaxed(), bounds)
        if found.status != "optimal":
            return None
        found = hydro.spillways.with_gates_set(found)
        if not found.satisfies(found.fix(form.integer_labels, True)):
            return None
        return best if (best := self.polisher.audited(found)).passes_audit else None

    def _own_proof(self, outcome: Outcome, exact: GlobalSearch) -> Outcome | None:
        """Return the outcome with its local bound as the proof, if the model itself is exact.

        A power system's model is not: its search prices out units, and its penalties are larger.
        """
        best, gap = outcome.best, outcome.absolute_gap
        if best is None or gap is None or best is not exact.best or self.relaxation:
            return None
        has_slack = any(best.solution[slack] > SLACK_TOLERANCE for slack in exact.slacks)
        is_enough = self.proved_gap is None or outcome.is_within(self.proved_gap, self.value)
        is_exact = is_exactly_linear(self.hydro.cascade) and not self.hydro.spillways.gates
        if has_slack or not (is_enough and is_exact):
            return None
        bound = float(best.solution[self.value]) - self.polisher.sign * gap
        return replace(outcome, proof=Proof.of(bound, bool(exact.slacks)))

    def _updated(self, outcome: Outcome, exact: GlobalSearch, local: LocalSearch | None) -> Outcome:
        """Return the outcome for the best schedule. A local bound that it has beaten is dropped."""
        if exact.best is None or exact.best is outcome.best:
            return outcome
        outcome = local.resume(exact.best) if local else Outcome(exact.best)
        exact.offer(outcome.best)
        return outcome if outcome.best is exact.best else Outcome(exact.best)

    def _prove(
        self,
        outcome: Outcome,
        exact: GlobalSearch,
        local: LocalSearch | None,
    ) -> Outcome:
        """Prove a bound with the usual effort, and go on while a gap that was asked for is open."""
        assert exact.best
        log.info("Proving a bound on the exact physics")
        sign, first, constant = self.polisher.sign, exact.best, float(self.value.const)
        gap = max(self.gap, MIN_DEFAULT_PROVED_GAP) if self.proved_gap is None else self.proved_gap
        form = exact.relaxation.linear.minimising(sign * self.value)
        # The relaxation can avoid the slack that a crest causes, and would spend it elsewhere.
        gated = self.hydro.gated_slack(first.solution)
        form = form.within([first.solution.fix(self.hydro.limits.slack.labels.where(gated, -1))])
        if (tree := exact.tree(form, exact.slacks, gap, sign * constant)) is None:
            cause = "a channel with no maximum flow lets water circulate without limit"
            return replace(self._updated(outcome, exact, local), proof=Proof.missing(cause))
        if not exact.effort.seconds and outcome.duals is not None:
            shared = (self.relaxation or Relaxation(self.model, self.hydro)).shared_rows()
            tree.start_from(exact.lagrangian_bound(tree, shared, outcome.duals))
        tree.run(exact.effort.seconds)
        while True:
            gaps = [max(tree.best() - tree.bound, 0)]
            if outcome.best is exact.best and outcome.absolute_gap is not None:
                gaps.append(outcome.absolute_gap)
            current = Outcome(exact.best, min(gaps) if np.isfinite(min(gaps)) else None)
            is_open = not current.is_within(self.gap, self.value)
            if not exact.has_no_more_slack(first, exact.slacks):
                return self._prove(self._updated(outcome, exact, local), exact, local)
            if outcome.best is not exact.best and is_open:
                outcome = self._updated(outcome, exact, local)
            elif tree.can_go_on and (is_open or self.proved_gap is not None):
                exact.effort = replace(exact.effort, is_thorough=exact.effort.seconds > 0)
                tree.run(np.inf, until_improved=True)
            elif np.isfinite(tree.bound):
                bound = sign * tree.bound + constant
                proof = Proof.of(bound, bool(exact.slacks), bool(gated.any()))
                return replace(current, proof=proof)
            else:
                return replace(current, proof=Proof.missing(tree.failure))
