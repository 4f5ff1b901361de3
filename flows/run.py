"""A study from its file to a stored run: ingest, fit, solve, audit, report, store."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import UTC, datetime
from importlib.metadata import version
from io import StringIO

import polars as pl

from tailrace.errors import InputError
from tailrace.flows.examples import example_folder, ingest_example
from tailrace.flows.fit import fit, lacks_curves
from tailrace.flows.inputs import Snapshot, choose_system, load
from tailrace.flows.report import render
from tailrace.flows.steps import Steps
from tailrace.flows.study_file import StudyFile
from tailrace.models.result import Result
from tailrace.models.spec import Extension, Inputs, Study
from tailrace.transforms.curves.fit import FitOptions
from tailrace.warehouse.runs import LOG, REPORT, STUDY, Run, new_run_id, store_run
from tailrace.warehouse.schemas import TABLES
from tailrace.warehouse.schemas.results import RUN_INPUTS, RUNS
from tailrace.warehouse.schemas.validation import require
from tailrace.warehouse.workspace import Workspace

PACKAGES = ("tailrace", "linopy", "highspy", "polars", "duckdb")
_journal_in_use: ContextVar[StringIO | None] = ContextVar("journal", default=None)


def run_study(
    steps: Steps, workspace: Workspace, file: StudyFile, extend: Extension | None = None
) -> Run:
    """Bad input raises InputError and stores no run. A study with no schedule is stored."""
    study = file.parse()
    with _journal() as journal:
        if file.example:
            ingest_example(steps, workspace, example_folder(file.example))
        try:
            system = choose_system(workspace, study.system)
            selections = study.selections()
            snapshot = steps("Load the inputs", lambda: load(workspace, system, selections))
            inputs = Inputs(snapshot.tables, workspace.timezone)
            study = study.model_copy(update={"system": system}).resolve(inputs)
            if lacks_curves(workspace, system):
                fit(steps, workspace, system, FitOptions())
            result = steps("Solve and audit", lambda: study.run(inputs, extend))
        except InputError as error:
            raise file.located(error) from None

        created_at = datetime.now(UTC)
        run_id = new_run_id(created_at)
        tables = _tables(file.name, study, snapshot, result, created_at)
        shown = tables | {RUNS.name: tables[RUNS.name].with_columns(run_id=pl.lit(run_id))}
        files = {
            REPORT: steps("Write the report", lambda: render(shown)),
            STUDY: study.model_dump_json(indent=2, exclude_none=True),
            LOG: journal.getvalue(),
        }
    return steps("Store the run", lambda: store_run(workspace, run_id, tables, files))


def failure(run: Run) -> str | None:
    """Why a run has no schedule to act on, if so."""
    return run.row["message"] if run.status in ("infeasible", "failed") else None


def _tables(
    name: str, study: Study, snapshot: Snapshot, result: Result, created_at: datetime
) -> dict[str, pl.DataFrame]:
    row = {column: getattr(result, column, None) for column in RUNS.dtypes}
    row |= study.model_dump(include={"kind", "system", "timezone"})
    used = [
        *(("batch", table, batch) for table, batch in snapshot.batches),
        *(("package", package, version(package)) for package in PACKAGES),
    ]
    tables = {
        RUNS.name: RUNS.from_rows([row | {"study": name, "created_at": created_at}]),
        RUN_INPUTS.name: pl.DataFrame(used, RUN_INPUTS.dtypes, orient="row"),
        **result.tables,
    }
    return {name: require(TABLES[name], frame) for name, frame in tables.items() if frame.height}


@contextmanager
def _journal() -> Iterator[StringIO]:
    """This run's log, and none of a run in another thread."""
    text = StringIO()
    handler = logging.StreamHandler(text)
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    handler.addFilter(lambda _: _journal_in_use.get() is text)
    logger, token = logging.getLogger("tailrace"), _journal_in_use.set(text)
    logger.addHandler(handler)
    try:
        yield text
    finally:
        logger.removeHandler(handler)
        _journal_in_use.reset(token)
