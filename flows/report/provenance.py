"""What a run assumed, and what it was made from."""

from collections.abc import Iterator

import polars as pl

from tailrace.flows.report.blocks import Block, Bullets, Column, Text, table
from tailrace.flows.report.clock import wall_time
from tailrace.flows.report.formats import number
from tailrace.flows.report.run import Run


def assumptions(run: Run) -> Iterator[Block]:
    yield Bullets(run.tables["run_notes"]["note"].to_list())


def inputs(run: Run) -> Iterator[Block]:
    row = run.row
    told = [f"Run {row['run_id']}, stored on {wall_time(row['created_at'], run.zone)}."]
    for step, column in (("Building", "build_seconds"), ("Solving", "solve_seconds")):
        if row[column] is not None:
            told.append(f"{step} took {number(row[column], 1)} s.")
    yield Text(" ".join(told))
    if not run.has("run_inputs"):
        return
    used = run.tables["run_inputs"]
    batches = used.filter(kind="batch").group_by("name", maintain_order=True)
    alike = batches.agg(pl.col("version").str.join(", ")).group_by("version", maintain_order=True)
    if (rows := alike.agg(pl.col("name").str.join(", "))).height:
        yield table(rows, [Column("name", "Tables"), Column("version", "Batches")])
    if packages := used.filter(kind="package").select("name", "version").rows():
        yield Text(f"Software: {', '.join(f'{name} {version}' for name, version in packages)}.")
