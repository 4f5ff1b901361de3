"""The rows of a series table that are in force.

Besides the table's columns, each row has its `batch`, whether its file is the user's `own`, and
whether it was `cut` short by a newer row.
"""

from pathlib import Path

import polars as pl

from tailrace.warehouse.checksums import checked_bytes, checksum, read_checked
from tailrace.warehouse.copies import Copy
from tailrace.warehouse.in_force.overlay import overlay, series_key
from tailrace.warehouse.schemas.table import Table
from tailrace.warehouse.workspace import Workspace

# The history is laid over the result about this many rows at a time. More take more memory, and
# fewer take more passes over the result.
ROWS_AT_A_TIME = 4_000_000


def read_parts(lake: Path, table: Table, parts: pl.DataFrame) -> pl.DataFrame:
    """Return all the rows of these parts, in their order."""
    frames, stored = [], pl.Schema({**table.dtypes, "batch": pl.String()})
    for batch, first, count in parts["batch", "first_row", "row_count"].iter_rows():
        rows = read_checked(lake / batch / f"{table.name}.parquet").slice(first, count)
        frames.append(rows if rows.schema == stored else table.conform(rows, keep=("batch",)))
    own = parts["own"].repeat_by(parts["row_count"]).explode().drop_nulls()
    return pl.concat(frames or [pl.DataFrame(schema=stored)]).with_columns(own, cut=pl.lit(False))


def rows_in_force(workspace: Workspace, table: Table, parts: pl.DataFrame) -> pl.LazyFrame:
    """Return what is left of a table's parts. Its copy saves reading those that it was made of."""
    copy = Copy(workspace, table.name)
    label = copy.label()
    count = label.get("count", 0)
    known = copy.scan(label) if label.get("key") == parts_key(table, parts[:count]) else None
    if known is not None and "own" in label:
        known = known.with_columns(own=pl.lit(label["own"]), cut=pl.lit(False))
    if known is not None and count == parts.height:
        return known
    # A copy has lost the revision of a row that the other kind of file has replaced.
    if known is None or ("revision" in table.dtypes and parts["own"].n_unique() > 1):
        return laid_over(workspace.lake, table, parts).lazy()
    return laid_over(workspace.lake, table, parts[count:], known.collect()).lazy()


def write_copy(workspace: Workspace, table: Table, parts: pl.DataFrame) -> None:
    """Write the table's copy. A first file that is all in force is not encoded a second time."""
    rows, copy = rows_in_force(workspace, table, parts).collect(), Copy(workspace, table.name)
    label = {"key": parts_key(table, parts), "count": parts.height}
    if parts.height == 1 and not rows["cut"].any():
        data = checked_bytes(workspace.lake / parts["batch"].item() / f"{table.name}.parquet")
        stored = pl.scan_parquet(data)
        has_same_columns = stored.collect_schema() == rows.drop("own", "cut").schema
        if has_same_columns and stored.select(pl.len()).collect().item() == rows.height:
            copy.write(data, **label, own=parts["own"].item())
            return
    copy.write(rows, **label)


def is_copied(workspace: Workspace, table: Table, parts: pl.DataFrame) -> bool:
    """Return whether the table's copy was made of these parts, and is sound."""
    label = (copy := Copy(workspace, table.name)).label()
    return label.get("key") == parts_key(table, parts) and copy.scan(label) is not None


def laid_over(
    lake: Path, table: Table, parts: pl.DataFrame, earlier: pl.DataFrame | None = None
) -> pl.DataFrame:
    """Return what is left of these parts, and of the rows that were in force before them.

    A later batch wins, and within a batch a later start. A higher revision comes before both, but
    only among publishers' files or among own files: a correction need not know the revision.
    """
    key, rows = series_key(table), [] if earlier is None else [earlier]
    revision = ["revision"] if "revision" in table.dtypes else []
    chunks = parts.with_columns(chunk=pl.col("row_count").cum_sum() // ROWS_AT_A_TIME)
    for chunk in chunks.partition_by("chunk") or [parts]:
        both = pl.concat([*rows, read_parts(lake, table, chunk)])
        rows = [overlay(both, [*key, "own"] if revision else key, [*revision, "batch", "start"])]
    return overlay(rows[0], key, ["batch"]) if revision else rows[0]


def rows_of_format_1(lake: Path, table: Table, parts: pl.DataFrame) -> pl.LazyFrame:
    """Return the rows that a run read in format 1, when only an equal start replaced a row."""
    order = [name for name in ("revision", "batch", "start") if name in (*table.dtypes, "batch")]
    rows = read_parts(lake, table, parts).sort(order, maintain_order=True)
    return rows.unique(table.key, keep="last", maintain_order=True).lazy()


def parts_key(table: Table, parts: pl.DataFrame) -> str:
    """Return a hash of what the rows in force depend on."""
    described = parts["batch", "stored_at", "first_row", "row_count"].write_csv()
    return checksum(f"{table.dtypes} {described}".encode())
