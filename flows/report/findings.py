"""The sections on what the audit found, and on how to make an infeasible study feasible."""

from collections.abc import Iterator

import polars as pl

from tailrace.flows.report.blocks import Block, Callout, Column, Table, Text
from tailrace.flows.report.formats import format_amount, format_count
from tailrace.flows.report.run_data import PERIOD_END, RunData
from tailrace.flows.report.time_axis import format_time
from tailrace.warehouse.schemas.results import FINDINGS

# A longer table shows more findings, but buries the sections below it.
MAX_ROWS = 60


def remedies(run: RunData) -> Iterator[Block]:
    conflicts = run.tables["findings"].filter(kind="conflict").sort("remedy", maintain_order=True)
    options = conflicts.partition_by("remedy")
    if options:
        which = f"any one of these {len(options)} remedies" if options[1:] else "this remedy"
        yield Text(f"To resolve the conflict, relax all the limits of {which}.")
    for number, rows in enumerate(options, 1):
        yield from _findings_table(run, rows, f"Remedy {number}", "Relax by up to")


def audit(run: RunData) -> Iterator[Block]:
    findings = run.tables.get("findings", FINDINGS.empty())
    violations, slack = findings.filter(kind="violation"), findings.filter(kind="slack")
    if failed := run.row["violations"] or violations.height:
        checks = format_count(failed, "check")
        yield Callout(f"{checks} failed in the audit. Do not use this schedule as it is.", "bad")
    elif run.row["violations"] == 0:
        text = "The schedule passes the audit: with exact physics, it meets every hard limit."
        yield Callout(text, "good")
    if violations.height:
        yield from _findings_table(run, violations, "Violations", "Violated by up to")
    if slack.height:
        locations = format_count(slack["plant"].n_unique(), "location")
        yield Callout(f"Soft limits were relaxed, with a penalty, at {locations}.")
        yield from _findings_table(run, slack, "Relaxed soft limits", "Relaxed by up to")


def _findings_table(
    run: RunData, findings: pl.DataFrame, caption: str, heading: str
) -> Iterator[Block]:
    """Yield a table with one row for each limit. `heading` is that of the column of amounts."""
    limits = findings.group_by("plant", "unit", "rule", "measure", maintain_order=True).agg(
        pl.max("amount"), pl.min("start"), pl.sum("hours"), end=PERIOD_END.max()
    )
    labels = dict(run.plants.select("plant", "label").rows())
    rows = [
        {
            "where": labels.get(row["plant"], row["plant"])
            + (f", unit {row['unit']}" if row["unit"] else ""),
            "rule": row["rule"],
            "amount": f"{format_amount(row['amount'], 6)} {row['measure']}",
            "from": format_time(row["start"], run.zone),
            "to": format_time(row["end"], run.zone),
            "hours": row["hours"],
        }
        for row in limits.head(MAX_ROWS).iter_rows(named=True)
    ]
    columns = [
        Column("where", "Location"),
        Column("rule", "Limit"),
        Column("amount", heading),
        Column("from", "From"),
        Column("to", "To"),
        Column("hours", "Hours affected"),
    ]
    yield Table(pl.DataFrame(rows), columns, caption)
    if limits.height > MAX_ROWS:
        yield Text(f"The warehouse's findings view lists {limits.height - MAX_ROWS:,} more limits.")
