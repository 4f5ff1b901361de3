"""Keep `warehouse.duckdb` up to date, without blocking its users or losing their own objects."""

import hashlib
import json
import logging
import shutil
from collections.abc import Callable
from functools import partial
from pathlib import Path

import duckdb

from tailrace.warehouse.copies import read_json
from tailrace.warehouse.definitions import View, views
from tailrace.warehouse.in_force.views import ensure_in_force
from tailrace.warehouse.latest import ensure_latest
from tailrace.warehouse.migration import migrate
from tailrace.warehouse.notices import warn_once
from tailrace.warehouse.schemas import LAKE_TABLES
from tailrace.warehouse.schemas.results import RESULT_TABLES
from tailrace.warehouse.storage_version import CONFIG, MIN_CLIENT, convert, is_too_new
from tailrace.warehouse.templates import has_templates, write_templates
from tailrace.warehouse.workspace import Workspace

log = logging.getLogger(__name__)

HELD_OR_DAMAGED = "another program holds it for writing, or it is damaged"
OBJECT_NAMES_SQL = """
    SELECT lower(concat_ws('.', nullif(table_schema, 'main'), table_name))
    FROM information_schema.tables
"""


def ensure_catalog(workspace: Workspace) -> None:
    """Update the catalog if the views changed, the workspace moved or a file is lost."""

    def write_files() -> bool:
        write_templates(workspace)
        ensure_latest(workspace, force=True)
        ensure_in_force(workspace, force=True)
        return True

    migrate(workspace)
    schemas = [f"{table.name} {table.dtypes}" for table in (*LAKE_TABLES, *RESULT_TABLES)]
    _rebuild_if_changed(workspace, "templates", schemas, write_files)
    if not has_templates(workspace):
        with workspace.write_lock():
            write_templates(workspace)
    ensure_latest(workspace)
    ensure_in_force(workspace)
    all_views = list(views(workspace))
    statements = [line for view in all_views for line in (view.creation, *view.comments)]
    update = partial(_update, workspace, all_views)
    _rebuild_if_changed(workspace, "catalog", statements + schemas, update, workspace.catalog)
    if is_too_new(workspace.catalog):
        with workspace.write_lock():
            _convert(workspace)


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


def _convert(workspace: Workspace) -> None:
    """Replace the catalog with a copy that the oldest client opens, and keep the original.

    If its content is the obstacle, the next attempt waits until the file has changed.
    """
    catalog, failure = workspace.catalog, workspace.private / "conversion.json"
    original = workspace.private / "warehouse-before-conversion.duckdb"
    if not is_too_new(catalog) or read_json(failure) == _file_state(catalog):
        return
    problem = f"{catalog} cannot be converted for DuckDB {MIN_CLIENT}, so it needs a newer client"
    # Opening it for writing moves a write-ahead log that was left behind into the file.
    if not _can_open(catalog, read_only=False) and not _can_open(catalog, read_only=True):
        warn_once(f"{problem}: {HELD_OR_DAMAGED}.")
        return
    try:
        state = _file_state(catalog)
        with workspace.staged(original) as staged:
            _copy(catalog, staged)
        with workspace.staged(catalog) as staged:
            convert(original, staged)
            if _file_state(catalog) != state or not _can_open(catalog, read_only=True):
                raise PermissionError("another program is writing to it")
    except (duckdb.IOException, OSError) as error:
        warn_once(f"{problem}: {_first_line(error)}.")
    except duckdb.Error as error:
        log.warning(
            "%s: %s. Nothing in it is lost. If you drop or change the object that causes this, "
            "the next command tries again.",
            problem,
            _first_line(error),
        )
        original.unlink()
        workspace.write(failure, json.dumps(state).encode())
    else:
        log.warning(
            "%s was converted, with your own objects, for DuckDB %s and later. The original is %s.",
            catalog,
            MIN_CLIENT,
            original,
        )


def _file_state(catalog: Path) -> dict[str, int]:
    status = catalog.stat()
    return {"size": status.st_size, "modified_ns": status.st_mtime_ns}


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
        reason = HELD_OR_DAMAGED
    except (duckdb.Error, OSError) as error:
        reason = _first_line(error)
    warn_once(f"The views in {catalog} are out of date and could not be updated: {reason}.")
    return False


def _first_line(error: Exception) -> str:
    return str(error).partition("\n")[0].rstrip(".")


def _can_open(catalog: Path, read_only: bool) -> bool:
    try:
        duckdb.connect(catalog, read_only=read_only, config=CONFIG).close()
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
    with duckdb.connect(path, config=CONFIG) as connection:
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
