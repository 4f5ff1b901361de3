"""What the audit found, and what would make an infeasible study feasible."""

from collections.abc import Iterator

import polars as pl

from tailrace.flows.report.blocks import Block, Callout, Column, Text, table
from tailrace.flows.report.clock import wall_time
from tailrace.flows.report.formats import amount, counted
from tailrace.flows.report.run import Run
from tailrace.transforms.timeline import HOUR
from tailrace.warehouse.schemas.results import FINDINGS

MAX_ROWS = 60


def remedies(run: Run) -> Iterator[Block]:
    conflicts = run.tables["findings"].filter(kind="conflict").sort("remedy", maintain_order=True)
    options = conflicts.partition_by("remedy")
    if options:
        which = f"any one of these {len(options)} remedies" if options[1:] else "this remedy"
        yield Text(f"Easing every limit of {which} resolves the conflict.")
    for place, rows in enumerate(options, 1):
        yield from _listed(run, rows, f"Remedy {place}", "Ease by up to")


def audit(run: Run) -> Iterator[Block]:
    findings = run.tables.get("findings", FINDINGS.empty())
    violations, slack = findings.filter(kind="violation"), findings.filter(kind="slack")
    if failed := run.row["violations"] or violations.height:
        yield Callout(
            f"{counted(failed, 'check')} failed: do not run this schedule as it is.", "bad"
        )
    elif run.row["violations"] == 0:
        yield Callout("Replayed against exact physics, the schedule breaks no hard limit.", "good")
    if violations.height:
        yield from _listed(run, violations, "Violations", "Missed by up to")
    if slack.height:
        plants = counted(slack["plant"].n_unique(), "plant")
        yield Callout(f"Soft limits gave way, at a price, at {plants}.")
        yield from _listed(run, slack, "Slack", "Missed by up to")


def _listed(run: Run, findings: pl.DataFrame, caption: str, by: str) -> Iterator[Block]:
    """One row for each limit, however often it was missed."""
    limits = findings.group_by("plant", "unit", "rule", "measure", maintain_order=True).agg(
        pl.max("amount"),
        pl.min("start"),
        pl.sum("hours"),
        end=(pl.col("start") + pl.col("hours") * HOUR).max(),
    )
    rows = [
        {
            "where": run.labels.get(row["plant"], row["plant"])
            + (f", unit {row['unit']}" if row["unit"] else ""),
            "rule": row["rule"],
            "amount": f"{amount(row['amount'], 6)} {row['measure']}",
            "from": wall_time(row["start"], run.zone),
            "to": wall_time(row["end"], run.zone),
            "hours": row["hours"],
        }
        for row in limits.head(MAX_ROWS).iter_rows(named=True)
    ]
    columns = [
        Column("where", "Plant"),
        Column("rule", "Limit"),
        Column("amount", by),
        Column("from", "From"),
        Column("to", "To"),
        Column("hours", "Hours affected"),
    ]
    yield table(pl.DataFrame(rows), columns, caption)
    if limits.height > MAX_ROWS:
        yield Text(f"And {limits.height - MAX_ROWS:,} more: see the warehouse's findings view.")
