"""What a chained run took from other runs."""

from collections.abc import Iterator

from tailrace.flows.report.blocks import Block, Column, table
from tailrace.flows.report.run import Run


def sources(run: Run) -> Iterator[Block]:
    columns = [
        Column("taken", "Key"),
        Column("source_study", "Study"),
        Column("source_run_id", "Run"),
        Column("detail", "Handed on"),
    ]
    yield table(run.tables["lineage"], columns)
