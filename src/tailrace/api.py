"""The Python API, with one function for each command. `workspace` is like `--workspace`."""

from collections.abc import Callable, Mapping
from datetime import UTC, date, datetime, timedelta
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl

from tailrace.errors import InputError
from tailrace.flows.runtime.dispatch import dispatch
from tailrace.flows.storage.sources import Ingested as Ingested
from tailrace.transforms.readers.base import DateOrder, DecimalMark, Options
from tailrace.warehouse.export import export_tables
from tailrace.warehouse.query import query_frame
from tailrace.warehouse.runs import Run as Run
from tailrace.warehouse.runs import find_run, prune_runs, stored_tables
from tailrace.warehouse.workspace import Workspace, checked_timezone

if TYPE_CHECKING:
    from linopy import Model

Location = str | PathLike[str]


def ingest(
    *paths: Location,
    system: str | None = None,
    timezone: str | None = None,
    decimal: DecimalMark | None = None,
    dates: DateOrder | None = None,
    zone: str | None = None,
    workspace: Location | None = None,
) -> list[Ingested]:
    """Validate and store files, folders or zips, and return the outcome for each source.

    A source that cannot be stored raises no error: its outcome has the `status` "refused".
    """
    from tailrace.flows.ingest import ingest
    from tailrace.flows.storage.options import with_defaults

    home = Workspace.locate(workspace)
    timezone = checked_timezone(timezone, "--timezone") if timezone else home.timezone
    options = with_defaults(Options(system, timezone, decimal, dates, zone=zone), home)
    files = [Path(path) for path in paths]
    return dispatch("ingest", home, partial(ingest, paths=files, options=options))


def withdraw(*batches_or_files: Location | int, workspace: Location | None = None) -> pl.DataFrame:
    """Take batches, files or folders out of force, and return what each had stored.

    Their history stays, so old runs still repeat. What they had replaced is in force again.
    """
    from tailrace.flows.storage.withdrawal import withdraw

    return withdraw(Workspace.locate(workspace), [str(each) for each in batches_or_files])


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
    return dispatch("fit", home, partial(fit, system=system, options=options, page=True))


def run(
    study: Location,
    changes: Mapping[str, object] | None = None,
    *,
    extend: "Callable[[Model], object] | None" = None,
    workspace: Location | None = None,
) -> Run:
    """Solve, audit and store a study, and return its run, even if its `status` is "infeasible".

    `changes` overrides study keys, as in {"solver.gap": 0.01}. `extend` may add constraints to the
    linopy model before it is solved.
    """
    from tailrace.flows.planning.study_file import find_study
    from tailrace.flows.run import run_study

    home = Workspace.locate(workspace)
    file = find_study(home, str(study), changes or {})
    return dispatch("run", home, partial(run_study, file=file, extend=extend))


def backtest(
    study: Location,
    first: date,
    last: date,
    changes: Mapping[str, object] | None = None,
    *,
    workspace: Location | None = None,
) -> dict[date, Run]:
    """Run a study for each day from `first` to `last`, and return the runs by day.

    Each day starts from the end of the day before. A day with no schedule ends the backtest.
    """
    from tailrace.flows.backtest import backtest
    from tailrace.flows.planning.study_file import find_study

    home = Workspace.locate(workspace)
    file = find_study(home, str(study), changes or {})
    return dispatch("backtest", home, partial(backtest, file=file, first=first, last=last))


def sql(query: str, *, workspace: Location | None = None) -> pl.DataFrame:
    """Return the result of an SQL query on the warehouse's views."""
    return query_frame(Workspace.locate(workspace), query)


def report(run: str | None = None, *, workspace: Location | None = None) -> Path:
    """Return the path of a run's HTML report. `run` is an id, a study, or None for the latest."""
    home = Workspace.locate(workspace)
    found = find_run(home, run)
    if not found.report.exists():
        from tailrace.flows.report import render

        home.write(found.report, render(stored_tables(found)).encode())
    return found.report


def compare(run: str | None = None, *, workspace: Location | None = None) -> pl.DataFrame:
    """Return a run's prices, energy and cost beside official ones, and add them to its report.

    The official figures are those of DESSEM's reports in the run's deck, and ONS's published CMO.
    """
    from tailrace.flows.compare import compare_run

    home = Workspace.locate(workspace)
    return compare_run(home, find_run(home, run))


def export(
    destination: Location, run: str | None = None, *, workspace: Location | None = None
) -> list[Path]:
    """Write a run's tables to an .xlsx workbook or a folder of CSV files, and return the paths."""
    found = find_run(Workspace.locate(workspace), run)
    return export_tables(stored_tables(found), found.row["timezone"], Path(destination))


def prune(
    older_than_days: float, *, dry_run: bool = False, workspace: Location | None = None
) -> list[str]:
    """Delete old runs and return their ids. The latest run of each study is always kept."""
    if not 0 <= older_than_days <= 36_500:
        raise InputError(f"the age must be between 0 and 36,500 days, not {older_than_days:g}")
    before = datetime.now(UTC) - timedelta(days=older_than_days)
    return prune_runs(Workspace.locate(workspace), before, dry_run)
