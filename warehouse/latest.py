"""Copies of each study's latest run, which are as quick to query after years as after a day.

A view over `runs/*` opens a file for each run. These are one file for each table.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import polars as pl

from tailrace.warehouse import parquet
from tailrace.warehouse.schemas.results import RESULT_TABLES, RUNS
from tailrace.warehouse.schemas.table import Table
from tailrace.warehouse.workspace import Workspace

log = logging.getLogger(__name__)

LATEST_TABLES = (RUNS, *(table for table in RESULT_TABLES if table.name.endswith("_schedule")))


def latest_path(workspace: Workspace, table: Table) -> Path:
    return workspace.private / "latest" / f"{table.name}.parquet"


def ensure_latest(workspace: Workspace, anew: bool = False) -> None:
    """Make the copies from all the runs, unless they are known to be right."""
    if anew or _sealed(workspace) is None:
        with workspace.writing():
            if anew or _sealed(workspace) is None:
                _copy(workspace, _all_runs(workspace))


@contextmanager
def adding(workspace: Workspace, run_id: str) -> Iterator[None]:
    """Around the storing of a run. The seal is off for as long as the copies may lack it."""
    with workspace.writing():
        known = _sealed(workspace)
        _seal(workspace).unlink(missing_ok=True)
        yield
        _copy(workspace, [*known, workspace.runs / run_id] if known else _all_runs(workspace))


def _seal(workspace: Workspace) -> Path:
    """It lists the runs that were copied."""
    return workspace.private / "latest" / "complete"


def _sealed(workspace: Workspace) -> list[Path] | None:
    """None if a writer was stopped before it had made the copies, or a run was deleted by hand."""
    try:
        folders = [
            workspace.runs / name for name in _seal(workspace).read_text("utf-8").splitlines()
        ]
    except FileNotFoundError:
        return None
    return folders if all(folder.exists() for folder in folders) else None


def _all_runs(workspace: Workspace) -> list[Path]:
    return [path.parent for path in workspace.runs.glob(f"*/{RUNS.name}.parquet")]


def _copy(workspace: Workspace, candidates: list[Path]) -> None:
    """The runs are the record, so a failure here must not fail the command."""
    rows = {
        run: parquet.read(run / f"{RUNS.name}.parquet").row(0, named=True) for run in candidates
    }
    in_order = sorted(rows, key=lambda folder: rows[folder]["created_at"])
    folders = {rows[folder]["study"]: folder for folder in in_order}
    try:
        _seal(workspace).unlink(missing_ok=True)
        for table in reversed(LATEST_TABLES):
            with workspace.staged(latest_path(workspace, table)) as staged:
                parquet.write(_rows(table, folders), staged)
        workspace.write(_seal(workspace), "\n".join(run.name for run in folders.values()).encode())
    except OSError as error:
        log.warning("The latest_ views lag until the next command: %s.", error.strerror)


def _rows(table: Table, folders: dict[str, Path]) -> pl.DataFrame:
    frames = [pl.DataFrame(schema={"run_id": pl.String(), "study": pl.String(), **table.dtypes})]
    for study, folder in sorted(folders.items()):
        if (path := folder / f"{table.name}.parquet").exists():
            rows = table.conform(parquet.read(path))
            marked = rows.with_columns(run_id=pl.lit(folder.name), study=pl.lit(study))
            frames.append(marked.select(frames[0].columns))
    return pl.concat(frames)
