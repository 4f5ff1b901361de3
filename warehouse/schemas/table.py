"""Table declarations, from which the validation, Parquet types and documentation are derived."""

from dataclasses import dataclass
from typing import Any, Self

import polars as pl

TIME = pl.Datetime("us", "UTC")


@dataclass(frozen=True)
class Column:
    """A column and its valid values. `at_least` is inclusive; `above` and `below` are strict."""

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
        """Return whether an input file must give a value."""
        return not self.optional and self.default is None


@dataclass(frozen=True, eq=False)
class Rule:
    """A condition on each row. If it is false (not null), `field` is rejected for `reason`."""

    field: str
    holds: pl.Expr
    reason: str


class Table:
    """A stored table. `doc` describes it to users, and no two rows may have the same `key`."""

    def __init__(
        self,
        name: str,
        doc: str,
        *columns: Column,
        key: tuple[str, ...] = (),
        rules: tuple[Rule, ...] = (),
    ) -> None:
        self.name, self.doc, self.columns, self.key, self.rules = name, doc, columns, key, rules

    @classmethod
    def declared_in(cls, namespace: dict[str, object]) -> tuple[Self, ...]:
        """Return the tables among a module's `globals()`, in the order of their declarations."""
        return tuple(value for value in namespace.values() if isinstance(value, cls))

    @property
    def dtypes(self) -> pl.Schema:
        return pl.Schema({column.name: column.dtype for column in self.columns})

    def empty(self) -> pl.DataFrame:
        return pl.DataFrame(schema=self.dtypes)

    def conform(self, frame: pl.DataFrame, keep: tuple[str, ...] = ()) -> pl.DataFrame:
        """Return the table's columns, in order, typed and with defaults, followed by `keep`."""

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


def amount(name: str, doc: str, **options: Any) -> Column:
    """Declare a number that cannot be negative."""
    return number(name, doc, at_least=0, **options)


def count(name: str, doc: str, **options: Any) -> Column:
    return Column(name, pl.Int64(), doc, at_least=0, **options)


def flag(name: str, doc: str, **options: Any) -> Column:
    return Column(name, pl.Boolean(), doc, **options)


def time(name: str, doc: str, **options: Any) -> Column:
    return Column(name, TIME, doc, **options)
