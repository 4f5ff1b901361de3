"""Validation of a frame against its table's declaration, with the reason for each invalid row."""

from collections.abc import Iterator
from functools import cache, reduce
from operator import xor

import numpy as np
import pandera.polars as pa
import polars as pl
from pandera.errors import SchemaError

from tailrace.errors import format_location
from tailrace.warehouse.schemas import TABLES
from tailrace.warehouse.schemas.ledger import REJECTS
from tailrace.warehouse.schemas.table import Column, Rule, Table

# The columns that say where a row was read from.
PROVENANCE = ("file", "line")


def line_column(table: Table) -> str:
    """Return the name of the column of line numbers; `lines` already uses `line` for its ids."""
    return "file_line" if "line" in table.dtypes else "line"


def validate(table: Table, frame: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Split the rows that a reader gives into the valid rows and a frame of `rejects`.

    `frame` holds typed columns of the table, and `file` and `line`, which the valid rows keep.
    Identical rows count once. Rows that share a key but differ are all rejected.
    """
    frame = table.conform(frame, keep=("file", line_column(table)))
    invalid = _invalid_rows(table, frame)
    if invalid.height:
        frame = _drop_rows(frame, invalid["row"])
    if not table.key:
        return frame, REJECTS.conform(invalid)
    repeated, conflicts = _duplicates(table, frame)
    return _drop_rows(frame, repeated), pl.concat([REJECTS.conform(invalid), conflicts])


def checked_frame(table: Table, frame: pl.DataFrame) -> pl.DataFrame:
    """Return a frame that Tailrace computed, conformed and validated. A failure here is a bug."""
    checked: pl.DataFrame = _schema(table.name, separate_checks=True).validate(table.conform(frame))
    return checked


def describe_rejects(rejects: pl.DataFrame) -> str:
    """Return a one-line message about the first reject, with a count of the others."""
    first = rejects.sort("file", "line", maintain_order=True).row(0, named=True)
    where = format_location(first["file"], first["line"])
    subject = f"{first['field']} " if first["field"] else ""
    value = f"{first['value']!r} " if first["value"] is not None else ""
    more = f" (and {rejects.height - 1:,} more)" if rejects.height > 1 else ""
    return f"{where}: {subject}{value}{first['reason']}{more}"


def _column_rules(column: Column) -> Iterator[Rule]:
    name, values = column.name, pl.col(column.name)
    if not column.optional:
        yield Rule(name, values.is_not_null(), "is empty")
    if column.dtype.is_float():
        yield Rule(name, values.is_finite(), "is not a finite number")
    if column.at_least is not None:
        yield Rule(name, values >= column.at_least, f"must be at least {column.at_least:g}")
    if column.above is not None:
        yield Rule(name, values > column.above, f"must be above {column.above:g}")
    if column.below is not None:
        yield Rule(name, values < column.below, f"must be below {column.below:g}")
    if column.choices:
        listed = ", ".join(column.choices)
        yield Rule(name, values.is_in(column.choices), f"must be one of {listed}")


def _rules(table: Table) -> list[Rule]:
    return [*(rule for column in table.columns for rule in _column_rules(column)), *table.rules]


@cache
def _schema(name: str, separate_checks: bool) -> pa.DataFrameSchema:
    """Return a table's pandera schema. It never coerces types, and it leaves nulls to the rules.

    Each pandera check takes milliseconds, so without `separate_checks` all rules form one check.
    """

    def check(holds: pl.Expr, error: str) -> pa.Check:
        return pa.Check(lambda data: data.lazyframe.select(holds), error=error)

    table = TABLES[name]
    rules = {f"{rule.field} {rule.reason}": rule.holds.fill_null(True) for rule in _rules(table)}
    if not separate_checks:
        rules = {"a rule is broken": pl.all_horizontal(rules.values()).all()}
    return pa.DataFrameSchema(
        {c.name: pa.Column(c.dtype, nullable=True, description=c.doc) for c in table.columns},
        checks=[check(holds, error) for error, holds in rules.items()],
        name=name,
    )


def _invalid_rows(table: Table, frame: pl.DataFrame) -> pl.DataFrame:
    """Return each invalid row's position, with the first rule that it breaks."""
    try:
        _schema(table.name, separate_checks=False).validate(frame)
    except SchemaError:
        numbered = frame.with_row_index("row")
        return pl.concat(
            numbered.filter(~rule.holds).select(
                "row",
                "file",
                line=line_column(table),
                field=pl.lit(rule.field),
                value=pl.col(rule.field).cast(pl.String),
                reason=pl.lit(rule.reason),
            )
            for rule in _rules(table)
        ).unique("row", keep="first", maintain_order=True)
    return pl.DataFrame()


def _duplicates(table: Table, frame: pl.DataFrame) -> tuple[pl.Series, pl.DataFrame]:
    """Return the positions to drop for a repeated key, and the rejects for rows that differ."""
    # Equal hashes find the candidates quickly. The keys themselves are compared afterwards.
    key = reduce(xor, (pl.col(name).hash(seed) for seed, name in enumerate(table.key)))
    hashes = frame.lazy().select(key).collect(engine="streaming").to_series()
    ordered = np.sort(hashes.to_numpy())
    shared = pl.Series(ordered[1:][ordered[1:] == ordered[:-1]])
    if shared.is_empty():
        return pl.Series(dtype=pl.UInt32), REJECTS.empty()
    candidates = frame.with_row_index("row").filter(hashes.is_in(shared.implode()))
    distinct = candidates.unique(table.dtypes.names(), keep="first", maintain_order=True)
    conflicts = pl.len().over(table.key) > 1
    line = pl.col(line_column(table))
    rejects = distinct.with_columns(
        line=line,
        field=pl.lit(table.key[-1]),
        value=pl.col(table.key[-1]).cast(pl.String),
        reason=pl.when(pl.col("file").n_unique().over(table.key) > 1)
        .then(pl.lit("is given in another file too, with different values"))
        .otherwise(
            pl.format(
                "is given more than once with different values, on lines {} and {}",
                line.min().over(table.key),
                line.max().over(table.key),
            )
        ),
        conflicts=conflicts,
    ).filter("conflicts")
    dropped = candidates.join(distinct.filter(~conflicts), on="row", how="anti")
    return dropped["row"], REJECTS.conform(rejects)


def _drop_rows(frame: pl.DataFrame, rows: pl.Series) -> pl.DataFrame:
    return frame.filter(~pl.int_range(pl.len()).is_in(rows.implode())) if rows.len() else frame
