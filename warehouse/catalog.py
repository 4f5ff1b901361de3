"""Keep `warehouse.duckdb` up to date without blocking analysts or losing what they made in it."""

import hashlib
import logging
import shutil
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import duckdb
import polars as pl

from tailrace.warehouse import parquet
from tailrace.warehouse.definitions import View, template_path, views
from tailrace.warehouse.latest import ensure_latest
from tailrace.warehouse.schemas import LAKE_TABLES
from tailrace.warehouse.schemas.results import RESULT_TABLES
from tailrace.warehouse.workspace import Workspace

log = logging.getLogger(__name__)

OFFLINE: dict[str, str | bool | int | float | list[str]] = {"autoinstall_known_extensions": False}
OBJECTS = """
    SELECT lower(concat_ws('.', nullif(table_schema, 'main'), table_name))
    FROM information_schema.tables
"""


def ensure_catalog(workspace: Workspace) -> None:
    """Does nothing unless the views have changed, the workspace has moved or a file is missing."""

    def make_files() -> bool:
        _write_templates(workspace)
        ensure_latest(workspace, anew=True)
        return True

    schemas = [f"{table.name} {table.dtypes}" for table in (*LAKE_TABLES, *RESULT_TABLES)]
    _keep(workspace, "templates", schemas, make_files)
    ensure_latest(workspace)
    wanted = views(workspace)
    statements = [line for view in wanted for line in (view.creation, *view.comments)]
    update = partial(_update, workspace, wanted)
    _keep(workspace, "catalog", statements + schemas, update, workspace.catalog)


def _keep(
    workspace: Workspace, name: str, recipe: list[str], make: Callable[[], bool], *files: Path
) -> None:
    """Make something unless it was last made from this recipe. `make` says if it succeeded."""
    record = workspace.private / f"{name}.sha256"
    digest = hashlib.sha256("\n".join(recipe).encode()).hexdigest()

    def current() -> bool:
        return all(path.exists() for path in (record, *files)) and record.read_text() == digest

    if not current():
        with workspace.writing():
            if not current() and make():
                workspace.write(record, digest.encode())


def _write_templates(workspace: Workspace) -> None:
    """All at once in a new workspace; otherwise one by one, under whoever is reading them."""
    frames = {
        template_path(workspace, table): pl.DataFrame(schema={mark: pl.String(), **table.dtypes})
        for tables, mark in ((LAKE_TABLES, "batch"), (RESULT_TABLES, "run_id"))
        for table in tables
    }
    (folder,) = {path.parent for path in frames}
    if folder.exists():
        for path, frame in frames.items():
            with workspace.staged(path) as staged:
                parquet.write(frame, staged)
        return
    with workspace.staged(folder) as staged:
        staged.mkdir()
        for path, frame in frames.items():
            parquet.write(frame, staged / path.name)


def _update(workspace: Workspace, wanted: list[View]) -> bool:
    catalog = workspace.catalog
    try:
        if catalog.exists() and _can_open(catalog, read_only=False):
            _define(catalog, wanted)
            return True
        # Readers keep the file that they opened. A writer has changes that only it has seen.
        if not catalog.exists() or _can_open(catalog, read_only=True):
            with workspace.staged(catalog) as staged:
                _copy(catalog, staged)
                _define(staged, wanted)
            return True
        reason = "another program holds it for writing, or it is damaged"
    except (duckdb.Error, OSError) as error:
        reason = str(error).partition("\n")[0]
    _warn_once(catalog, reason)
    return False


@cache
def _warn_once(catalog: Path, reason: str) -> None:
    log.warning("The views in %s are out of date and were left so: %s.", catalog, reason)


def _can_open(catalog: Path, read_only: bool) -> bool:
    try:
        duckdb.connect(catalog, read_only=read_only, config=OFFLINE).close()
    except duckdb.Error:
        return False
    return True


def _copy(catalog: Path, staged: Path) -> None:
    if catalog.with_name(f"{catalog.name}.wal").exists():
        raise PermissionError("its write-ahead log holds changes that are not yet in it")
    if catalog.exists():
        shutil.copyfile(catalog, staged)


def _define(path: Path, wanted: list[View]) -> None:
    """Create our views. One whose name an analyst has taken is left to the analyst."""
    with duckdb.connect(path, config=OFFLINE) as connection:
        connection.begin()
        connection.execute("CREATE SCHEMA IF NOT EXISTS history")
        connection.execute("CREATE TABLE IF NOT EXISTS history.tailrace_views (name VARCHAR)")
        ours = [name for (name,) in connection.execute("FROM history.tailrace_views").fetchall()]
        taken = {name for (name,) in connection.execute(OBJECTS).fetchall()} - set(ours)
        for view in wanted:
            if view.name in taken:
                log.warning(
                    "%s has an object named %s, so that view was not made.", path, view.name
                )
                continue
            connection.execute(";".join([view.creation, *view.comments]))
            if view.name not in ours:
                connection.execute("INSERT INTO history.tailrace_views VALUES (?)", [view.name])
        connection.commit()
