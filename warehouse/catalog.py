"""Keep `warehouse.duckdb` up to date, without blocking its users or losing their own objects."""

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
from tailrace.warehouse.in_force.views import ensure_in_force
from tailrace.warehouse.latest import ensure_latest
from tailrace.warehouse.migration import migrate
from tailrace.warehouse.schemas import LAKE_TABLES
from tailrace.warehouse.schemas.results import RESULT_TABLES
from tailrace.warehouse.workspace import Workspace

log = logging.getLogger(__name__)

# This DuckDB setting stops it from downloading extensions.
OFFLINE: dict[str, str | bool | int | float | list[str]] = {"autoinstall_known_extensions": False}
OBJECT_NAMES_SQL = """
    SELECT lower(concat_ws('.', nullif(table_schema, 'main'), table_name))
    FROM information_schema.tables
"""


def ensure_catalog(workspace: Workspace) -> None:
    """Update the catalog if the views changed, the workspace moved or a file is missing."""

    def write_files() -> bool:
        _write_templates(workspace)
        ensure_latest(workspace, force=True)
        ensure_in_force(workspace, force=True)
        return True

    migrate(workspace)
    schemas = [f"{table.name} {table.dtypes}" for table in (*LAKE_TABLES, *RESULT_TABLES)]
    _rebuild_if_changed(workspace, "templates", schemas, write_files)
    ensure_latest(workspace)
    ensure_in_force(workspace)
    all_views = list(views(workspace))
    statements = [line for view in all_views for line in (view.creation, *view.comments)]
    update = partial(_update, workspace, all_views)
    _rebuild_if_changed(workspace, "catalog", statements + schemas, update, workspace.catalog)


def _rebuild_if_changed(
    workspace: Workspace, name: str, definition: list[str], build: Callable[[], bool], *files: Path
) -> None:
    """Call `build`, which reports success, if `definition` changed or a file is missing."""
    digest_file = workspace.private / f"{name}.sha256"
    digest = hashlib.sha256("\n".join(definition).encode()).hexdigest()

    def is_current() -> bool:
        present = all(path.exists() for path in (digest_file, *files))
        return present and digest_file.read_text() == digest

    if not is_current():
        with workspace.write_lock():
            if not is_current() and build():
                workspace.write(digest_file, digest.encode())


def _write_templates(workspace: Workspace) -> None:
    """Write the empty files: as a new folder, or one by one if they may be in use."""
    frames = {
        template_path(workspace, table): pl.DataFrame(schema={id_name: pl.String(), **table.dtypes})
        for tables, id_name in ((LAKE_TABLES, "batch"), (RESULT_TABLES, "run_id"))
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


def _update(workspace: Workspace, all_views: list[View]) -> bool:
    """Write the views into the catalog, and return whether that succeeded."""
    catalog = workspace.catalog
    try:
        if catalog.exists() and _can_open(catalog, read_only=False):
            _create_views(catalog, all_views)
            return True
        # The file can be replaced under a reader, but a writer would lose its changes.
        if not catalog.exists() or _can_open(catalog, read_only=True):
            with workspace.staged(catalog) as staged:
                _copy(catalog, staged)
                _create_views(staged, all_views)
            return True
        reason = "another program holds it for writing, or it is damaged"
    except (duckdb.Error, OSError) as error:
        reason = str(error).partition("\n")[0]
    _warn_once(catalog, reason)
    return False


@cache
def _warn_once(catalog: Path, reason: str) -> None:
    log.warning("The views in %s are out of date and could not be updated: %s.", catalog, reason)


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


def _create_views(path: Path, all_views: list[View]) -> None:
    """Create the views, except any whose name a user has given to an object of their own."""
    with duckdb.connect(path, config=OFFLINE) as connection:
        connection.begin()
        connection.execute("CREATE SCHEMA IF NOT EXISTS history")
        connection.execute("CREATE TABLE IF NOT EXISTS history.tailrace_views (name VARCHAR)")
        own = {name for (name,) in connection.execute("FROM history.tailrace_views").fetchall()}
        user_objects = {name for (name,) in connection.execute(OBJECT_NAMES_SQL).fetchall()} - own
        for view in all_views:
            if view.name in user_objects:
                log.warning("%s has an object named %s, so that view is skipped.", path, view.name)
                continue
            connection.execute(";".join([view.creation, *view.comments]))
            if view.name not in own:
                connection.execute("INSERT INTO history.tailrace_views VALUES (?)", [view.name])
        connection.commit()
