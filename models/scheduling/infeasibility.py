"""Why a study has no schedule: the limits that would have to give way, when, and by how much."""

from collections.abc import Mapping

import polars as pl
from linopy import Model

from tailrace.models.audit.cascade import audit
from tailrace.models.case.horizon import Horizon
from tailrace.models.components.hydro import Hydro
from tailrace.models.components.limits import HARD
from tailrace.models.results.schedule import read_schedule
from tailrace.models.scheduling.refinement import WIDE_REACH
from tailrace.models.solve.solution import Bounds
from tailrace.models.solve.solver import Solver
from tailrace.transforms.timeline import HOUR
from tailrace.warehouse.schemas.results import FINDINGS

MAX_REMEDIES = 4
MAX_TOLD = 3
SECONDS_PER_SOLVE = 20.0


def find_remedies(model: Model, hydro: Hydro, solver: Solver) -> pl.DataFrame:
    """Rows of `findings`, from a model whose limits are elastic.

    The least easing of limits is one remedy. With those limits held, the least easing of the
    others is the next, and so on: together they name all the sides of the conflict.
    """
    cascade, limits, production = hydro.cascade, hydro.limits, hydro.production
    # Weights that differ a little keep one remedy from being a blend of two equal ones.
    shortfall = limits.shortfall_hm3(HARD * (1000 + 10 * pl.col("rule").rank("dense")))
    names = cascade.limits.filter(HARD).select("plant", "rule").unique()
    remedies = [FINDINGS.empty()]
    held = pl.lit(False)
    for remedy in range(1, MAX_REMEDIES + 1):
        closed = Bounds(limits.slack.labels.where(limits.column(held), -1), upper=0)
        production.use_fpha()
        # The first pass gives units the benefit of any head; the others correct the amounts.
        eased = None
        for _ in range(3):
            found = solver.solve(
                model, minimise=shortfall, bounds=[closed], gap=1e-3, seconds=SECONDS_PER_SOLVE
            )
            if not found.found:
                break
            eased = found
            production.use_tangents(eased, WIDE_REACH, committed=False)
        if eased is None:
            break
        schedule = read_schedule(hydro, eased)
        findings = audit(cascade, schedule.hydro, schedule.units, schedule.channels).findings
        missed = findings.filter(kind="violation").join(names, ["plant", "rule"], how="semi")
        if missed.is_empty():
            break
        remedies.append(
            FINDINGS.conform(missed.with_columns(kind=pl.lit("conflict"), remedy=remedy))
        )
        for plant, rule in missed.select("plant", "rule").unique().iter_rows():
            held |= HARD & (pl.col("plant") == plant) & (pl.col("rule") == rule)
    return pl.concat(remedies)


def explain(remedies: pl.DataFrame, labels: Mapping[str, str], horizon: Horizon) -> str:
    """The remedies in one line. `labels` says how to name what an id stands for."""
    if remedies.is_empty():
        return "No schedule exists, and easing its limits would not give one."

    def hours(column: pl.Expr) -> pl.Expr:
        return (column - horizon.start) / HOUR

    rules = remedies.group_by("remedy", "plant", "rule", "measure", maintain_order=True).agg(
        pl.max("amount"),
        begin=hours(pl.col("start")).min(),
        end=(hours(pl.col("start")) + pl.col("hours")).max(),
    )
    options = []
    for _, rows in rules.group_by("remedy", maintain_order=True):
        told = [
            f"the {row['rule']} of {labels.get(row['plant'], row['plant'])} by up to "
            f"{row['amount']:,.6g} {row['measure']} "
            f"from {horizon.clock(row['begin'])} to {horizon.clock(row['end'])}"
            for row in rows.head(MAX_TOLD).iter_rows(named=True)
        ]
        more = [f"{rows.height - MAX_TOLD} more limits"] if rows.height > MAX_TOLD else []
        options.append(" and ".join(told + more))
    return f"No schedule meets every limit. Ease {'; or else '.join(options)}."
