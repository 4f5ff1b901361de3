"""Queries on a workspace, through a private DuckDB connection that no other user can block."""

import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout
from functools import cached_property
from io import StringIO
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

READ_ONLY_STATEMENTS = (duckdb.StatementType.SELECT, duckdb.StatementType.EXPLAIN)
FLAT_TYPES = re.compile(
    r"BOOLEAN|\w*INT\w*(?<!INTERVAL)|FLOAT|DOUBLE|DATE|TIMESTAMP[\w ]*|DECIMAL\([\d,]+\)"
)
# More rows would flood the terminal, and fewer would cut short an ordinary day's schedule.
MAX_ROWS_SHOWN = 500
CATALOG_WORDS = re.compile(r"\b(show|describe|pragma\w*|information_schema|duckdb_\w+)\b")


class Reader:
    """An in-memory connection. It creates a view on first use, since that reads Parquet footers."""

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

    def __exit__(self, *exception: object) -> None:
        self._connection.close()

    def sql(self, query: str, parameters: Sequence[object] = ()) -> pl.DataFrame:
        self._create_views_for(query.lower())
        return pl.DataFrame(self._connection.sql(query, params=list(parameters) or None).pl())

    def user_query(self, query: str) -> duckdb.DuckDBPyRelation:
        """Run a query that a user typed. It must be one statement that only reads."""
        statements = duckdb.extract_statements(query)
        if len(statements) != 1 or statements[0].type not in READ_ONLY_STATEMENTS:
            raise InputError("give one query that only reads, such as SELECT * FROM runs")
        text = query.lower()
        with_comments = bool(CATALOG_WORDS.search(text))
        self._create_views_for(" ".join(self._pending) if with_comments else text, with_comments)
        try:
            return self._connection.sql(query)
        except duckdb.CatalogException:
            # Once every view exists, DuckDB's error suggests the closest name.
            self._create_views_for(" ".join(self._pending))
            return self._connection.sql(query)

    def table(self, name: str, where: Mapping[str, str]) -> pl.DataFrame:
        """Return a table's current rows that match `where`. A series is in order of storage."""
        table = TABLES[name]
        if table not in SERIES_TABLES:
            return self._system_table(table, where)
        condition = " AND ".join(f"{column} = ?" for column in where) or "true"
        order = "revision, batch, start" if "revision" in table.dtypes else "batch, start"
        query = f"FROM history.{name} WHERE {condition} ORDER BY {order}"
        rows = table.conform(self.sql(query, list(where.values())), keep=("batch",))
        return rows.unique(table.key, keep="last", maintain_order=True)

    @cached_property
    def current_batches(self) -> pl.DataFrame:
        return self.sql("FROM current_batches ORDER BY batch")

    def _system_table(self, table: Table, where: Mapping[str, str]) -> pl.DataFrame:
        """Read the batches' files directly, since row order decides which unit starts first."""
        batches = self.current_batches.filter(table_name=table.name)["batch"]
        paths = (self._lake / batch / f"{table.name}.parquet" for batch in batches)
        frames = [table.conform(parquet.read(path)) for path in paths if path.exists()]
        return pl.concat(frames).filter(True, **where) if frames else table.empty()

    def _create_views_for(self, text: str, with_comments: bool = False) -> None:
        """Create the pending views that the text names, and the views that they read."""
        words, needed = set(re.findall(r"\w+", text)), []
        for name, view in reversed(self._pending.items()):
            if words.issuperset(name.split(".")):
                needed.append(name)
                words.update(() if "read_parquet" in view.query else re.findall(r"\w+", view.query))
        for name in reversed(needed):
            view = self._pending.pop(name)
            comments = view.comments if with_comments else []
            self._connection.execute(";".join([view.creation, *comments]))


def query_frame(workspace: Workspace, query: str, flat: bool = False) -> pl.DataFrame:
    """Return the result of a user's query. If `flat`, lists, intervals and the like are text."""
    with _open_user_query(workspace, query) as rows:
        if not flat:
            return pl.DataFrame(rows.pl())
        names = (name.replace('"', '""') for name in rows.columns)
        columns = (
            f'#{n}{"" if FLAT_TYPES.fullmatch(str(kind)) else "::VARCHAR"} AS "{name}"'
            for n, (name, kind) in enumerate(zip(names, rows.types, strict=True), 1)
        )
        return pl.DataFrame(rows.project(", ".join(columns)).pl())


def query_text(workspace: Workspace, query: str) -> str:
    """Return the result of a user's query as a text table, drawn by DuckDB."""
    with _open_user_query(workspace, query) as rows, redirect_stdout(StringIO()) as text:
        rows.show(max_rows=MAX_ROWS_SHOWN, max_width=None if sys.stderr.isatty() else 10_000)
    return text.getvalue().rstrip()


@contextmanager
def _open_user_query(workspace: Workspace, query: str) -> Iterator[duckdb.DuckDBPyRelation]:
    with Reader(workspace) as reader:
        try:
            yield reader.user_query(query)
        except duckdb.Error as error:
            cause = str(error).partition("\n\nLINE")[0]
            raise InputError(" ".join(cause.split())) from None
