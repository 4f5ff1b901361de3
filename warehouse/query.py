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
from tailrace.warehouse.catalog import ensure_catalog
from tailrace.warehouse.checksums import check_table
from tailrace.warehouse.definitions import View, copy_sql, views
from tailrace.warehouse.in_force.batches import SERIES_NAMES
from tailrace.warehouse.in_force.data import InForce
from tailrace.warehouse.in_force.views import CURRENT_BATCHES
from tailrace.warehouse.latest import ensure_latest
from tailrace.warehouse.ledger import read_ledger
from tailrace.warehouse.schemas import TABLES
from tailrace.warehouse.schemas.ledger import LOG_TABLES
from tailrace.warehouse.schemas.results import RESULT_TABLES
from tailrace.warehouse.storage_version import OFFLINE
from tailrace.warehouse.workspace import FORMAT, Workspace

READ_ONLY_STATEMENTS = (duckdb.StatementType.SELECT, duckdb.StatementType.EXPLAIN)
FLAT_TYPES = re.compile(
    r"BOOLEAN|\w*INT\w*(?<!INTERVAL)|FLOAT|DOUBLE|DATE|TIMESTAMP[\w ]*|DECIMAL\([\d,]+\)"
)
# More rows would flood the terminal, and fewer would cut short an ordinary day's schedule.
MAX_ROWS_SHOWN = 500
CATALOG_WORDS = re.compile(r"\b(show|describe|pragma\w*|information_schema|duckdb_\w+)\b")


class Reader:
    """An in-memory connection. It creates a view on first use, after it has checked its files.

    With `as_of`, it sees what was in force after that batch, by the rule of `data_format`.
    """

    def __init__(
        self, workspace: Workspace, as_of: str | None = None, data_format: int = FORMAT
    ) -> None:
        workspace.require()
        ensure_catalog(workspace)
        self._workspace, self._as_of, self._format = workspace, as_of, data_format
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
        """Return a table's rows in force that match `where`, in order of storage."""
        return self.in_force.table(name, where)

    @cached_property
    def in_force(self) -> InForce:
        ledger = read_ledger(self._workspace).until(self._as_of)
        return InForce(self._workspace, ledger, self._format)

    def _create_views_for(self, text: str, with_comments: bool = False) -> None:
        """Create the pending views that the text names, and the views that they read."""
        words, needed = set(re.findall(r"\w+", text)), []
        for name, view in reversed(self._pending.items()):
            if words.issuperset(name.split(".")):
                needed.append(name)
                words.update(() if "read_parquet" in view.query else re.findall(r"\w+", view.query))
        for name in reversed(needed):
            view = self._pending.pop(name)
            self._check_files(name)
            comments = view.comments if with_comments else []
            self._connection.execute(";".join([self._creation(view), *comments]))

    def _check_files(self, view: str) -> None:
        """Raise DamagedFileError if a view would read a damaged file of a batch or of a run."""
        workspace, name = self._workspace, view.removeprefix("history.")
        if view.startswith("latest_"):
            ensure_latest(workspace, check=True)
        elif TABLES.get(view) in RESULT_TABLES:
            check_table(workspace.runs, name)
        elif name != view or TABLES.get(view) in LOG_TABLES:
            check_table(workspace.lake, name)

    def _creation(self, view: View) -> str:
        """Return a view's SQL. If its copy holds other rows than ours, it reads ours instead."""
        if view.name == CURRENT_BATCHES:
            rows = self.in_force.current_batches
        elif view.name in SERIES_NAMES and not self.in_force.has_copy(view.name):
            rows = self.in_force.series(view.name).collect()
        else:
            return view.creation
        self._connection.register(relation := f"_{view.name}", rows)
        return view.creation.replace(copy_sql(self._workspace, view.name), relation)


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
