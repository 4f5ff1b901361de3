"""A system's rows, whether just read or stored, and errors that say where one came from."""

from collections.abc import Iterable

import polars as pl

from tailrace.aliases import Row, Tables
from tailrace.errors import InputError, place
from tailrace.warehouse.schemas import TABLES
from tailrace.warehouse.schemas.validation import line_column


def rows_of(tables: Tables, name: str, distinct: str = "") -> Iterable[Row]:
    frame = tables.get(name, pl.DataFrame())
    if distinct and frame.height:
        frame = frame.unique(distinct, keep="first", maintain_order=True)
    return frame.iter_rows(named=True)


def error_at(table: str, row: Row, cause: str) -> InputError:
    where = row.get("file") or f"the stored table {table}"
    line = row.get(line_column(TABLES[table]))
    return InputError(f"{place(where, line)}: {cause}")
