"""A study from its file to a stored run: ingest, fit, solve, audit, report, store."""

import logging
from datetime import UTC, datetime
from functools import partial
from importlib.metadata import version
from pathlib import Path

import polars as pl

from tailrace.flows.fit import fit, lacks_curves
from tailrace.flows.ingest import ingest_example
from tailrace.flows.planning.chain import current_run, upstream
from tailrace.flows.planning.examples import example_folder
from tailrace.flows.planning.prepare import PACKAGES, Plan, plan_study
from tailrace.flows.planning.study_file import StudyFile
from tailrace.flows.report import render
from tailrace.flows.report.outcomes import failure
from tailrace.flows.runtime.log_capture import journal
from tailrace.flows.runtime.solvers import Solving, solvers
from tailrace.flows.runtime.steps import Steps
from tailrace.models.case.keys import Extension
from tailrace.models.case.result import Result, notes_frame
from tailrace.transforms.curves.fit import FitOptions
from tailrace.warehouse.export import as_csv
from tailrace.warehouse.runs import LOG, REPORT, STUDY, Run, new_run_id, store_run
from tailrace.warehouse.schemas import TABLES
from tailrace.warehouse.schemas.long_term import LINEAGE
from tailrace.warehouse.schemas.operations import RUN_ORIGINS, RUN_RELEASES, RUN_STARTS_USED
from tailrace.warehouse.schemas.results import RUN_INPUTS, RUN_NOTES, RUNS
from tailrace.warehouse.schemas.validation import require
from tailrace.warehouse.workspace import Workspace

log = logging.getLogger(__name__)


def run_study(
    steps: Steps, workspace: Workspace, file: StudyFile, extend: Extension | None = None
) -> Run:
    """Bad input raises InputError and stores no run. A study with no schedule is stored.

    Its sources that are out of date run first. If one has no schedule, that run is the result.
    """
    sources, now = upstream(workspace, file), datetime.now(UTC)
    for example in dict.fromkeys(each.example for each in (*sources, file) if each.example):
        ingest_example(steps, workspace, example_folder(example))
    known: dict[Path, Run | None] = {}
    with solvers(workspace) as pool:
        for source in sources:
            own = steps.about(source.name)
            plan = own("Load the inputs", partial(plan_study, workspace, source, now, known))
            run = current_run(workspace, source.name, plan.fingerprint)
            run = run or run_plan(own, workspace, plan, pool.begin(plan.study, plan.inputs))
            known[source.path] = run
            if failure(run):
                log.warning("%s was not run, since %s has no schedule.", file.name, source.name)
                return run
        plan = steps("Load the inputs", lambda: plan_study(workspace, file, now, known))
        return run_plan(steps, workspace, plan, pool.begin(plan.study, plan.inputs, extend))


def run_plan(steps: Steps, workspace: Workspace, plan: Plan, solving: Solving) -> Run:
    with journal() as log_text:
        with plan.file.blamed():
            if lacks_curves(workspace, plan.snapshot.system):
                fit(steps, workspace, plan.snapshot.system, FitOptions())
            result = steps("Solve and audit", solving)

        created_at = datetime.now(UTC)
        run_id = new_run_id(created_at)
        tables = _tables(plan, result, created_at)
        shown = tables | {RUNS.name: tables[RUNS.name].with_columns(run_id=pl.lit(run_id))}
        files = {
            REPORT: steps("Write the report", lambda: render(shown)),
            STUDY: plan.study.model_dump_json(indent=2, exclude_none=True),
            LOG: log_text.getvalue(),
            **{name: as_csv(frame).decode() for name, frame in result.files.items()},
        }
    return steps("Store the run", lambda: store_run(workspace, run_id, tables, files))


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
        "continues": plan.state.run_id,
        "repeats": plan.file.run.run_id if plan.file.run and plan.file.repeat else None,
    }
    notes = result.tables.get(RUN_NOTES.name, RUN_NOTES.empty())
    tables = {
        RUNS.name: RUNS.from_rows([row | {"study": plan.file.name, "created_at": created_at}]),
        RUN_INPUTS.name: pl.DataFrame(used, RUN_INPUTS.dtypes, orient="row"),
        RUN_ORIGINS.name: RUN_ORIGINS.from_rows([origin]),
        RUN_RELEASES.name: plan.state.releases,
        RUN_STARTS_USED.name: plan.state.starts_used,
        LINEAGE.name: plan.lineage,
        **result.tables,
        RUN_NOTES.name: notes_frame([*plan.state.notes, *notes["note"]]),
    }
    return {name: require(TABLES[name], frame) for name, frame in tables.items() if frame.height}
