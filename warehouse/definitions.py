"""The SQL of every view. The data are in Parquet files, and DuckDB holds only these views.

The views must work in DuckDB 1.4, so they may use no function, option or syntax of a later version.
"""

import glob
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

from tailrace.warehouse.copies import Copy
from tailrace.warehouse.in_force.views import CURRENT_BATCHES
from tailrace.warehouse.latest import LATEST_TABLES, latest_path
from tailrace.warehouse.schemas import LAKE_TABLES
from tailrace.warehouse.schemas.ledger import LOG_TABLES
from tailrace.warehouse.schemas.results import RESULT_TABLES
from tailrace.warehouse.schemas.series import SERIES_TABLES
from tailrace.warehouse.schemas.table import Table
from tailrace.warehouse.templates import table_globs
from tailrace.warehouse.workspace import Workspace

BATCH = {"batch": "Id of the batch that stored the row; a later batch has a higher id"}
RUN_ID = {"run_id": "Id of the run"}
# The views that are defined in views/NAME.sql, each listed after the views that it reads.
DERIVED = (
    "coverage",
    "freshness",
    "plant_days",
    "zone_prices",
    "bus_prices",
    "run_comparison",
    "data_lineage",
)


@dataclass(frozen=True)
class View:
    """A DuckDB view, with its description (`doc`) and the description of each of its `columns`."""

    name: str
    query: str
    doc: str
    columns: Mapping[str, str]

    @property
    def creation(self) -> str:
        return f"CREATE OR REPLACE VIEW {self.name} AS {self.query}"

    @property
    def comments(self) -> list[str]:
        docs = {f"VIEW {self.name}": self.doc}
        docs |= {f'COLUMN {self.name}."{column}"': doc for column, doc in self.columns.items()}
        return [f"COMMENT ON {subject} IS {literal(doc)}" for subject, doc in docs.items()]


def literal(text: str) -> str:
    """Return the text quoted as an SQL string."""
    return "'" + text.replace("'", "''") + "'"


def views(workspace: Workspace, as_of: str | None = None) -> Iterator[View]:
    """Yield each view after the views that it reads. Its history ends at the batch `as_of`."""

    def read_all(table: Table, folder: Path) -> str:
        globs = ", ".join(map(literal, table_globs(workspace, table, folder)))
        return (
            f"SELECT * FROM read_parquet([{globs}], "
            "union_by_name = true, hive_partitioning = false)"
        )

    until = "" if as_of is None else f" WHERE batch <= {literal(as_of)}"
    for table in LAKE_TABLES:
        name = table.name if table in LOG_TABLES else f"history.{table.name}"
        doc = table.doc if table in LOG_TABLES else f"All rows ever stored in {table.name}"
        yield View(name, read_all(table, workspace.lake) + until, doc, _docs(table) | BATCH)
    yield _view_from_file(CURRENT_BATCHES, copy_sql(workspace, CURRENT_BATCHES))
    # `plants` comes last, because it reads the capacity from `units`.
    for table in sorted(LAKE_TABLES, key=lambda table: table.name == "plants"):
        if table in SERIES_TABLES:
            query = f"SELECT {', '.join(table.dtypes)} FROM {copy_sql(workspace, table.name)}"
            yield View(table.name, query, table.doc, _docs(table))
        elif table not in LOG_TABLES:
            yield View(table.name, _current_rows_sql(table), table.doc, _docs(table))
    for table in RESULT_TABLES:
        yield View(table.name, read_all(table, workspace.runs), table.doc, RUN_ID | _docs(table))
    for table in LATEST_TABLES:
        yield View(
            f"latest_{table.name}",
            f"SELECT * FROM {_read_file(latest_path(workspace, table))}",
            f"The rows of {table.name} for the latest run of each study",
            RUN_ID | {"study": "Name of the study"} | _docs(table),
        )
    yield from map(_view_from_file, DERIVED)


def copy_sql(workspace: Workspace, name: str) -> str:
    """Return the SQL with which a view reads its copy of the data in force."""
    return _read_file(Copy(workspace, name).path)


def _read_file(path: Path) -> str:
    return f"read_parquet({literal(glob.escape(path.as_posix()))}, hive_partitioning = false)"


def _docs(table: Table) -> dict[str, str]:
    return {column.name: column.doc for column in table.columns}


def _read_sql(name: str) -> str:
    return files("tailrace.warehouse").joinpath("views", f"{name}.sql").read_text("utf-8")


def _current_rows_sql(table: Table) -> str:
    current = _read_sql("_system").format(table=table.name)
    return _read_sql("plants").format(current=current) if table.name == "plants" else current


def _view_from_file(name: str, copy: str = "") -> View:
    """Read a view. The file's first comment describes it, and `-- name: text` a column."""
    text = _read_sql(name).replace("{intervals}", _intervals_sql())
    doc, *column_lines = re.findall(r"^-- (.*)$", text, re.MULTILINE)
    query = re.sub(r"^--.*\n", "", text, flags=re.MULTILINE).replace("{copy}", copy)
    return View(name, query, doc, dict(line.split(": ", 1) for line in column_lines))


def _intervals_sql() -> str:
    return " UNION ALL ".join(
        f"SELECT '{table.name}' AS table_name, "
        f"concat_ws('/', {', '.join(name for name in table.key if name != 'start')}) AS series, "
        f"start, hours FROM {table.name}"
        for table in SERIES_TABLES
    )
