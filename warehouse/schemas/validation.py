"""Pass a frame through its table's pandera schema, and say which rows fail and why."""

from collections.abc import Iterator
from functools import cache, reduce
from operator import xor

import numpy as np
import pandera.polars as pa
import polars as pl
from pandera.errors import SchemaError

from tailrace.errors import place
from tailrace.warehouse.schemas import TABLES
from tailrace.warehouse.schemas.ledger import REJECTS
from tailrace.warehouse.schemas.table import Column, Rule, Table

PROVENANCE = ("file", "line")


def line_column(table: Table) -> str:
    """Where a reader puts each row's line in its file. In a grid, `line` is taken."""
    return "file_line" if "line" in table.dtypes else "line"


def validate(table: Table, frame: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Split a reader's rows into the good ones and a frame of `rejects`.

    `frame` holds typed columns of the table, with `file` and `line`; the good rows keep those two.
    Rows that repeat each other count once. Rows that share a key and disagree are all rejected.
    """
    frame = table.conform(frame, keep=("file", line_column(table)))
    faults = _faults(table, frame)
    if faults.height:
        frame = _without(frame, faults["row"])
    if not table.key:
        return frame, REJECTS.conform(faults)
    repeated, clashes = _duplicates(table, frame)
    return _without(frame, repeated), pl.concat([REJECTS.conform(faults), clashes])


def require(table: Table, frame: pl.DataFrame) -> pl.DataFrame:
    """A frame that we made ourselves, in its table's form. A failure here is a bug."""
    checked: pl.DataFrame = _schema(table.name, itemised=True).validate(table.conform(frame))
    return checked


def describe(rejects: pl.DataFrame) -> str:
    """The first reject as one line, with a count of the rest."""
    first = rejects.sort("file", "line", maintain_order=True).row(0, named=True)
    where = place(first["file"], first["line"])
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
        yield Rule(
            name, values.is_in(column.choices), f"must be one of {', '.join(column.choices)}"
        )


def _rules(table: Table) -> list[Rule]:
    return [*(rule for column in table.columns for rule in _column_rules(column)), *table.rules]


@cache
def _schema(name: str, itemised: bool) -> pa.DataFrameSchema:
    """Types are never coerced, and nulls are left to the rules, which name the row.

    Pandera spends milliseconds on each check, so unless `itemised` the rules are checked as one.
    """

    def check(holds: pl.Expr, error: str) -> pa.Check:
        return pa.Check(lambda data: data.lazyframe.select(holds), error=error)

    table = TABLES[name]
    rules = {f"{rule.field} {rule.reason}": rule.holds.fill_null(True) for rule in _rules(table)}
    if not itemised:
        rules = {"a rule is broken": pl.all_horizontal(rules.values()).all()}
    return pa.DataFrameSchema(
        {c.name: pa.Column(c.dtype, nullable=True, description=c.doc) for c in table.columns},
        checks=[check(holds, error) for error, holds in rules.items()],
        name=name,
    )


def _faults(table: Table, frame: pl.DataFrame) -> pl.DataFrame:
    """The first rule that each failing row breaks."""
    try:
        _schema(table.name, itemised=False).validate(frame)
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
    """The rows to leave out for sharing a key, and as rejects those of them that disagree."""
    # Hashes narrow the search cheaply; the keys themselves then decide.
    key = reduce(xor, (pl.col(name).hash(seed) for seed, name in enumerate(table.key)))
    hashes = frame.lazy().select(key).collect(engine="streaming").to_series()
    ordered = np.sort(hashes.to_numpy())
    shared = pl.Series(ordered[1:][ordered[1:] == ordered[:-1]])
    if shared.is_empty():
        return pl.Series(dtype=pl.UInt32), REJECTS.empty()
    suspects = frame.with_row_index("row").filter(hashes.is_in(shared.implode()))
    distinct = suspects.unique(table.dtypes.names(), keep="first", maintain_order=True)
    clashes = pl.len().over(table.key) > 1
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
        clashes=clashes,
    ).filter("clashes")
    dropped = suspects.join(distinct.filter(~clashes), on="row", how="anti")
    return dropped["row"], REJECTS.conform(rejects)


def _without(frame: pl.DataFrame, rows: pl.Series) -> pl.DataFrame:
    return frame.filter(~pl.int_range(pl.len()).is_in(rows.implode())) if rows.len() else frame
