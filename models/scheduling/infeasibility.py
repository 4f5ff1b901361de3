"""The explanation of an infeasible study: which limits must be relaxed, when, and by how much."""

from collections.abc import Mapping

import polars as pl
from linopy import Model

from tailrace.models.audit.cascade import audit
from tailrace.models.case.horizon import Horizon
from tailrace.models.components.hydro import HydroModel
from tailrace.models.components.limits import IS_HARD
from tailrace.models.results.schedule import read_schedule
from tailrace.models.scheduling.successive_lp import WIDE_OFFSETS
from tailrace.models.solve.matrix_form import MatrixForm
from tailrace.models.solve.solution import Bounds, Solution
from tailrace.models.solve.solver import Solver
from tailrace.transforms.timeline import HOUR
from tailrace.warehouse.schemas.results import FINDINGS

# Each remedy gives the user one more choice, and takes three more solves.
MAX_REMEDIES = 4
# The message names this many limits of each remedy. The table `findings` has them all.
MAX_LIMITS_NAMED = 3
# A longer solve could find a smaller remedy, but delays a run that has already failed.
SECONDS_PER_SOLVE = 20.0


def find_remedies(model: Model, hydro: HydroModel, solver: Solver) -> pl.DataFrame:
    """Return the rows of `findings` for each remedy, from a model whose limits are elastic.

    The smallest relaxation of the limits is the first remedy. With those limits enforced, the
    smallest relaxation of the others is the second, and so on. Together they name every side of
    the conflict.
    """
    cascade, limits = hydro.cascade, hydro.limits
    hard_rules = cascade.limits.filter(IS_HARD).select("plant", "rule").unique()
    remedies, enforced = [FINDINGS.empty()], pl.lit(False)
    for remedy in range(1, MAX_REMEDIES + 1):
        no_slack = Bounds(limits.slack.labels.where(limits.column(enforced), -1), upper=0)
        if not (solution := _minimise_violations(model, hydro, solver, no_slack)):
            break
        schedule = read_schedule(hydro, solution)
        findings = audit(cascade, schedule.hydro, schedule.units, schedule.channels).findings
        violated = as_remedy(findings, remedy).join(hard_rules, ["plant", "rule"], how="semi")
        if violated.is_empty():
            break
        remedies.append(FINDINGS.conform(violated))
        for plant, rule in violated.select("plant", "rule").unique().iter_rows():
            enforced |= IS_HARD & (pl.col("plant") == plant) & (pl.col("rule") == rule)
    return pl.concat(remedies)


def as_remedy(findings: pl.DataFrame, remedy: int = 1) -> pl.DataFrame:
    """Return the violations of an elastic model's schedule as the rows of one remedy."""
    return findings.filter(kind="violation").with_columns(kind=pl.lit("conflict"), remedy=remedy)


def _minimise_violations(
    model: Model, hydro: HydroModel, solver: Solver, no_slack: Bounds
) -> Solution | None:
    # Slightly different weights keep one remedy from being a mix of two equal ones.
    violation = hydro.limits.shortfall_hm3(IS_HARD * (1000 + 10 * pl.col("rule").rank("dense")))
    hydro.production.use_fpha()
    best = None
    # The first solve allows the units' flows at any head. The next two correct the amounts.
    for _ in range(3):
        form = MatrixForm.of(model).minimising(violation)
        found = solver.solve(form, [no_slack], gap=1e-3, seconds=SECONDS_PER_SOLVE)
        if not found.found:
            break
        best = found
        hydro.production.use_tangents(best, WIDE_OFFSETS, committed=False)
    return best


def explain(remedies: pl.DataFrame, labels: Mapping[str, str], horizon: Horizon) -> str:
    """Return the remedies as one message. `labels` gives the name to show for each id."""
    if remedies.is_empty():
        return "No schedule exists, and relaxing the limits would not give one."

    def hours(column: pl.Expr) -> pl.Expr:
        return (column - horizon.start) / HOUR

    rules = remedies.group_by("remedy", "plant", "rule", "measure", maintain_order=True).agg(
        pl.max("amount"),
        begin=hours(pl.col("start")).min(),
        end=(hours(pl.col("start")) + pl.col("hours")).max(),
    )
    options = []
    for _, rows in rules.group_by("remedy", maintain_order=True):
        named = [
            f"the {row['rule']} of {labels.get(row['plant'], row['plant'])} by up to "
            f"{row['amount']:,.6g} {row['measure']} "
            f"from {horizon.format_time(row['begin'])} to {horizon.format_time(row['end'])}"
            for row in rows.head(MAX_LIMITS_NAMED).iter_rows(named=True)
        ]
        more = [f"{rows.height - len(named)} more limits"] if rows.height > len(named) else []
        options.append(" and ".join(named + more))
    return f"No schedule meets every limit. Relax {'; or else '.join(options)}."
