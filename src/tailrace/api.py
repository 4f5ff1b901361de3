"""One function for each command. `workspace` is found as the command line finds it."""

from collections.abc import Callable, Mapping
from datetime import UTC, date, datetime, timedelta
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl

from tailrace.errors import InputError
from tailrace.flows.runtime.dispatch import dispatch
from tailrace.flows.storage.sources import Ingested
from tailrace.transforms.readers.base import DateOrder, DecimalMark, Options
from tailrace.warehouse.export import export_tables
from tailrace.warehouse.query import users_frame
from tailrace.warehouse.runs import Run, find_run, prune_runs, stored_tables
from tailrace.warehouse.workspace import Workspace, known_zone

if TYPE_CHECKING:
    from linopy import Model

__all__ = [
    "Ingested",
    "Run",
    "backtest",
    "export",
    "fit",
    "ingest",
    "prune",
    "report",
    "run",
    "sql",
]

Location = str | PathLike[str]


def ingest(
    *paths: Location,
    system: str | None = None,
    timezone: str | None = None,
    decimal: DecimalMark | None = None,
    dates: DateOrder | None = None,
    workspace: Location | None = None,
) -> list[Ingested]:
    """Store files, folders or zips. A source that is refused says so in its `status`."""
    from tailrace.flows.ingest import ingest
    from tailrace.flows.storage.sources import refusals

    home = Workspace.locate(workspace)
    zone = known_zone(timezone, "--timezone") if timezone else home.timezone
    options = Options(system, zone, decimal, dates)
    files = [Path(path) for path in paths]
    return dispatch("ingest", home, lambda steps: ingest(steps, home, files, options), refusals)


def fit(
    system: str | None = None,
    *,
    planes: int | None = None,
    tolerance_pct: float | None = None,
    window_hours: float | None = None,
    whole_reservoir: bool = False,
    measured: bool = False,
    workspace: Location | None = None,
) -> pl.DataFrame:
    """Fit the production curves of one system or of all, and return their `fpha_quality`."""
    from tailrace.flows.fit import fit, fit_options

    home = Workspace.locate(workspace)
    options = fit_options(planes, tolerance_pct, window_hours, whole_reservoir, measured)
    return dispatch("fit", home, lambda steps: fit(steps, home, system, options, page=True))


def run(
    study: Location,
    changes: Mapping[str, object] | None = None,
    *,
    extend: "Callable[[Model], object] | None" = None,
    workspace: Location | None = None,
) -> Run:
    """Solve, audit and store a study. An infeasible one is returned, with that `status`.

    `changes` sets keys, as in {"solver.gap": 0.01}. `extend` may add constraints to the linopy
    model before it is solved.
    """
    from tailrace.flows.planning.study_file import find_study
    from tailrace.flows.report.outcomes import failure
    from tailrace.flows.run import run_study

    home = Workspace.locate(workspace)
    file = find_study(home, str(study), changes or {})
    return dispatch("run", home, lambda steps: run_study(steps, home, file, extend), failure)


def backtest(
    study: Location,
    first: date,
    last: date,
    changes: Mapping[str, object] | None = None,
    *,
    workspace: Location | None = None,
) -> dict[date, Run]:
    """Run a study for each day, from where the day before ended, until one has no schedule."""
    from tailrace.flows.backtest import backtest
    from tailrace.flows.planning.study_file import find_study

    home = Workspace.locate(workspace)
    file = find_study(home, str(study), changes or {})
    pipeline = partial(backtest, workspace=home, file=file, first=first, last=last)
    return dispatch("backtest", home, pipeline, lambda done: done.fault).runs


def sql(query: str, *, workspace: Location | None = None) -> pl.DataFrame:
    """Query the warehouse's views."""
    return users_frame(Workspace.locate(workspace), query)


def report(run: str | None = None, *, workspace: Location | None = None) -> Path:
    """The HTML report of a run, of a study's latest run, or of the latest run of all."""
    home = Workspace.locate(workspace)
    found = find_run(home, run)
    if not found.report.exists():
        from tailrace.flows.report import render

        home.write(found.report, render(stored_tables(found)).encode())
    return found.report


def export(
    destination: Location, run: str | None = None, *, workspace: Location | None = None
) -> list[Path]:
    """A run's tables as one .xlsx workbook, or as a folder of CSV files."""
    found = find_run(Workspace.locate(workspace), run)
    return export_tables(stored_tables(found), found.row["timezone"], Path(destination))


def prune(
    older_than_days: float, *, dry_run: bool = False, workspace: Location | None = None
) -> list[str]:
    """Delete old runs, but never a study's latest. Returns their ids."""
    if not 0 <= older_than_days <= 36_500:
        raise InputError(f"an age of {older_than_days:g} days is not between 0 and 36,500")
    before = datetime.now(UTC) - timedelta(days=older_than_days)
    return prune_runs(Workspace.locate(workspace), before, dry_run)
