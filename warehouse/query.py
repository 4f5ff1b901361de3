"""Query a workspace through a connection of one's own, which no analyst's can block."""

import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout
from functools import cached_property
from io import StringIO
from types import TracebackType
from typing import Self

import duckdb
import polars as pl

from tailrace.errors import InputError
from tailrace.warehouse import parquet
from tailrace.warehouse.catalog import OFFLINE, ensure_catalog
from tailrace.warehouse.definitions import views
from tailrace.warehouse.schemas import TABLES
from tailrace.warehouse.schemas.series import SERIES_TABLES
from tailrace.warehouse.schemas.table import Table
from tailrace.warehouse.workspace import Workspace

READING = (duckdb.StatementType.SELECT, duckdb.StatementType.EXPLAIN)
FLAT_TYPES = re.compile(
    r"BOOLEAN|\w*INT\w*(?<!INTERVAL)|FLOAT|DOUBLE|DATE|TIMESTAMP[\w ]*|DECIMAL\([\d,]+\)"
)
MAX_SHOWN = 500
ABOUT_THE_CATALOG = re.compile(r"\b(show|describe|pragma\w*|information_schema|duckdb_\w+)\b")


class Reader:
    """Views are made when a query first names them, since each one reads its files' footers."""

    def __init__(self, workspace: Workspace, as_of: str | None = None) -> None:
        workspace.require()
        ensure_catalog(workspace)
        self._lake = workspace.lake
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
        told = bool(ABOUT_THE_CATALOG.search(text))
        self._define_for(" ".join(self._pending) if told else text, told)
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
            return self._of_systems(table, where)
        order = "revision, batch, start" if "revision" in table.dtypes else "batch, start"
        query = f"FROM history.{name} WHERE {condition} ORDER BY {order}"
        rows = table.conform(self.sql(query, list(where.values())), keep=("batch",))
        return rows.unique(table.key, keep="last", maintain_order=True)

    @cached_property
    def current_batches(self) -> pl.DataFrame:
        return self.sql("FROM current_batches ORDER BY batch")

    def _of_systems(self, table: Table, where: Mapping[str, str]) -> pl.DataFrame:
        """Straight from the batches that hold it, whose order decides which unit starts first."""
        batches = self.current_batches.filter(table_name=table.name)["batch"]
        paths = (self._lake / batch / f"{table.name}.parquet" for batch in batches)
        frames = [table.conform(parquet.read(path)) for path in paths if path.exists()]
        return pl.concat(frames).filter(True, **where) if frames else table.empty()

    def _define_for(self, text: str, told: bool = False) -> None:
        words, needed = set(re.findall(r"\w+", text)), []
        for name, view in reversed(self._pending.items()):
            if words.issuperset(name.split(".")):
                needed.append(name)
                words.update(() if "read_parquet" in view.query else re.findall(r"\w+", view.query))
        for name in reversed(needed):
            view = self._pending.pop(name)
            self._connection.execute(";".join([view.creation, *(view.comments if told else [])]))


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
        rows.show(max_rows=MAX_SHOWN, max_width=None if sys.stderr.isatty() else 10_000)
    return text.getvalue().rstrip()


@contextmanager
def _users_query(workspace: Workspace, query: str) -> Iterator[duckdb.DuckDBPyRelation]:
    with Reader(workspace) as reader:
        try:
            yield reader.users_sql(query)
        except duckdb.Error as error:
            cause = str(error).partition("\n\nLINE")[0]
            raise InputError(" ".join(cause.split())) from None
