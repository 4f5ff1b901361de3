"""From a model with approximate curves to a schedule that is true, with a gap.

1. Find the least slack that the soft limits need, and price only what exceeds it.
2. Solve the relaxation on each plant's FPHA, refit around it, and choose commitments.
3. Polish: with commitments fixed, refit and solve in a shrinking region until the audit passes.
4. Refit around that schedule and free the commitments. This gives the bound, and where the gap is
   still open, a new schedule to polish.

Where every head is constant, the FPHA is exact, and the first solve with commitments is the last.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl
from linopy import LinearExpression, Model

from tailrace.models.audit.cascade import Audit, audit
from tailrace.models.audit.findings import POWER_TOLERANCE_PCT
from tailrace.models.case.schedule import Schedule
from tailrace.models.components.hydro import Hydro, can_idle_at_zero_flow
from tailrace.models.results.schedule import read_schedule
from tailrace.models.scheduling.relaxation import Relaxation
from tailrace.models.scheduling.search import Search
from tailrace.models.solve.solution import Bounds, Solution, relative_gap
from tailrace.models.solve.solver import Solver, integer_labels

log = logging.getLogger(__name__)

PRECEDENCE = {"target": 1.0, "soft": 400.0}
MAX_ROUNDS = 8
MAX_POLISHES = 14
SHRINK = 6.0
# With more plant-periods, a first step in no region wanders far for little, and each is dear.
LARGE = 2000
# Where tangents touch, in shares of full flow from the centre: closest where the optimum is likely.
WIDE_REACH = [sign * share for share in (1 / 27, 1 / 9, 1 / 3, 2 / 3, 1) for sign in (1, -1)]
NEAR_REACH = [1 / 3, -1 / 3, 1, -1]
# Polishing aims well inside the tolerance, so that curve error does not blur the gap.
POLISHED_PCT = POWER_TOLERANCE_PCT / 100
MIN_POLISH_SECONDS = 30.0


@dataclass(frozen=True, eq=False)
class Candidate:
    solution: Solution
    schedule: Schedule
    audit: Audit

    @property
    def true(self) -> bool:
        return not self.audit.violations and self.audit.power_error_pct <= POWER_TOLERANCE_PCT


@dataclass(frozen=True, eq=False)
class Outcome:
    """`absolute_gap` is how much better than `best` the model with free commitments may be.

    With no `best`, `infeasible` tells a proof from a search that ran out.
    """

    best: Candidate | None = None
    absolute_gap: float | None = None
    infeasible: bool = False


def allow_min_slack(model: Model, hydro: Hydro, solver: Solver) -> Solution:
    """Find the least slack that the soft limits need, so that only what exceeds it is priced.

    A constant penalty for slack that nothing can avoid would make any gap look tiny.
    """
    hydro.production.use_fpha()
    shortfalls = {name: hydro.shortfall_hm3(name) for name in hydro.excess}
    weighted = [PRECEDENCE[name] * total for name, total in shortfalls.items()]
    total = sum(weighted, 0 * hydro.water.spilled_m3s.sum())
    least = solver.solve(model, relax=True, minimise=total, without=Relaxation(hydro).rows(model))
    for name, shortfall in shortfalls.items() if least.found else ():
        needed = max(float(least[shortfall]), 0.0)
        model.add_constraints(shortfall - hydro.excess[name] <= needed, name=f"{name}_slack")
    return least


def fitted_search(
    model: Model,
    relaxation: Relaxation,
    least: Solution,
    value: LinearExpression,
    solver: Solver,
    gap: float,
) -> Search:
    """Solve the relaxation on each plant's FPHA, and refit around it.

    Commitments are worth choosing only once the units' limits are right for their heads.
    """
    production = relaxation.hydro.production
    tentative_bounds = [production.no_curve_slack, *relaxation.hydro.no_new_slack(least)]
    search = Search(model, solver, value, gap, tentative_bounds, relaxation)
    production.use_fpha()
    if production.is_linear:
        return search
    log.info("Solving on the fitted production curves")
    if (trial := search.relaxed()).found:
        production.enforce_equality_where_understated(trial)
        production.at_equality |= relaxation.needs_lower_envelope(model, trial)
        production.use_tangents(trial, WIDE_REACH, committed=False)
    return search


@dataclass(eq=False)
class Refinement:
    """`value` is the study's own objective; the model's also holds penalties.

    `audit_more` gives the findings on whatever the model holds besides its cascade. `least` is the
    answer of `allow_min_slack`, if that has been called.
    """

    model: Model
    hydro: Hydro
    value: LinearExpression
    solver: Solver
    gap: float
    audit_more: Callable[[Solution, Schedule], pl.DataFrame] | None = None
    least: Solution | None = None
    relaxation: Relaxation | None = None
    _search: Search = field(init=False)

    def run(self) -> Outcome:
        if not self.least and (best := self._in_one_lp()):
            return Outcome(self._tidy(best), absolute_gap=0.0)
        least = self.least or allow_min_slack(self.model, self.hydro, self.solver)
        if not least.found:
            return Outcome(infeasible=least.status == "infeasible")
        relaxation = self.relaxation or Relaxation(self.hydro)
        self._search = search = fitted_search(
            self.model, relaxation, least, self.value, self.solver, self.gap
        )
        log.info("Choosing commitments")
        linear = self.hydro.production.is_linear
        trial = search.run(prove=linear)
        outcome = Outcome(infeasible=trial.status == "infeasible")
        if linear and trial.found:
            outcome = self._outcome(self._candidate(trial), trial)
        for _ in range(MAX_ROUNDS):
            if not trial.found or self._closed(outcome):
                break
            candidate = self._polish(trial)
            if outcome.best and outcome.best.true and not self._beats(candidate, outcome.best):
                break
            best = candidate or outcome.best
            trial = self._free(best.solution if best else trial, bool(best and best.true))
            outcome = self._outcome(best, trial)
            if not self.solver.remaining:
                break
        return replace(outcome, best=self._tidy(outcome.best)) if outcome.best else outcome

    def marginal(self, best: Candidate) -> Solution:
        """The LP about a schedule, with commitments fixed and no region to distort the duals."""
        self.hydro.production.use_tangents(best.solution, WIDE_REACH, committed=True)
        log.info("Finding marginal prices")
        return self._committed(best.solution)

    def _in_one_lp(self) -> Candidate | None:
        """Constant heads and units with no minimum make an LP, unless some limit must give way."""
        hydro, production = self.hydro, self.hydro.production
        if not (all(map(can_idle_at_zero_flow, hydro.units.groups)) and production.is_linear):
            return None
        production.use_fpha()
        strict = [production.no_curve_slack, *hydro.no_slack]
        found = self.solver.solve(self.model, relax=True, bounds=strict)
        integers = integer_labels(self.model)
        if found.status != "optimal" or not found.keeps(found.hold(integers, rounded=True)):
            return None
        return best if (best := self._candidate(found)).true else None

    def _committed(self, trial: Solution, *region: Bounds) -> Solution:
        return self.solver.solve(
            self.model,
            relax=True,
            bounds=[trial.hold(integer_labels(self.model), rounded=True), *region],
            tentative_bounds=self._search.tentative_bounds,
            seconds=max(self.solver.remaining, MIN_POLISH_SECONDS),
        )

    def _candidate(self, solution: Solution) -> Candidate:
        schedule = read_schedule(self.hydro, solution)
        checked = audit(self.hydro.cascade, schedule.hydro, schedule.units, schedule.channels)
        if self.audit_more:
            findings = pl.concat([checked.findings, self.audit_more(solution, schedule)])
            checked = replace(checked, findings=findings)
        return Candidate(solution, schedule, checked)

    def _polish(self, trial: Solution) -> Candidate | None:
        """Successive linear programming. Returns the last schedule reached, true or not."""
        production = self.hydro.production
        large = production.power_mw.size > LARGE
        candidate, centre, radius = None, trial, 1 / SHRINK if large else 1.0
        for _ in range(MAX_POLISHES):
            production.enforce_equality_where_understated(centre)
            reach = WIDE_REACH if radius == 1 else [radius * share for share in NEAR_REACH]
            production.use_tangents(centre, reach, committed=True)
            step = self._committed(trial, *self._region(centre, radius))
            if step.status == "infeasible" and radius < 1:
                radius = min(radius * SHRINK**2, 1.0)
                continue
            if step.status != "optimal":
                break
            candidate = self._candidate(step)
            error = candidate.audit.power_error_pct
            log.info(f"Refitting around the schedule: power error {error:.4f}%")
            if candidate.true and error <= max(POLISHED_PCT, 100 * self.gap / 40):
                break
            centre, radius = step, radius / SHRINK
        return candidate

    def _region(self, centre: Solution, radius: float) -> list[Bounds]:
        if radius == 1:
            return []
        water, cascade = self.hydro.water, self.hydro.cascade
        width = radius * cascade.by_plant(np.maximum(cascade.full_flow_m3s, 1))
        regions = []
        for flow in (water.turbined_m3s, water.spilled_m3s):
            now = centre[flow]
            reach = np.maximum(radius * now, width)
            regions.append(Bounds(flow.labels, now - reach, now + reach))
        return regions

    def _free(self, centre: Solution, true: bool) -> Solution:
        self.hydro.production.use_tangents(centre, WIDE_REACH, committed=False)
        log.info("Solving with free commitments on the refitted curves")
        return self._search.run(centre if true else None)

    @property
    def _direction(self) -> int:
        return 1 if self.model.sense == "max" else -1

    def _beats(self, candidate: Candidate | None, best: Candidate) -> bool:
        if candidate is None or not candidate.true:
            return False
        return self._direction * (candidate.solution.objective - best.solution.objective) > 1e-6

    def _outcome(self, best: Candidate | None, free: Solution) -> Outcome:
        if best is None or not best.true:
            refuted = free.status == "infeasible"
            return Outcome(None if refuted else best, infeasible=refuted)
        if not np.isfinite(free.bound):
            return Outcome(best)
        return Outcome(best, max(self._direction * (free.bound - best.solution.objective), 0.0))

    def _closed(self, outcome: Outcome) -> bool:
        if outcome.best is None or outcome.absolute_gap is None:
            return False
        gap = relative_gap(float(outcome.best.solution[self.value]), outcome.absolute_gap)
        log.info(f"A true schedule, within {gap:.3%} of the bound")
        return gap <= self.gap

    def _tidy(self, best: Candidate) -> Candidate:
        """Switch off the units that are on for no reason. Water and power stay as they are."""
        units = self.hydro.units
        carefree = units.by_group(can_idle_at_zero_flow) > 0
        if not best.true or not carefree.any():
            return best
        on = units.commitment.on
        loose = {
            on.name,
            units.commitment.starts.name,
            units.commitment.stops.name,
            units.flow_m3s.name,
        }
        held = [
            best.solution.hold(var.labels)
            for name, var in self.model.variables.items()
            if name not in loose
        ]
        held.append(best.solution.hold(on.labels.where(~carefree, -1), rounded=True))
        # A fixed order of preference among a plant's groups keeps them from taking turns.
        order = 1 + 1e-3 * units.by_group(lambda group: group.plant.units.index(group.unit))
        self.hydro.production.use_heads_of(best.solution)
        tidy = self.solver.solve(
            self.model, bounds=held, minimise=(order * on).sum(), gap=1e-4, seconds=10
        )
        if not tidy.found:
            return best
        tidied = self._candidate(tidy)
        return tidied if tidied.true else best
