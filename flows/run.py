"""A study from its file to a stored run: ingest, fit, solve, audit, report, store."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from importlib.metadata import version
from io import StringIO

import polars as pl

from tailrace.flows.examples import example_folder, ingest_example
from tailrace.flows.fingerprint import fingerprint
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
from tailrace.warehouse.schemas.operations import RUN_ORIGINS
from tailrace.warehouse.schemas.results import RUN_INPUTS, RUNS
from tailrace.warehouse.schemas.validation import require
from tailrace.warehouse.workspace import Workspace

PACKAGES = ("tailrace", "linopy", "highspy", "polars", "duckdb")
_journal_in_use: ContextVar[StringIO | None] = ContextVar("journal", default=None)


@dataclass(frozen=True)
class Plan:
    """A study with everything that it needs, and nothing left to the day on which it is run."""

    file: StudyFile
    study: Study
    inputs: Inputs
    snapshot: Snapshot

    @cached_property
    def fingerprint(self) -> str:
        return fingerprint(self.study, self.inputs)


def run_study(
    steps: Steps, workspace: Workspace, file: StudyFile, extend: Extension | None = None
) -> Run:
    """Bad input raises InputError and stores no run. A study with no schedule is stored."""
    file.parse()
    if file.example:
        ingest_example(steps, workspace, example_folder(file.example))
    plan = steps("Load the inputs", lambda: plan_study(workspace, file))
    return run_plan(steps, workspace, plan, extend)


def plan_study(workspace: Workspace, file: StudyFile, now: datetime | None = None) -> Plan:
    study = file.parse()
    with file.blamed():
        system = choose_system(workspace, study.system)
        snapshot = load(workspace, system, study.selections())
        inputs = Inputs(snapshot.tables, workspace.timezone, now or datetime.now(UTC))
        study = study.model_copy(update={"system": system}).resolve(inputs)
    return Plan(file, study, inputs, snapshot)


def run_plan(
    steps: Steps, workspace: Workspace, plan: Plan, extend: Extension | None = None
) -> Run:
    with _journal() as journal:
        with plan.file.blamed():
            if lacks_curves(workspace, plan.snapshot.system):
                fit(steps, workspace, plan.snapshot.system, FitOptions())
            result = steps("Solve and audit", lambda: plan.study.run(plan.inputs, extend))

        created_at = datetime.now(UTC)
        run_id = new_run_id(created_at)
        tables = _tables(plan, result, created_at)
        shown = tables | {RUNS.name: tables[RUNS.name].with_columns(run_id=pl.lit(run_id))}
        files = {
            REPORT: steps("Write the report", lambda: render(shown)),
            STUDY: plan.study.model_dump_json(indent=2, exclude_none=True),
            LOG: journal.getvalue(),
        }
    return steps("Store the run", lambda: store_run(workspace, run_id, tables, files))


def failure(run: Run) -> str | None:
    """Why a run has no schedule to act on, if so."""
    return run.row["message"] if run.status in ("infeasible", "failed") else None


def _tables(plan: Plan, result: Result, created_at: datetime) -> dict[str, pl.DataFrame]:
    row = {column: getattr(result, column, None) for column in RUNS.dtypes}
    row |= plan.study.model_dump(include={"kind", "system", "timezone"})
    used = [
        *(("batch", table, batch) for table, batch in plan.snapshot.batches),
        *(("package", package, version(package)) for package in PACKAGES),
    ]
    origin = {
        "as_of": plan.snapshot.as_of,
        "fingerprint": plan.fingerprint,
        "changes": plan.file.changes_json,
    }
    tables = {
        RUNS.name: RUNS.from_rows([row | {"study": plan.file.name, "created_at": created_at}]),
        RUN_INPUTS.name: pl.DataFrame(used, RUN_INPUTS.dtypes, orient="row"),
        RUN_ORIGINS.name: RUN_ORIGINS.from_rows([origin]),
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
