"""Which files and batches are in force. This is decided from the ledger alone.

A *part* is the rows that one file gave to one table of one batch.

- A withdrawn part counts as never given.
- A system's table is that of its last batch, unless a later one replaced the whole system.
- A new version of the user's own file replaces that file's earlier series.
"""

import polars as pl

from tailrace.warehouse.ledger import Ledger
from tailrace.warehouse.schemas.fit import FIT_TABLES
from tailrace.warehouse.schemas.ledger import BATCH_WITHDRAWALS
from tailrace.warehouse.schemas.series import SERIES_TABLES
from tailrace.warehouse.schemas.system import SYSTEMS

SERIES_NAMES = [table.name for table in SERIES_TABLES]
FIT_NAMES = [table.name for table in FIT_TABLES]


def all_parts(ledger: Ledger) -> pl.DataFrame:
    """Return every part, in order of storage. Where no file is recorded, its source stands in."""
    files = ledger.files.rename({"row_count": "file_rows"})
    parts = ledger.batches.filter(pl.col("table_name") != BATCH_WITHDRAWALS.name).join(
        files, ["batch", "table_name"], "left", maintain_order="left_right"
    )
    is_own_format = pl.col("system").is_not_null() | pl.col("format").str.contains(" tables?$")
    return parts.with_columns(
        has_file=pl.col("file").is_not_null(),
        file=pl.coalesce("file", "path"),
        first_row=pl.col("first_row").fill_null(0),
        row_count=pl.coalesce("file_rows", "row_count"),
        own=pl.coalesce("own", is_own_format),
    ).drop("file_rows")


def given_parts(ledger: Ledger) -> pl.DataFrame:
    """Return the parts that are not withdrawn. A withdrawal also ends its system's fits."""
    parts = all_parts(ledger)
    if ledger.withdrawals.is_empty():
        return parts
    withdrawn = ledger.withdrawals.select("file", batch="withdrawn_batch")
    whole_batches = withdrawn.filter(pl.col("file").is_null())["batch"].implode()
    latest = ledger.batches.filter(table_name=BATCH_WITHDRAWALS.name).group_by("system")
    parts = parts.join(
        latest.agg(withdrawn_at=pl.max("batch")), "system", "left", maintain_order="left"
    )
    is_old_fit = pl.col("table_name").is_in(FIT_NAMES) & (pl.col("batch") < pl.col("withdrawn_at"))
    is_given = ~pl.col("batch").is_in(whole_batches) & ~is_old_fit.fill_null(False)
    # A system's name is stored with its first batch only, and later batches still need it.
    names_system = (pl.col("table_name") == SYSTEMS.name) & ~pl.col("whole_system")
    is_still_named = (is_given & (pl.col("table_name") == SYSTEMS.name)).any().over("system")
    parts = parts.filter(
        is_given | (names_system & ~is_still_named & is_given.any().over("system"))
    )
    return parts.drop("withdrawn_at").join(
        withdrawn, ["batch", "file"], "anti", maintain_order="left"
    )


def current_batches(ledger: Ledger) -> pl.DataFrame:
    """Return the rows of the view `current_batches`, in order of storage."""
    replaced_at = pl.col("batch").filter("whole_system").max().over("system").fill_null("")
    parts = given_parts(ledger).filter(pl.col("system").is_not_null())
    latest = parts.filter(pl.col("batch") >= replaced_at).group_by("system", "table_name")
    return latest.agg(pl.max("batch")).sort("batch", "table_name")


def series_parts(ledger: Ledger) -> pl.DataFrame:
    """Return the parts of series that are neither withdrawn nor replaced, in order of storage.

    Format 1 recorded sources and not files, so its parts are replaced with their whole source, and
    do not replace one another.
    """
    parts = given_parts(ledger)
    versions = parts.filter("own", "has_file")
    series = parts.filter(pl.col("table_name").is_in(SERIES_NAMES))
    for column, applies in (("file", pl.col("own")), ("path", pl.col("own") & ~pl.col("has_file"))):
        keys = [column, "system"]
        latest = versions.group_by(keys).agg(replaced_at=pl.max("batch"))
        series = series.join(latest, keys, "left", nulls_equal=True, maintain_order="left")
        is_replaced = applies & (pl.col("batch") < pl.col("replaced_at"))
        series = series.filter(~is_replaced.fill_null(False)).drop("replaced_at")
    return series.filter(pl.col("row_count") > 0)
