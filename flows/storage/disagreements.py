"""Warn when two files of one ingest disagree, since only the order of their names then decides."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from zoneinfo import ZoneInfo

import polars as pl

from tailrace.flows.storage.sources import Ingested
from tailrace.flows.storage.spellings import respelt_series
from tailrace.warehouse.checksums import DamagedFileError, read_if_stored
from tailrace.warehouse.in_force.batches import SERIES_NAMES, all_parts
from tailrace.warehouse.in_force.overlay import overlay, series_key
from tailrace.warehouse.in_force.series import read_parts
from tailrace.warehouse.lake import Lake
from tailrace.warehouse.schemas import SYSTEM_TABLE_NAMES, TABLES
from tailrace.warehouse.schemas.table import Table


def with_disagreements(lake: Lake, outcomes: list[Ingested]) -> list[Ingested]:
    """Return the outcomes, with a warning on each source that overrules or respells another."""
    batches = [outcome.batch for outcome in outcomes if outcome.batch]
    if not batches:
        return outcomes
    parts = all_parts(lake.entries).filter("has_file", pl.col("batch").is_in(batches))
    warnings = defaultdict(list)
    for (name,), own in parts.group_by("table_name", maintain_order=True):
        find = _in_series if name in SERIES_NAMES else _in_system_table
        if own.height > 1 and name in (*SERIES_NAMES, *SYSTEM_TABLE_NAMES):
            with suppress(DamagedFileError):
                for batch, warning in find(lake, TABLES[name], own):
                    warnings[batch].append(warning)
    stored = [outcome.batch for outcome in outcomes if outcome.batch and outcome.status == "stored"]
    for batch, warning in respelt_series(lake, stored) if stored else ():
        warnings[batch].append(warning)
    return [
        replace(o, warnings=(*o.warnings, *dict.fromkeys(warnings.pop(o.batch or "", ()))))
        for o in outcomes
    ]


def _in_series(lake: Lake, table: Table, parts: pl.DataFrame) -> Iterator[tuple[str, str]]:
    """Yield the batch and a warning for each pair of files with other values for the same time.

    The first row that covers each time is compared with the last. Revisions do not disagree.
    """
    files = parts["file"].repeat_by(parts["row_count"]).explode().drop_nulls()
    rows = read_parts(lake.workspace.lake, table, parts).with_columns(files)
    names = series_key(table)
    key = [*names, *({"revision"} & {*table.dtypes})]
    rows = rows.with_columns(rank=pl.struct("batch", "start").rank("dense").cast(pl.Int64))
    last = overlay(rows, key, ["rank"])
    if last.height == rows.height and not last["cut"].any():
        return
    first = overlay(rows, key, [-pl.col("rank")])
    both = pl.concat([first, last]).select(*key, "start").unique().sort("start")
    for pieces, suffix in ((last, ""), (first, "_first")):
        others = pl.exclude(*key, "start").name.suffix(suffix)
        pieces = pieces.select(*key, "start", others).sort("start")
        both = both.join_asof(pieces, on="start", by=key, check_sortedness=False)
    values = [name for name in table.dtypes if name not in (*key, "start", "hours")]
    differ = pl.any_horizontal(pl.col(name) != pl.col(f"{name}_first") for name in values)
    found = both.filter(differ, pl.col("file") != pl.col("file_first"))
    for (file, other), own in found.group_by("file", "file_first", maintain_order=True):
        row = own.row(0, named=True)
        when = row["start"].astimezone(ZoneInfo(lake.workspace.timezone))
        subject = (
            f"{table.name} of {'/'.join(row[name] for name in names)} at {when:%Y-%m-%d %H:%M}"
        )
        more = f" (and {own.height - 1:,} more)" if own.height > 1 else ""
        yield row["batch"], _warning(file, other, subject + more)


def _in_system_table(lake: Lake, table: Table, parts: pl.DataFrame) -> Iterator[tuple[str, str]]:
    """Yield the same for sources that each give this table. One may well override a whole deck."""
    for own in parts.unique("batch", maintain_order=True).partition_by("system", "whole_system"):
        *earlier, (batch, file, system, is_whole) = own[
            "batch", "file", "system", "whole_system"
        ].rows()
        for other_batch, other, *_ in earlier:
            if is_whole:
                yield batch, _warning(file, other, f"system '{system}'")
            elif not _rows(lake, table, batch).equals(_rows(lake, table, other_batch)):
                yield batch, _warning(file, other, f"{table.name} of '{system}'")


def _rows(lake: Lake, table: Table, batch: str) -> pl.DataFrame:
    rows = read_if_stored(lake.workspace.lake / batch / f"{table.name}.parquet")
    return table.empty() if rows is None else table.conform(rows)


def _warning(file: str, other: str, subject: str) -> str:
    return (
        f"{file} and {other} disagree on the {subject}. The first of these is in force; "
        "`tailrace withdraw` takes a file out of force"
    )
