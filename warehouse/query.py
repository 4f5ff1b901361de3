"""Query a workspace through a connection of one's own, which no analyst's can block."""

import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout
from io import StringIO
from types import TracebackType
from typing import Self

import duckdb
import polars as pl

from tailrace.errors import InputError
from tailrace.warehouse.catalog import OFFLINE, ensure_catalog
from tailrace.warehouse.definitions import views
from tailrace.warehouse.schemas import TABLES
from tailrace.warehouse.schemas.series import SERIES_TABLES
from tailrace.warehouse.workspace import Workspace

READING = (duckdb.StatementType.SELECT, duckdb.StatementType.EXPLAIN)
FLAT_TYPES = re.compile(
    r"BOOLEAN|\w*INT\w*(?<!INTERVAL)|FLOAT|DOUBLE|DATE|TIMESTAMP[\w ]*|DECIMAL\([\d,]+\)"
)
MOST_SHOWN = 500
ABOUT_THE_CATALOG = re.compile(r"\b(show|describe|pragma\w*|information_schema|duckdb_\w+)\b")


class Reader:
    """Views are made when a query first names them, since each one reads its files' footers."""

    def __init__(self, workspace: Workspace, as_of: str | None = None) -> None:
        workspace.require()
        ensure_catalog(workspace)
        self._pending = {view.name: view for view in views(workspace, as_of)}
        self._connection = duckdb.connect(config=OFFLINE)
        self._connection.execute("SET TimeZone = 'UTC'; CREATE SCHEMA history")
        self._connection.execute("SET enable_progress_bar = false")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: object, trace: TracebackType | None) -> None:
        self._connection.close()

    def sql(self, query: str, parameters: Sequence[object] = ()) -> pl.DataFrame:
        self._define_for(query.lower())
        return pl.DataFrame(self._connection.sql(query, params=list(parameters) or None).pl())

    def users_sql(self, query: str) -> duckdb.DuckDBPyRelation:
        """A query that someone typed. It may only read."""
        statements = duckdb.extract_statements(query)
        if len(statements) != 1 or statements[0].type not in READING:
            raise InputError("give one query that only reads, such as SELECT * FROM runs")
        text = query.lower()
        self._define_for(" ".join(self._pending) if ABOUT_THE_CATALOG.search(text) else text)
        try:
            return self._connection.sql(query)
        except duckdb.CatalogException:
            # With every view in place, DuckDB suggests the nearest name.
            self._define_for(" ".join(self._pending))
            return self._connection.sql(query)

    def table(self, name: str, where: Mapping[str, str]) -> pl.DataFrame:
        """A view's rows that have these values. A series comes in the order it was stored."""
        table = TABLES[name]
        condition = " AND ".join(f"{column} = ?" for column in where) or "true"
        if table not in SERIES_TABLES:
            return table.conform(self._in_stored_order(name, condition, list(where.values())))
        order = "revision, batch, start" if "revision" in table.dtypes else "batch, start"
        query = f"FROM history.{name} WHERE {condition} ORDER BY {order}"
        rows = table.conform(self.sql(query, list(where.values())), keep=("batch",))
        return rows.unique(table.key, keep="last", maintain_order=True)

    def _in_stored_order(self, name: str, condition: str, values: list[str]) -> pl.DataFrame:
        """A join may shuffle rows, and the order of units decides which starts first."""
        rows = self.sql(f"FROM history.{name} WHERE {condition}", values)
        current = self.sql("SELECT batch FROM current_batches WHERE table_name = ?", [name])
        return rows.join(current, "batch", how="semi", maintain_order="left")

    def _define_for(self, text: str) -> None:
        words, needed = set(re.findall(r"\w+", text)), []
        for name, view in reversed(self._pending.items()):
            if words.issuperset(name.split(".")):
                needed.append(name)
                words.update(() if "read_parquet" in view.query else re.findall(r"\w+", view.query))
        for name in reversed(needed):
            view = self._pending.pop(name)
            self._connection.execute(";".join([view.creation, *view.comments]))


def users_frame(workspace: Workspace, query: str, flat: bool = False) -> pl.DataFrame:
    """If `flat`, lists, intervals and the like come as text."""
    with _users_query(workspace, query) as rows:
        if not flat:
            return pl.DataFrame(rows.pl())
        columns = (
            f'#{n}{"" if FLAT_TYPES.fullmatch(str(kind)) else "::VARCHAR"} AS "{name}"'
            for n, (name, kind) in enumerate(
                zip((name.replace('"', '""') for name in rows.columns), rows.types, strict=True), 1
            )
        )
        return pl.DataFrame(rows.project(", ".join(columns)).pl())


def users_table(workspace: Workspace, query: str) -> str:
    """The answer as DuckDB draws it."""
    with _users_query(workspace, query) as rows, redirect_stdout(StringIO()) as text:
        rows.show(max_rows=MOST_SHOWN, max_width=None if sys.stderr.isatty() else 10_000)
    return text.getvalue().rstrip()


@contextmanager
def _users_query(workspace: Workspace, query: str) -> Iterator[duckdb.DuckDBPyRelation]:
    with Reader(workspace) as reader:
        try:
            yield reader.users_sql(query)
        except duckdb.Error as error:
            cause = str(error).partition("\n\nLINE")[0]
            raise InputError(" ".join(cause.split())) from None
