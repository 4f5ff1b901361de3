"""The steps from a model with approximate production curves to an audited schedule and its gap.

1. Find the minimum slack that the soft limits need.
2. Solve the relaxation on each plant's FPHA, linearise around that, and choose commitments.
3. Polish the schedule by successive linear programming, until it passes the audit.
4. Linearise around that schedule and solve with free commitments. This gives the bound. If the gap
   is still open, it also gives new commitments, and step 3 follows again.

Where every head is constant the FPHA is exact, and step 2 gives the schedule and the bound.
"""

import logging
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from linopy import LinearExpression, Model

from tailrace.models.components.hydro import HydroModel, can_idle_at_zero_flow
from tailrace.models.scheduling.relaxation import Relaxation
from tailrace.models.scheduling.search import Search
from tailrace.models.scheduling.slack import allow_min_slack
from tailrace.models.scheduling.successive_lp import (
    WIDE_OFFSETS,
    Candidate,
    ExtraAudit,
    SuccessiveLP,
)
from tailrace.models.solve.matrix_form import MatrixForm
from tailrace.models.solve.solution import Solution, relative_gap
from tailrace.models.solve.solver import Solver

log = logging.getLogger(__name__)

# Most studies end in the first round. The limit ends one that gains a little in every round.
MAX_ROUNDS = 8
# Switching off idle units changes no flow and no money, so it gets little time.
SWITCH_OFF_SECONDS = 10.0


@dataclass(frozen=True, eq=False)
class Outcome:
    """The best schedule found, and by how much the model with free commitments could beat it.

    With no schedule, `infeasible` says whether that was proved or the search only ended.
    """

    best: Candidate | None = None
    absolute_gap: float | None = None
    infeasible: bool = False


def linearise_at_relaxation(
    relaxation: Relaxation, min_slack: Solution, value: LinearExpression, solver: Solver, gap: float
) -> Search:
    """Linearise a model around its relaxation on the FPHA, and return the search for it.

    Commitments are worth choosing only when the units' flow limits are right for their heads.
    """
    production = relaxation.hydro.production
    tentative = [
        production.zero_curve_slack_bounds,
        *relaxation.hydro.tentative_slack_bounds(min_slack),
    ]
    search = Search(solver, gap, value, tentative, relaxation)
    production.use_fpha()
    if production.is_linear:
        return search
    log.info("Solving the relaxation on the fitted production curves")
    relaxed, _ = search.solve_relaxation(MatrixForm.of(relaxation.model))
    if relaxed.found:
        production.enforce_equality_where_understated(relaxed)
        production.at_equality |= relaxation.needs_lower_envelope(relaxed)
        production.use_tangents(relaxed, WIDE_OFFSETS, committed=False)
    return search


