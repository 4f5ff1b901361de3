"""Stored runs. Each is one folder, which is written atomically."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from secrets import token_hex
from typing import Any

import polars as pl

from tailrace.aliases import Tables
from tailrace.errors import InputError, did_you_mean
from tailrace.warehouse.catalog import ensure_catalog
from tailrace.warehouse.checksums import read_checked, read_if_stored, write_tables
from tailrace.warehouse.claims import Claims
from tailrace.warehouse.latest import updating_latest
from tailrace.warehouse.query import Reader
from tailrace.warehouse.schemas.results import RESULT_TABLES, RUNS
from tailrace.warehouse.workspace import Workspace

REPORT = "report.html"
STUDY = "study.json"
LOG = "run.log"
RUN_ID = re.compile(r"\d{8}-\d{6}-[0-9a-f]{6}")
# Each study keeps its latest run, and its latest run that has a schedule.
PRUNABLE_RUNS_SQL = """
    WITH RECURSIVE kept AS (
        SELECT run_id FROM runs
        QUALIFY created_at >= ? OR created_at IN (
            max(created_at) OVER (PARTITION BY study),
            max(created_at) FILTER (status IN ('optimal', 'feasible')) OVER (PARTITION BY study)
        )
        UNION
        SELECT source_run_id FROM lineage JOIN kept USING (run_id)
    )
    SELECT run_id FROM runs ANTI JOIN kept USING (run_id) ORDER BY created_at
"""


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

    @property
    def claims(self) -> Claims:
        return Claims(self.row)

    @property
    def facts(self) -> dict[str, str]:
        """Return the run's main figures as text, by label."""
        row, claims = self.row, self.claims
        objective, proved = (
            None if row[name] is None else f"{row[name]:,.2f} {row['currency'] or ''}".strip()
            for name in ("objective", "proved_bound")
        )
        slack = self.table("findings").filter(kind="slack").height
        estimated = self.table("run_defaults").filter(name="water_value_per_mwh")["value"].first()
        figures = (
            ("Objective", objective, "{}"),
            ("Proved bound", proved or ("none" if claims.is_local else None), "{}"),
            ("Proved gap", row["proved_gap"], "{:.4%}"),
            (claims.gap_label, row["gap"], "{:.4%}"),
            ("Power error", row["power_error_pct"], "{:.4f}%"),
            ("Violations", row["violations"], "{}"),
            ("Soft limits missed", slack or None, "{}"),
            ("Water value", estimated, "{:,.2f} a MWh, an estimate (see the warning)"),
            ("Assumptions", self.table("run_notes").height or None, "{}, listed in the report"),
        )
        return {label: text.format(value) for label, value, text in figures if value is not None}

    def table(self, name: str) -> pl.DataFrame:
        """Return this run's rows of a result table, such as `hydro_schedule`."""
        tables = {table.name: table for table in RESULT_TABLES}
        if name not in tables:
            raise InputError(f"a run has no table '{name}'.{did_you_mean(name, tables)}")
        rows = read_if_stored(self.folder / f"{name}.parquet")
        rows = tables[name].empty() if rows is None else tables[name].conform(rows)
        return _with_run_id(rows, self.run_id)


def new_run_id(created_at: datetime) -> str:
    return f"{created_at:%Y%m%d-%H%M%S}-{token_hex(3)}"


def store_run(workspace: Workspace, run_id: str, tables: Tables, files: Mapping[str, str]) -> Run:
    """Store a run's tables, and its text `files` by name, in a new folder."""
    ensure_catalog(workspace)
    with updating_latest(workspace, run_id), workspace.staged(workspace.runs / run_id) as staged:
        write_tables(staged, {n: _with_run_id(f, run_id) for n, f in tables.items() if f.height})
        for name, text in files.items():
            (staged / name).write_text(text, "utf-8")
    return open_run(workspace.runs / run_id)


def open_run(folder: Path) -> Run:
    row = RUNS.conform(read_checked(folder / f"{RUNS.name}.parquet"))
    return Run(folder, _with_run_id(row, folder.name).row(0, named=True))


def stored_tables(run: Run) -> dict[str, pl.DataFrame]:
    """Return the run's result tables that have rows, by name."""
    frames = {table.name: run.table(table.name) for table in RESULT_TABLES}
    return {name: frame for name, frame in frames.items() if frame.height}


def find_run(workspace: Workspace, name: str | None = None) -> Run:
    """Return the run with this id, or this study's latest run; by default, the latest of all."""
    with Reader(workspace) as reader:
        runs = reader.sql("SELECT run_id, study FROM runs ORDER BY created_at DESC")
    if runs.is_empty():
        raise InputError(f"{workspace.root} has no runs yet")
    found = runs if name is None else runs.filter(pl.any_horizontal(pl.all() == name))
    if found.is_empty():
        hint = did_you_mean(name or "", [*runs["study"], *runs["run_id"]])
        raise InputError(f"there is no run or study '{name}'.{hint}")
    return open_run(workspace.runs / found["run_id"][0])


def run_with_id(workspace: Workspace, run_id: str) -> Run | None:
    folder = workspace.runs / run_id
    return open_run(folder) if RUN_ID.fullmatch(run_id) and folder.is_dir() else None


def prune_runs(workspace: Workspace, before: datetime, dry_run: bool = False) -> list[str]:
    """Delete the runs stored before a time, and return their ids.

    Each study's latest run is kept, and so is every run from which a kept run took inputs.
    """
    workspace.require()
    with workspace.write_lock():
        with Reader(workspace) as reader:
            old = reader.sql(PRUNABLE_RUNS_SQL, [before])["run_id"].to_list()
        for run_id in [] if dry_run else old:
            workspace.discard(workspace.runs / run_id)
    return old


def _with_run_id(frame: pl.DataFrame, run_id: str) -> pl.DataFrame:
    return frame.with_columns(run_id=pl.lit(run_id)).select("run_id", pl.exclude("run_id"))
