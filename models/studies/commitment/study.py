"""The steps of a commitment study."""

import logging
from time import perf_counter
from typing import Literal

import polars as pl

from tailrace.models.case.keys import Extension, Inputs, ProvingSolverSpec, SolverSpec
from tailrace.models.case.result import Result
from tailrace.models.components.hydro import add_hydro
from tailrace.models.results.schedule import read_schedule
from tailrace.models.results.tables import with_case
from tailrace.models.scheduling.global_search import SLACK_TOLERANCE
from tailrace.models.scheduling.infeasibility import (
    SECONDS_PER_SOLVE,
    as_remedy,
    explain,
    find_remedies,
)
from tailrace.models.scheduling.local_search import Outcome, Proof
from tailrace.models.scheduling.refinement import Refinement
from tailrace.models.scheduling.search import Search
from tailrace.models.scheduling.status import no_schedule
from tailrace.models.scheduling.successive_lp import solve_with_fixed_integers
from tailrace.models.solve.algebra import new_model
from tailrace.models.solve.matrix_form import MatrixForm
from tailrace.models.solve.solver import Solver
from tailrace.models.studies.commitment.keys import CommitmentKeys, ProvingCommitmentSolver
from tailrace.models.studies.commitment.model import (
    Case,
    CommitmentModel,
    add_committed_capacity,
    build_model,
)
from tailrace.models.studies.commitment.relaxation import SystemRelaxation
from tailrace.models.studies.commitment.results import audit_system, commitment_result
from tailrace.models.studies.commitment.setup import set_up_case

log = logging.getLogger(__name__)


class Commitment(CommitmentKeys):
    """The cheapest way to meet demand with every hydro and thermal unit."""

    kind: Literal["commitment"] = "commitment"
    solver: ProvingCommitmentSolver = ProvingCommitmentSolver()

    def run(self, inputs: Inputs, extend: Extension | None = None) -> Result:
        began = perf_counter()
        return solve_case(set_up_case(self, inputs), self.solver, extend, began)


def solve_case(case: Case, asked: SolverSpec, extend: Extension | None, began: float) -> Result:
    """Solve and audit a case, for a study that started at the time `began`."""
    solver = Solver(asked.time_limit)
    built = build_model(case, solver, asked.group_units, extend)
    result = (_solve_hydrothermal if built.hydro else _solve_thermal)(case, built, solver, asked)
    if result.status == "infeasible":
        result = _explain_infeasibility(case, solver, asked, extend)
    cascade = case.hydro.cascade if case.hydro else None
    return with_case(
        result, cascade, [*case.notes, *solver.notes], case.currency, began, solver.seconds
    )


def _solve_hydrothermal(
    case: Case, built: CommitmentModel, solver: Solver, asked: SolverSpec
) -> Result:
    assert built.hydro
    refinement = Refinement(
        built.model,
        built.hydro,
        built.cost,
        solver,
        asked.gap,
        lambda solution, schedule: audit_system(built, solution, schedule).findings,
        built.min_slack,
        SystemRelaxation.of(built, case.water_price),
        other_slacks=[built.system.slack_mwh(soft=True)] if built.system.has_soft_limits else [],
        prove=isinstance(asked, ProvingSolverSpec),
        proved_gap=asked.proved_gap if isinstance(asked, ProvingSolverSpec) else None,
    )
    outcome = refinement.run()
    if outcome.best is None:
        return Result("infeasible") if outcome.infeasible else no_schedule(asked)
    log.info("Finding marginal prices")
    pricing = refinement.polisher.step(outcome.best.solution)
    return commitment_result(case, built, outcome.best, pricing, outcome, asked, solver)


def _solve_thermal(case: Case, built: CommitmentModel, solver: Solver, asked: SolverSpec) -> Result:
    """Solve a system with no hydro plants, which is one MILP with nothing to linearise."""
    # Prices come from the model without the implied constraint, which would take a share of them.
    plain = MatrixForm.of(built.model)
    add_committed_capacity(built)
    wanted = asked.proved_gap if isinstance(asked, ProvingSolverSpec) else None
    gap = asked.gap if wanted is None else min(asked.gap, wanted)
    found = Search(solver, gap, built.cost, target_share=1).run(MatrixForm.of(built.model))
    if not found.found:
        return Result("infeasible") if found.status == "infeasible" else no_schedule(asked)
    pricing = solve_with_fixed_integers(plain, found, solver)
    best = pricing if pricing.status == "optimal" else found
    absolute_gap, system = max(best.objective - found.bound, 0), built.system
    proof = Proof.of(float(best[built.cost]) - absolute_gap, system.has_soft_limits)
    if system.has_soft_limits and best[system.slack_mwh(soft=True)] > SLACK_TOLERANCE:
        solver.notes.append(
            "The slack on the soft limits may not be the minimum, since it is weighed against cost."
        )
    outcome = Outcome(absolute_gap=absolute_gap, proof=proof)
    return commitment_result(case, built, best, pricing, outcome, asked, solver)


def _explain_infeasibility(
    case: Case, solver: Solver, asked: SolverSpec, extend: Extension | None
) -> Result:
    """Look for a conflict in the rivers alone, and then for what the power system lacks."""
    remedies, labels = pl.DataFrame(), {}
    if case.hydro:
        model, cascade = new_model(), case.hydro.cascade
        remedies = find_remedies(model, add_hydro(model, cascade, elastic=True), solver)
        labels = cascade.labels
    if remedies.is_empty():
        built = build_model(case, solver, asked.group_units, extend, elastic=True)
        form = MatrixForm.of(built.model).minimising(built.system.slack_mwh(soft=False))
        if (found := solver.solve(form, gap=0.01, seconds=10 * SECONDS_PER_SOLVE)).found:
            schedule = read_schedule(built.hydro, found) if built.hydro else None
            remedies, labels = as_remedy(audit_system(built, found, schedule).findings), {}
    message = explain(remedies, labels, case.grid.horizon)
    return Result("infeasible", {"findings": remedies}, message=message)
