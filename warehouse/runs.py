"""Stored runs: one folder each, whole or absent."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from secrets import token_hex
from typing import Any

import polars as pl

from tailrace.errors import InputError, suggest
from tailrace.warehouse.catalog import ensure_catalog
from tailrace.warehouse.query import Reader
from tailrace.warehouse.schemas.results import RESULT_TABLES, RUNS
from tailrace.warehouse.workspace import Workspace

REPORT = "report.html"
STUDY = "study.json"
LOG = "run.log"


@dataclass(frozen=True)
class Run:
    """A stored run. `row` is its row of `runs`."""

    folder: Path
    row: Mapping[str, Any]

    @property
    def run_id(self) -> str:
        return self.folder.name

    @property
    def status(self) -> str:
        return str(self.row["status"])

    @property
    def report(self) -> Path:
        return self.folder / REPORT

    def table(self, name: str) -> pl.DataFrame:
        """This run's rows of a result view, such as `hydro_schedule`."""
        tables = {table.name: table for table in RESULT_TABLES}
        if name not in tables:
            raise InputError(f"a run has no table '{name}'.{suggest(name, tables)}")
        path = self.folder / f"{name}.parquet"
        rows = _read(path) if path.exists() else tables[name].empty()
        return _marked(tables[name].conform(rows), self.run_id)


def new_run_id(created_at: datetime) -> str:
    return f"{created_at:%Y%m%d-%H%M%S}-{token_hex(3)}"


def store_run(
    workspace: Workspace, run_id: str, tables: Mapping[str, pl.DataFrame], files: Mapping[str, str]
) -> Run:
    with workspace.staged(workspace.runs / run_id) as staged:
        ensure_catalog(workspace)
        staged.mkdir()
        for name, frame in tables.items():
            if frame.height:
                _marked(frame, run_id).write_parquet(staged / f"{name}.parquet")
        for name, text in files.items():
            (staged / name).write_text(text, "utf-8")
    return open_run(workspace.runs / run_id)


def open_run(folder: Path) -> Run:
    row = RUNS.conform(_read(folder / f"{RUNS.name}.parquet"))
    return Run(folder, _marked(row, folder.name).row(0, named=True))


def stored_tables(run: Run) -> dict[str, pl.DataFrame]:
    frames = {table.name: run.table(table.name) for table in RESULT_TABLES}
    return {name: frame for name, frame in frames.items() if frame.height}


def find_run(workspace: Workspace, name: str | None = None) -> Run:
    """The run with this id, else the latest of the study with this name, else the latest of all."""
    with Reader(workspace) as reader:
        runs = reader.sql("SELECT run_id, study FROM runs ORDER BY created_at DESC")
    if runs.is_empty():
        raise InputError(f"{workspace.root} has no runs yet")
    found = runs if name is None else runs.filter(pl.any_horizontal(pl.all() == name))
    if found.is_empty():
        hint = suggest(name or "", [*runs["study"], *runs["run_id"]])
        raise InputError(f"there is no run or study '{name}'.{hint}")
    return open_run(workspace.runs / found["run_id"][0])


def _read(path: Path) -> pl.DataFrame:
    return pl.read_parquet(path, glob=False, hive_partitioning=False)


def _marked(frame: pl.DataFrame, run_id: str) -> pl.DataFrame:
    return frame.with_columns(run_id=pl.lit(run_id)).select("run_id", pl.exclude("run_id"))
