"""How a table is declared. One declaration gives its pandera schema, Parquet types and comments."""

from dataclasses import dataclass
from typing import Any

import polars as pl

TIME = pl.Datetime("us", "UTC")


@dataclass(frozen=True)
class Column:
    name: str
    dtype: pl.DataType
    doc: str
    optional: bool = False
    default: float | bool | str | None = None
    at_least: float | None = None
    above: float | None = None
    below: float | None = None
    choices: tuple[str, ...] = ()

    @property
    def required(self) -> bool:
        """Whether a source must give a value."""
        return not self.optional and self.default is None


@dataclass(frozen=True, eq=False)
class Rule:
    """A condition across the columns of a row, blamed on `field`. Null counts as met."""

    field: str
    holds: pl.Expr
    reason: str


@dataclass(frozen=True)
class Table:
    name: str
    doc: str
    columns: tuple[Column, ...]
    key: tuple[str, ...] = ()
    rules: tuple[Rule, ...] = ()

    @property
    def dtypes(self) -> pl.Schema:
        return pl.Schema({column.name: column.dtype for column in self.columns})

    def empty(self) -> pl.DataFrame:
        return pl.DataFrame(schema=self.dtypes)

    def conform(self, frame: pl.DataFrame, keep: tuple[str, ...] = ()) -> pl.DataFrame:
        """The table's columns in order and in type, with defaults filled in, then `keep`."""

        def values(column: Column) -> pl.Expr:
            given = pl.col(column.name) if column.name in frame.columns else pl.lit(None)
            typed = given.cast(column.dtype).alias(column.name)
            return typed if column.default is None else typed.fill_null(column.default)

        if frame.width == 0:
            return self.empty()
        names = dict.fromkeys((*self.dtypes, *keep))
        return frame.with_columns(map(values, self.columns)).select(*names)

    def from_rows(self, rows: list[dict[str, Any]]) -> pl.DataFrame:
        return self.conform(pl.DataFrame(rows, schema=self.dtypes))


def text(name: str, doc: str, **options: Any) -> Column:
    return Column(name, pl.String(), doc, **options)


def number(name: str, doc: str, **options: Any) -> Column:
    return Column(name, pl.Float64(), doc, **options)


def count(name: str, doc: str, **options: Any) -> Column:
    return Column(name, pl.Int64(), doc, at_least=0, **options)


def flag(name: str, doc: str, **options: Any) -> Column:
    return Column(name, pl.Boolean(), doc, **options)


def time(name: str, doc: str, **options: Any) -> Column:
    return Column(name, TIME, doc, **options)


def ordered(low: str, high: str) -> Rule:
    return Rule(low, pl.col(low) <= pl.col(high), f"must not exceed {high}")


SYSTEM = text("system", "The named set of plants that the row belongs to")
PLANT = text("plant", "The plant's id; CEPEL plants use their code")
SCENARIO = text("scenario", "The scenario; base in a deterministic study", default="base")
START = time("start", "When the interval begins")
HOURS = number("hours", "The interval's length", above=0)