@dataclass(eq=False)
class Refinement:
    """Solves a model of a cascade, on the exact physics, to a relative `gap`.

    `value` is the study's own objective, without the penalties in the model's. `min_slack` is the
    result of `allow_min_slack`, if that has been called already.
    """

    model: Model
    hydro: HydroModel
    value: LinearExpression
    solver: Solver
    gap: float
    extra_audit: ExtraAudit | None = None
    min_slack: Solution | None = None
    relaxation: Relaxation | None = None

    @cached_property
    def polisher(self) -> SuccessiveLP:
        return SuccessiveLP(self.model, self.hydro, self.solver, self.gap, self.extra_audit)

    def run(self) -> Outcome:
        model, production = self.model, self.hydro.production
        if not self.min_slack and (best := self._solve_as_lp()):
            return Outcome(self._switch_off_idle_units(best), absolute_gap=0.0)
        min_slack = self.min_slack or allow_min_slack(model, self.hydro, self.solver)
        if not min_slack.found:
            return Outcome(infeasible=min_slack.status == "infeasible")
        relaxation = self.relaxation or Relaxation(model, self.hydro)
        search = linearise_at_relaxation(relaxation, min_slack, self.value, self.solver, self.gap)
        self.polisher = replace(self.polisher, tentative_bounds=search.tentative_bounds)

        log.info("Choosing commitments")
        found = search.run(MatrixForm.of(model), prove=production.is_linear)
        exact = self.polisher.audited(found) if production.is_linear and found.found else None
        outcome = self._outcome(exact, found)
        for _ in range(MAX_ROUNDS):
            if not found.found or self._is_within_gap(outcome):
                break
            candidate = self.polisher.polish(found)
            if (
                outcome.best
                and outcome.best.passes_audit
                and not self._beats(candidate, outcome.best)
            ):
                break
            best = candidate or outcome.best
            log.info("Solving with free commitments on the linearised curves")
            production.use_tangents(best.solution if best else found, WIDE_OFFSETS, committed=False)
            start = best.solution if best and best.passes_audit else None
            found = search.run(MatrixForm.of(model), start)
            outcome = self._outcome(best, found)
            if not self.solver.remaining:
                break
        return replace(outcome, best=outcome.best and self._switch_off_idle_units(outcome.best))

    def _solve_as_lp(self) -> Candidate | None:
        """Return the schedule of one LP, if heads are constant and no minimum or slack matters."""
        hydro, production = self.hydro, self.hydro.production
        if not (all(map(can_idle_at_zero_flow, hydro.units.groups)) and production.is_linear):
            return None
        production.use_fpha()
        form = MatrixForm.of(self.model)
        found = self.solver.solve(
            form.relaxed(), [production.zero_curve_slack_bounds, *hydro.zero_slack_bounds]
        )
        if found.status != "optimal" or not found.satisfies(found.fix(form.integer_labels, True)):
            return None
        return best if (best := self.polisher.audited(found)).passes_audit else None

    def _gain(self, objective: float, over: Candidate) -> float:
        return (objective - over.solution.objective) * (1 if self.model.sense == "max" else -1)

    def _beats(self, candidate: Candidate | None, best: Candidate) -> bool:
        if candidate is None or not candidate.passes_audit:
            return False
        return self._gain(candidate.solution.objective, best) > 1e-6

    def _outcome(self, best: Candidate | None, free: Solution) -> Outcome:
        """Return a schedule with the gap that `free`, a solve with free commitments, gives it."""
        if best is None or not best.passes_audit:
            return Outcome(infeasible=True) if free.status == "infeasible" else Outcome(best)
        gap = max(self._gain(free.bound, best), 0.0) if np.isfinite(free.bound) else None
        return Outcome(best, gap)

    def _is_within_gap(self, outcome: Outcome) -> bool:
        if outcome.best is None or outcome.absolute_gap is None:
            return False
        gap = relative_gap(float(outcome.best.solution[self.value]), outcome.absolute_gap)
        log.info(f"The schedule passes the audit, and is within {gap:.3%} of the bound")
        return gap <= self.gap

    def _switch_off_idle_units(self, best: Candidate) -> Candidate:
        """Return the schedule with as few units on as carry its flows, where that costs nothing."""
        units, commitment = self.hydro.units, self.hydro.units.commitment
        can_idle = units.by_group(can_idle_at_zero_flow) > 0
        if not best.passes_audit or not can_idle.any():
            return best
        free = {
            v.name for v in (commitment.on, commitment.starts, commitment.stops, units.flow_m3s)
        }
        variables = self.model.variables.items()
        fixed = [best.solution.fix(v.labels) for name, v in variables if name not in free]
        fixed.append(best.solution.fix(commitment.on.labels.where(~can_idle, -1), rounded=True))
        # A fixed order of preference among a plant's groups keeps them from alternating.
        order = 1 + 1e-3 * units.by_group(lambda group: group.plant.units.index(group.unit))
        self.hydro.production.use_fixed_heads(best.solution)
        form = MatrixForm.of(self.model).minimising((order * commitment.on).sum())
        found = self.solver.solve(form, fixed, gap=1e-4, seconds=SWITCH_OFF_SECONDS)
        fewer = self.polisher.audited(found) if found.found else best
        return fewer if fewer.passes_audit else best
