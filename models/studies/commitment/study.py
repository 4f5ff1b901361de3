"""The steps of a commitment study."""

import logging
from dataclasses import replace
from time import perf_counter
from typing import Literal

from tailrace.errors import StudyError
from tailrace.models.audit.final.commitment import audit_commitment
from tailrace.models.case.keys import Extension, Inputs, ProvingSolverSpec, SolverSpec, optional
from tailrace.models.case.result import Result
from tailrace.models.components.transmission.from_lines import can_use_shift_factors
from tailrace.models.results.ramp_overrides import ramp_override_notes
from tailrace.models.results.tables import with_case
from tailrace.models.scheduling.global_search import SLACK_TOLERANCE
from tailrace.models.scheduling.local_search import Outcome, Proof
from tailrace.models.scheduling.refinement import Refinement
from tailrace.models.scheduling.search import Search
from tailrace.models.scheduling.status import no_schedule
from tailrace.models.scheduling.successive_lp import solve_with_fixed_integers
from tailrace.models.solve.matrix_form import MatrixForm
from tailrace.models.solve.solver import Solver
from tailrace.models.studies.commitment.conflicts import infeasible_result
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

# From this many buses, lines are modelled through shift factors. On a small system, a variable for
# each line is as fast, and needs no repeated solves.
MIN_BUSES_FOR_SHIFT_FACTORS = 300


class Commitment(CommitmentKeys):
    """The cheapest way to meet demand with every hydro and thermal unit."""

    kind: Literal["commitment"] = "commitment"
    allows_unequal_periods = True
    grid: Literal["full", "zonal"] | None = optional(
        "`full` uses a deck's grid in the periods that have one, and `zonal` only its zones and "
        'their exchanges. The default is `full` with `horizon = "deck"` if the deck has its grid, '
        "and otherwise `zonal`. The reactances in `lines` count either way"
    )
    solver: ProvingCommitmentSolver = ProvingCommitmentSolver()

    def run(self, inputs: Inputs, extend: Extension | None = None) -> Result:
        began = perf_counter()
        result = solve_case(self._case(inputs, extend), self.solver, extend, began)
        return audit_commitment(self, inputs, result)

    def _case(self, inputs: Inputs, extend: Extension | None) -> Case:
        is_full, has_grid = self.grid == "full", inputs.tables["grid_intervals"].height > 0
        if is_full and not has_grid and not inputs.tables["lines"]["reactance_pu"].count():
            raise StudyError(
                f"system '{self.system}' has no grid. A DESSEM deck needs desselet.dat and the "
                'files that it names. Add them, or set grid = "zonal"',
                ("grid",),
            )
        wanted = is_full or (self.grid is None and self.has_deck_horizon)
        case = set_up_case(self, inputs, with_transmission=wanted and has_grid)
        # An extension may refer to the lines' variables and to the buses' balances.
        is_large = len(case.grid.buses) >= MIN_BUSES_FOR_SHIFT_FACTORS and extend is None
        if (is_full or is_large) and can_use_shift_factors(case.grid):
            return replace(case, grid=replace(case.grid, uses_shift_factors=True))
        return case


def solve_case(case: Case, asked: SolverSpec, extend: Extension | None, began: float) -> Result:
    """Solve and audit a case, for a study that started at the time `began`."""
    solver = Solver(asked.time_limit)
    built = build_model(case, solver, asked.group_units, extend)
    result = (_solve_hydrothermal if built.hydro else _solve_thermal)(case, built, solver, asked)
    if result.status == "infeasible":
        result = infeasible_result(case, solver, asked, extend)
    cascade = case.hydro.cascade if case.hydro else None
    result = result.with_tables({"run_defaults": case.defaults})
    notes = [*case.notes, *solver.notes]
    if result.status in ("optimal", "feasible"):
        notes += ramp_override_notes(case.grid, result.tables["thermal_schedule"])
    return with_case(result, cascade, notes, case.currency, began, solver.seconds)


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
        other_slacks=[built.system.soft_slack_mwh] if built.system.has_soft_limits else [],
        prove=isinstance(asked, ProvingSolverSpec),
        proved_gap=asked.proved_gap if isinstance(asked, ProvingSolverSpec) else None,
    )
    outcome = refinement.run()
    if outcome.best is None:
        return Result("infeasible") if outcome.infeasible else no_schedule(asked)
    log.info("Finding marginal prices")
    pricing = refinement.pricing(outcome.best)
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
    bound = float(best[built.cost]) - absolute_gap
    if system.network and (sites := system.network.sites):
        # A cheaper schedule may have lost only through the tie-break among the renewables' buses.
        bound -= sites.max_penalty - float(best[sites.penalty])
    proof = Proof.of(bound, system.has_soft_limits)
    if system.has_soft_limits and best[system.soft_slack_mwh] > SLACK_TOLERANCE:
        solver.notes.append(
            "The slack on the soft limits may not be the minimum, since it is weighed against cost."
        )
    outcome = Outcome(absolute_gap=absolute_gap, proof=proof)
    return commitment_result(case, built, best, pricing, outcome, asked, solver)
