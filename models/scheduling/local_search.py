"""The local search, from approximate production curves to an audited schedule and its local gap.

1. Solve the relaxation on each plant's FPHA, linearise around that, and choose commitments.
2. Polish the schedule by successive linear programming, until it passes the audit.
3. Linearise around that schedule and solve with free commitments. This gives the local bound. If
   the gap is still open, it also gives new commitments, and step 2 follows again.

Where every head is constant the FPHA is exact, and step 1 gives the schedule and the bound.
"""

import logging
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from linopy import LinearExpression

from tailrace.aliases import Floats
from tailrace.models.scheduling.held_units import HeldUnits
from tailrace.models.scheduling.relaxation import Relaxation
from tailrace.models.scheduling.search import Search
from tailrace.models.scheduling.slack import allow_for_heads
from tailrace.models.scheduling.successive_lp import WIDE_OFFSETS, Candidate, SuccessiveLP
from tailrace.models.solve.matrix_form import MatrixForm
from tailrace.models.solve.solution import Solution, relative_gap
from tailrace.models.solve.solver import Solver

log = logging.getLogger(__name__)

# Most studies end in the first round. After this many, the search on the exact physics does better.
MAX_ROUNDS = 8


@dataclass(frozen=True)
class Proof:
    """A bound that no schedule can beat. `note` says what it covers, or why there is none."""

    bound: float | None
    note: str

    @classmethod
    def of(cls, bound: float, has_soft_limits: bool, fixes_slack: bool = False) -> Self:
        unless = ", unless it has more slack on the soft limits" if has_soft_limits else ""
        unless += ", or has it at other plants or times" if fixes_slack else ""
        return cls(bound, f"No schedule that passes the audit can beat the proved bound{unless}.")

    @classmethod
    def missing(cls, cause: str) -> Self:
        return cls(None, f"No bound is proved, because {cause}.")


@dataclass(frozen=True, eq=False)
class Outcome:
    """The best schedule found, and by how much the model linearised around it could beat it.

    With no schedule, `infeasible` says whether the model has none, or the search only ended.
    `duals` are those of the last LP relaxation. `steady_spill_cost` is what was given up for less
    and steadier spill.
    """

    best: Candidate | None = None
    absolute_gap: float | None = None
    infeasible: bool = False
    proof: Proof | None = None
    duals: Floats | None = None
    steady_spill_cost: float = 0.0

    def replaced_by(self, other: Candidate, cost: float) -> Self:
        """Return the outcome with a schedule that is worse by `cost`, and the same bounds."""
        gap = None if self.absolute_gap is None else max(self.absolute_gap + cost, 0.0)
        return replace(self, best=other, absolute_gap=gap)

    def is_within(self, gap: float, value: LinearExpression) -> bool:
        """Return whether the local gap is at most this share of `value`."""
        if self.best is None or self.absolute_gap is None:
            return False
        return relative_gap(float(self.best.solution[value]), self.absolute_gap) <= gap


def linearise_at_relaxation(
    relaxation: Relaxation,
    min_slack: Solution,
    value: LinearExpression,
    solver: Solver,
    gap: float,
    holds_units: bool = False,
) -> Search:
    """Linearise a model around its relaxation on the FPHA, and return the search for it.

    Commitments are worth choosing only when the units' flow limits are right for their heads.
    With `holds_units`, a large model starts with its thermal units as price takers.
    """
    production = relaxation.hydro.production
    tentative = [
        production.zero_curve_slack_bounds,
        *relaxation.hydro.tentative_slack_bounds(min_slack),
        *relaxation.hydro.spillways.tentative_bounds,
    ]
    is_large = relaxation.hydro.water.is_large
    if fixes_gates := is_large and bool(relaxation.hydro.gated_slack(min_slack).any()):
        # Rounding would seldom find the few states of these gates that need the least slack.
        tentative += relaxation.hydro.gates_that_set_slack(min_slack)
    search = Search(solver, gap, value, tentative, relaxation)
    production.use_fpha()
    if production.is_linear:
        return search
    log.info("Solving the relaxation on the fitted production curves")
    form = MatrixForm.of(relaxation.model)
    relaxed = Solution("stopped")
    if is_large and holds_units and (takers := relaxation.price_takers(form, solver)):
        held = HeldUnits(relaxation, takers, solver, gap, value, tentative)
        search, relaxed = replace(search, held_units=held), held.estimate(form)
    if not relaxed.found:
        relaxed, _ = search.solve_relaxation(form)
    if relaxed.found and fixes_gates:
        allow_for_heads(relaxation.model, relaxation.hydro, relaxed)
    if relaxed.found:
        production.enforce_equality_where_understated(relaxed)
        production.at_equality |= relaxation.needs_lower_envelope(relaxed)
        production.use_tangents(relaxed, WIDE_OFFSETS, committed=False)
    return search


@dataclass(eq=False)
class LocalSearch:
    """Alternates between `search`, which chooses commitments, and `polisher`."""

    search: Search
    polisher: SuccessiveLP
    value: LinearExpression
    # The duals of the last LP relaxation.
    _duals: Floats | None = None

    def run(self) -> Outcome:
        """Search from the model as `linearise_at_relaxation` has left it."""
        log.info("Choosing commitments")
        is_linear = self.polisher.hydro.production.is_linear
        found = self.search.run(MatrixForm.of(self.polisher.model), prove=is_linear)
        self._duals = found.duals if found.duals.size else None
        exact = self.polisher.audited(found) if is_linear and found.found else None
        return self._rounds(self._outcome(exact, found), found)

    def resume(self, best: Candidate) -> Outcome:
        """Search on from a schedule that was found in another way."""
        found = self._free_commitments(best.solution, best)
        return self._rounds(self._outcome(best, found), found)

    def _rounds(self, outcome: Outcome, found: Solution) -> Outcome:
        for number in range(MAX_ROUNDS):
            out_of_time = number and not self.search.solver.remaining
            if not found.found or out_of_time or outcome.is_within(self.search.gap, self.value):
                break
            candidate, known = self.polisher.polish(found), outcome.best
            if known and known.passes_audit and not self.polisher.is_better(candidate, known):
                break
            best = candidate or known
            found = self._free_commitments(best.solution if best else found, best)
            outcome = self._outcome(best, found)
        return outcome

    def _free_commitments(self, centre: Solution, best: Candidate | None) -> Solution:
        log.info("Solving with free commitments on the linearised curves")
        self.polisher.hydro.production.use_tangents(centre, WIDE_OFFSETS, committed=False)
        start = best.solution if best and best.passes_audit else None
        found = self.search.run(MatrixForm.of(self.polisher.model), start, duals=self._duals)
        self._duals = found.duals if found.duals.size else self._duals
        return found

    def _outcome(self, best: Candidate | None, free: Solution) -> Outcome:
        """Return a schedule with the gap that `free`, a solve with free commitments, gives it."""
        if best is None or not best.passes_audit:
            return Outcome(best, infeasible=free.status == "infeasible")
        if not np.isfinite(free.bound):
            return Outcome(best)
        gap = max(self.polisher.sign * (best.solution.objective - free.bound), 0.0)
        share = relative_gap(float(best.solution[self.value]), gap)
        log.info(f"The schedule passes the audit, and is within {share:.3%} of the local bound")
        return Outcome(best, gap, duals=free.duals)
