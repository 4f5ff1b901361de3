"""Successive linear programming, which turns commitments into a schedule on the exact physics."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from linopy import LinearExpression, Model

from tailrace.aliases import Mask
from tailrace.models.audit.cascade import Audit, audit
from tailrace.models.audit.findings import POWER_TOLERANCE_PCT
from tailrace.models.case.schedule import Schedule
from tailrace.models.components.correction import LinearisedModel
from tailrace.models.components.hydro import HydroModel
from tailrace.models.results.schedule import FLOW_TOLERANCE_M3S, read_schedule
from tailrace.models.scheduling.lost_head import with_head_restored
from tailrace.models.scheduling.trust_region import trust_region
from tailrace.models.solve.matrix_form import MatrixForm
from tailrace.models.solve.options import NODE_LIMITED_OPTIONS
from tailrace.models.solve.solution import Bounds, Solution
from tailrace.models.solve.solver import Solver

log = logging.getLogger(__name__)

# Given a solution and its schedule, it returns findings on what a model holds besides its cascade.
ExtraAudit = Callable[[Solution, Schedule], pl.DataFrame]

# Most schedules need three or four steps. The limit ends a sequence that does not converge.
MAX_STEPS = 14
# The trust region shrinks by this factor at each step. A larger one converges in fewer steps, but
# may stop short of the optimum.
SHRINK_FACTOR = 6.0
# Each correction removes most of the error that is left. If this many do not, new tangents follow.
MAX_CORRECTIONS = 15
# A correction's error is in proportion to its trust region, which shrinks by this factor. With a
# much larger one, the region would often be too small to remove the error of the last correction.
CORRECTION_SHRINK_FACTOR, MIN_CORRECTION_RADIUS = 15.0, 1e-5
# After a region has been too small, the factor is this one. Errors then fall about as slowly, and a
# larger factor would give more LPs that are barely infeasible, on which the simplex method stalls.
SLOW_SHRINK_FACTOR = 2.5
# A correction usually takes under a tenth of a cold solve. One that stalls is given up after this
# share of the slowest solve, and is tried again in a wider region.
CORRECTION_TIME_SHARE, MIN_CORRECTION_SECONDS = 0.35, 15.0
# Where tangents touch the production curve, in shares of full flow from the present flow. They are
# densest near it, where the optimum is likely. Each one more is a column per plant and period.
WIDE_OFFSETS = [sign * share for share in (1 / 27, 1 / 9, 1 / 3, 2 / 3, 1) for sign in (1, -1)]
# The same inside a trust region, in shares of its radius.
NEAR_OFFSETS = [1 / 3, -1 / 3, 1, -1]
# The power error that ends the steps. A larger one saves a step, but blurs the gap.
TARGET_ERROR_PCT = POWER_TOLERANCE_PCT / 100


@dataclass(frozen=True, eq=False)
class Candidate:
    """A solution, its schedule as rows, and the audit of those rows.

    A linearised curve may give power at no flow. The rows leave that out, so the audit cannot see
    it, but the objective counts it. `zero_flow_power_pct` is its share of all power.

    In a large model, `linear` is the LP that gave the solution, and `pricing` an LP solution with
    the same commitments and no trust region.
    """

    solution: Solution
    schedule: Schedule
    audit: Audit
    zero_flow_power_pct: float = 0.0
    pricing: Solution | None = None
    linear: LinearisedModel | None = None

    @property
    def power_error_pct(self) -> float:
        return self.audit.power_error_pct + self.zero_flow_power_pct

    @property
    def passes_audit(self) -> bool:
        return not self.audit.violations and self.power_error_pct <= POWER_TOLERANCE_PCT


def solve_with_fixed_integers(
    form: MatrixForm, solution: Solution, solver: Solver, tentative_bounds: Sequence[Bounds] = ()
) -> Solution:
    """Return the optimum of the LP that is left when the integers keep their values."""
    fixed = solution.fix(form.integer_labels, rounded=True)
    seconds = max(solver.remaining, solver.grace)
    return solver.solve(form.relaxed(), [fixed], tentative_bounds=tentative_bounds, seconds=seconds)


@dataclass(frozen=True, eq=False)
class SuccessiveLP:
    """Polishes solutions of a model, for a study that asks for this relative `gap`.

    `extend` may add terms to each LP. The objectives of the solutions leave those out. With
    `frees_gates`, a step with no trust region chooses again when each spillway is open.
    """

    model: Model
    hydro: HydroModel
    solver: Solver
    gap: float
    extra_audit: ExtraAudit | None = None
    tentative_bounds: Sequence[Bounds] = ()
    extend: Callable[[MatrixForm], MatrixForm] | None = None
    frees_gates: bool = False

    @property
    def sign(self) -> int:
        """1 for a minimisation, and −1 for a maximisation."""
        return -1 if self.model.sense == "max" else 1

    def is_better(self, candidate: Candidate | None, best: Candidate | None) -> bool:
        """Return whether a candidate passes the audit, and beats the best schedule, if any."""
        if candidate is None or not candidate.passes_audit:
            return False
        return (
            not best or self.sign * (best.solution.objective - candidate.solution.objective) > 1e-6
        )

    def polish(self, start: Solution, radius: float = 1.0) -> Candidate | None:
        """Keep the commitments, and linearise and solve again in a shrinking trust region.

        In a large model, second-order corrections follow each step, and usually end the sequence.
        Return the last schedule reached, whether or not it passes the audit.
        """
        candidate, centre, pricing, is_large = None, start, None, self.hydro.water.is_large
        for _ in range(MAX_STEPS):
            self.hydro.production.enforce_equality_where_understated(centre)
            if is_large and (restored := with_head_restored(self.hydro, centre)):
                centre, radius = restored, 1.0
            form = self._linearised(centre, radius)
            step = self._solve(form, centre, radius)
            if step.status == "infeasible" and radius < 1:
                radius = min(radius * SHRINK_FACTOR**2, 1.0)
                continue
            if step.status != "optimal":
                break
            linear = LinearisedModel.of(form, self.hydro.production) if is_large else None
            candidate = self._corrected(linear, step)
            if is_large and radius == 1 and not self.extend:
                pricing = step
            if self._is_converged(candidate := replace(candidate, pricing=pricing)):
                break
            centre, radius = candidate.solution, radius / SHRINK_FACTOR
        return candidate

    def polish_again(self, known: Candidate, is_free: Mask) -> Candidate | None:
        """Polish a schedule with what `extend` adds.

        A large model keeps its LP, and only the plants that are `is_free` may move far in it.
        """
        start = self.hydro.spillways.with_gates_set(known.solution)
        if known.linear is None:
            return self.polish(start)
        flow, full_m3s = (
            start[self.hydro.water.turbined_m3s].to_numpy(),
            self.hydro.cascade.full_flow_m3s,
        )
        radius = np.where(is_free, 1 / SHRINK_FACTOR, 1 / SHRINK_FACTOR**3)
        width = (radius.T * full_m3s).T[..., None]
        linear = known.linear.with_flows_between(flow - width, flow + width)
        if not (step := self._solve(linear.form.with_lazy_rows(), start, radius.max())).found:
            return None
        candidate = self._corrected(linear, step)
        if self._is_converged(candidate):
            return candidate
        return self.polish(candidate.solution, 1 / SHRINK_FACTOR**2)

    def step(self, centre: Solution, radius: float = 1.0) -> Solution:
        """Linearise at `centre` and solve with its commitments. A radius of 1 limits nothing."""
        return self._solve(self._linearised(centre, radius), centre, radius)

    def audited(self, solution: Solution) -> Candidate:
        """Return a solution with its schedule and its audit."""
        schedule = read_schedule(self.hydro, solution)
        checked = audit(self.hydro.cascade, schedule.hydro, schedule.units, schedule.channels)
        if self.extra_audit:
            findings = pl.concat([checked.findings, self.extra_audit(solution, schedule)])
            checked = replace(checked, findings=findings)
        power = abs(solution[self.hydro.production.power_mw])
        at_zero_flow = power.where(solution[self.hydro.water.turbined_m3s] <= FLOW_TOLERANCE_M3S)
        share = float(at_zero_flow.sum()) / max(float(power.sum()), 1.0)
        return Candidate(solution, schedule, checked, 100 * share)

    def _is_converged(self, candidate: Candidate) -> bool:
        # An error of a fortieth of the gap no longer matters to the gap.
        is_exact = candidate.power_error_pct <= max(TARGET_ERROR_PCT, 100 * self.gap / 40)
        gauges = self.hydro.production.gauges
        are_levels_exact = not gauges or gauges.is_converged(candidate.solution)
        return candidate.passes_audit and is_exact and are_levels_exact

    def _linearised(self, centre: Solution, radius: float) -> MatrixForm:
        offsets = WIDE_OFFSETS if radius == 1 else [radius * share for share in NEAR_OFFSETS]
        self.hydro.production.use_tangents(centre, offsets, committed=True)
        return MatrixForm.of(self.model).within(trust_region(self.hydro, centre, radius))

    def _solve(self, form: MatrixForm, centre: Solution, radius: float) -> Solution:
        form = self.extend(form) if self.extend else form
        found = solve_with_fixed_integers(form, centre, self.solver, self.tentative_bounds)
        # A change of head can make a reservoir overflow in a period in which its gate is closed.
        if radius == 1 and (self.frees_gates or found.status == "infeasible"):
            found = self._with_free_gates(form, centre, found)
        return self._with_own_objective(found)

    def _solve_from(self, form: MatrixForm, candidate: Candidate, radius: float) -> Solution:
        last, audited = candidate.solution, candidate.audit.hydro
        form = form.with_lazy_rows().within(trust_region(self.hydro, last, radius, audited))
        form = self.extend(form) if self.extend else form
        found = self.solver.solve(
            form.relaxed(),
            [
                last.fix(form.integer_labels, rounded=True),
                *filter(last.satisfies, self.tentative_bounds),
            ],
            seconds=max(CORRECTION_TIME_SHARE * self.solver.slowest, MIN_CORRECTION_SECONDS),
            warm=last,
        )
        return self._with_own_objective(found)

    def _corrected(self, linear: LinearisedModel | None, step: Solution) -> Candidate:
        """Audit a step. Until it has converged, make its LP exact there, and solve that again.

        The trust region shrinks here too, or the flows could alternate between equal optima.
        """
        radius, factor = 1.0, CORRECTION_SHRINK_FACTOR
        for left in range(MAX_CORRECTIONS, -1, -1):
            candidate = replace(self.audited(step), linear=linear)
            error = candidate.power_error_pct
            log.info(f"Linearised around the schedule: the power error is {error:.4f}%")
            if not (linear and left) or self._is_converged(candidate):
                break
            if with_head_restored(self.hydro, step):  # Only new tangents can undo such a wave.
                break
            relaxed = candidate.audit.findings.filter(kind="slack")["plant"].to_list()
            linear = linear.exact_at(step, self.hydro.cascade.index.isin(relaxed))
            step = self._solve_from(linear.form, candidate, radius)
            while step.status != "optimal" and radius < 1:
                radius, factor = min(radius * SHRINK_FACTOR, 1.0), SLOW_SHRINK_FACTOR
                step = self._solve_from(linear.form, candidate, radius)
            if step.status != "optimal":
                break
            radius = max(radius / factor, MIN_CORRECTION_RADIUS)
        return candidate

    def _with_own_objective(self, found: Solution) -> Solution:
        """Return a solution with the model's objective, which leaves out what `extend` adds."""
        if not (self.extend and found.found):
            return found
        objective = self.model.objective.expression
        assert isinstance(objective, LinearExpression)
        return replace(found, objective=float(found[objective]))

    def _with_free_gates(self, form: MatrixForm, centre: Solution, known: Solution) -> Solution:
        """Return the solution of a step whose gates may change, or else the `known` one."""
        if not (gates := self.hydro.spillways.labels).size:
            return known
        found = self.solver.solve(
            form,
            [centre.fix(np.setdiff1d(form.integer_labels, gates), rounded=True)],
            tentative_bounds=self.tentative_bounds,
            seconds=self.solver.grace,
            gap=self.gap / 100,
            start=known if known.found else None,
            options=NODE_LIMITED_OPTIONS,
        )
        if not found.found:
            return known
        exact = solve_with_fixed_integers(form, found, self.solver, self.tentative_bounds)
        return exact if exact.found else known
