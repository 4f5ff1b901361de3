"""The SQL of every view. Parquet is the record, and the views are all that DuckDB holds."""

import glob
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from importlib.resources import files
from pathlib import Path

from tailrace.warehouse.latest import LATEST_TABLES, latest_path
from tailrace.warehouse.schemas import LAKE_TABLES
from tailrace.warehouse.schemas.ledger import BATCHES, REJECTS
from tailrace.warehouse.schemas.results import RESULT_TABLES
from tailrace.warehouse.schemas.series import SERIES_TABLES
from tailrace.warehouse.schemas.table import Table
from tailrace.warehouse.workspace import Workspace

BATCH = {"batch": "Id of the batch that stored the row; a later batch has a higher id"}
RUN_ID = {"run_id": "Id of the run"}
LOGS = (BATCHES, REJECTS)
# Views written by hand in views/NAME.sql, each after those that it reads.
DERIVED = ("coverage", "freshness", "plant_days", "run_comparison", "data_lineage")


@dataclass(frozen=True)
class View:
    name: str
    query: str
    doc: str
    columns: Mapping[str, str] = field(default_factory=dict)

    @property
    def creation(self) -> str:
        return f"CREATE OR REPLACE VIEW {self.name} AS {self.query}"

    @property
    def comments(self) -> list[str]:
        return [
            f"COMMENT ON VIEW {self.name} IS {literal(self.doc)}",
            *(
                f'COMMENT ON COLUMN {self.name}."{c}" IS {literal(doc)}'
                for c, doc in self.columns.items()
            ),
        ]


def literal(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def template_path(workspace: Workspace, table: Table) -> Path:
    """A file with the table's columns and no rows: a view over no files cannot be made."""
    return workspace.private / "templates" / f"{table.name}.parquet"


def views(workspace: Workspace, as_of: str | None = None) -> list[View]:
    """Each view, after those that it reads. With `as_of`, the lake is as that batch left it."""
    return list(_views(workspace, as_of))


def _views(workspace: Workspace, as_of: str | None) -> Iterator[View]:
    def parquet(table: Table, folder: Path) -> str:
        template = glob.escape(template_path(workspace, table).as_posix())
        stored = f"{glob.escape(folder.as_posix())}/*/{table.name}.parquet"
        return (
            f"SELECT * FROM read_parquet([{literal(template)}, {literal(stored)}], "
            "union_by_name = true, allow_empty = true, hive_partitioning = false)"
        )

    until = "" if as_of is None else f" WHERE batch <= {literal(as_of)}"
    for table in LAKE_TABLES:
        name = table.name if table in LOGS else f"history.{table.name}"
        doc = table.doc if table in LOGS else f"All rows ever stored in {table.name}"
        yield View(name, parquet(table, workspace.lake) + until, doc, _docs(table) | BATCH)
    yield _derived("current_batches")
    # The capacity of plants comes from their units.
    for table in sorted(LAKE_TABLES, key=lambda table: table.name == "plants"):
        if table not in LOGS:
            yield View(table.name, _current(table), table.doc, _docs(table))
    for table in RESULT_TABLES:
        yield View(table.name, parquet(table, workspace.runs), table.doc, RUN_ID | _docs(table))
    for table in LATEST_TABLES:
        path = literal(glob.escape(latest_path(workspace, table).as_posix()))
        yield View(
            f"latest_{table.name}",
            f"SELECT * FROM read_parquet({path}, hive_partitioning = false)",
            f"The rows of {table.name} for the latest run of each study",
            RUN_ID | {"study": "Name of the study"} | _docs(table),
        )
    yield from map(_derived, DERIVED)


def _docs(table: Table) -> dict[str, str]:
    return {column.name: column.doc for column in table.columns}


def _sql(name: str) -> str:
    return files("tailrace.warehouse").joinpath("views", f"{name}.sql").read_text("utf-8")


def _current(table: Table) -> str:
    if table in SERIES_TABLES:
        precedence = "revision DESC, batch DESC" if "revision" in table.dtypes else "batch DESC"
        key = ", ".join(table.key)
        return _sql("_series").format(table=table.name, key=key, precedence=precedence)
    current = _sql("_system").format(table=table.name)
    return _sql("plants").format(current=current) if table.name == "plants" else current


def _derived(name: str) -> View:
    """The file's first comment describes the view, and each `-- column: text` a column."""
    text = _sql(name)
    doc, *notes = re.findall(r"^-- (.*)$", text, re.MULTILINE)
    query = re.sub(r"^--.*\n", "", text, flags=re.MULTILINE).replace("{intervals}", _intervals())
    return View(name, query, doc, dict(note.split(": ", 1) for note in notes))


def _intervals() -> str:
    return " UNION ALL ".join(
        f"SELECT '{table.name}' AS table_name, "
        f"concat_ws('/', {', '.join(name for name in table.key if name != 'start')}) AS series, "
        f"start, hours FROM {table.name}"
        for table in SERIES_TABLES
    )
