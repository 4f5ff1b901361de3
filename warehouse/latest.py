"""Copies of each study's latest run, in one file for each table.

A view over `runs/*` opens a file for each run, so it slows down as runs are added. These do not.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import polars as pl

from tailrace.warehouse import parquet
from tailrace.warehouse.checksums import (
    CHECKSUMS,
    DamagedFileError,
    as_text,
    checksum,
    damaged_files,
    read_checked,
    read_if_stored,
)
from tailrace.warehouse.schemas.results import RESULT_TABLES, RUNS
from tailrace.warehouse.schemas.table import Table
from tailrace.warehouse.workspace import Workspace

log = logging.getLogger(__name__)

RUN_FILE = f"{RUNS.name}.parquet"
LATEST_TABLES = (RUNS, *(table for table in RESULT_TABLES if table.name.endswith("_schedule")))


def latest_path(workspace: Workspace, table: Table) -> Path:
    return workspace.private / "latest" / f"{table.name}.parquet"


def ensure_latest(workspace: Workspace, force: bool = False, check: bool = False) -> None:
    """Rebuild the copies from all runs if they may be out of date, or if `force` is set.

    With `check`, they are also rebuilt if one differs from its checksum.
    """
    force = force or (check and bool(damaged_files(_manifest_path(workspace).parent)))
    if force or _copied_runs(workspace) is None:
        with workspace.write_lock():
            if force or _copied_runs(workspace) is None:
                _write_copies(workspace, _all_runs(workspace))


@contextmanager
def updating_latest(workspace: Workspace, run_id: str) -> Iterator[None]:
    """Wrap the storing of a run. The manifest is absent until the copies include the run."""
    with workspace.write_lock():
        copied = _copied_runs(workspace)
        _manifest_path(workspace).unlink(missing_ok=True)
        yield
        candidates = [*copied, workspace.runs / run_id] if copied else _all_runs(workspace)
        _write_copies(workspace, candidates)


def _manifest_path(workspace: Workspace) -> Path:
    """Return the path of the manifest, which lists the runs that were copied."""
    return workspace.private / "latest" / "complete"


def _copied_runs(workspace: Workspace) -> list[Path] | None:
    """Return the copied runs, or None if a copy was interrupted or a run has been deleted."""
    try:
        names = _manifest_path(workspace).read_text("utf-8").splitlines()
    except FileNotFoundError:
        return None
    folders = [workspace.runs / name for name in names]
    return folders if all(folder.exists() for folder in folders) else None


def _all_runs(workspace: Workspace) -> list[Path]:
    return [path.parent for path in workspace.runs.glob(f"*/{RUN_FILE}")]


def _write_copies(workspace: Workspace, candidates: list[Path]) -> None:
    """Copy each study's latest run. A failure only warns, since the runs are already stored."""
    try:
        _manifest_path(workspace).unlink(missing_ok=True)
        rows = {run: read_checked(run / RUN_FILE).row(0, named=True) for run in candidates}
        in_order = sorted(rows, key=lambda folder: rows[folder]["created_at"])
        folders, checksums = {rows[folder]["study"]: folder for folder in in_order}, {}
        for table in reversed(LATEST_TABLES):
            path, data = latest_path(workspace, table), parquet.encode(_rows(table, folders))
            workspace.write(path, data)
            checksums[path.name] = checksum(data)
        workspace.write(_manifest_path(workspace).with_name(CHECKSUMS), as_text(checksums))
        names = "\n".join(run.name for run in folders.values())
        workspace.write(_manifest_path(workspace), names.encode())
    except OSError as error:
        log.warning("The latest_ views are out of date until the next command: %s.", error.strerror)
    except DamagedFileError as error:
        log.warning("The latest_ views are out of date: %s", error)


def _rows(table: Table, folders: dict[str, Path]) -> pl.DataFrame:
    frames = [pl.DataFrame(schema={"run_id": pl.String(), "study": pl.String(), **table.dtypes})]
    for study, folder in sorted(folders.items()):
        if (stored := read_if_stored(folder / f"{table.name}.parquet")) is not None:
            rows = table.conform(stored)
            labelled = rows.with_columns(run_id=pl.lit(folder.name), study=pl.lit(study))
            frames.append(labelled.select(frames[0].columns))
    return pl.concat(frames)
