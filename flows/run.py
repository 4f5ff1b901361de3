"""The run flow: prepare a study, fit its curves, solve and audit it, and store the run."""

import logging
from datetime import UTC, datetime
from functools import partial
from importlib.metadata import version
from pathlib import Path

import polars as pl

from tailrace.flows.fit import fit_if_needed
from tailrace.flows.ingest import ingest_example
from tailrace.flows.planning.chain import current_run, upstream_studies
from tailrace.flows.planning.prepare import PACKAGES, PreparedStudy, prepare_study
from tailrace.flows.planning.study_file import StudyFile
from tailrace.flows.report import render
from tailrace.flows.report.outcomes import failure_reason
from tailrace.flows.runtime.solvers import PendingResult, StudySolver
from tailrace.flows.runtime.steps import Steps, capture_log_text
from tailrace.flows.storage.input_warnings import run_warnings
from tailrace.flows.storage.watched import changed_in_inbox
from tailrace.models.case.keys import Extension
from tailrace.models.case.result import Result, notes_frame
from tailrace.warehouse.export import as_csv
from tailrace.warehouse.lake import Lake
from tailrace.warehouse.runs import LOG, REPORT, STUDY, Run, new_run_id, store_run
from tailrace.warehouse.schemas import TABLES
from tailrace.warehouse.schemas.long_term import LINEAGE
from tailrace.warehouse.schemas.results import RUN_INPUTS, RUN_NOTES, RUNS, WARNING
from tailrace.warehouse.schemas.run_state import RUN_ORIGINS, RUN_RELEASES, RUN_STARTS_USED
from tailrace.warehouse.schemas.validation import checked_frame
from tailrace.warehouse.workspace import Workspace

log = logging.getLogger(__name__)

# A solve that takes this multiple of its time limit gets a note. Less would note the normal
# overrun of a last step, and more would leave a late result unexplained.
NOTED_OVERRUN = 1.1


def run_study(
    steps: Steps, workspace: Workspace, file: StudyFile, extend: Extension | None = None
) -> Run:
    """Run a study, after those of its upstream studies that are out of date.

    If an upstream study has no schedule, return its run instead. A study with no schedule is
    stored as a run. Bad input raises InputError and stores no run.
    """
    sources, now = upstream_studies(workspace, file), datetime.now(UTC)
    for example in dict.fromkeys(each.example for each in (*sources, file) if each.example):
        ingest_example(steps, workspace, example)
    current_runs: dict[Path, Run | None] = {}
    prepare = partial(prepare_study, workspace, now=now, current_runs=current_runs)
    with StudySolver(workspace) as solver:
        for source in sources:
            branch = steps.with_prefix(source.name)
            prepared = branch("Load the inputs", partial(prepare, source))
            run = current_run(workspace, source.name, prepared.fingerprint)
            run = run or solve_and_store(branch, workspace, prepared, solver.submit(prepared))
            current_runs[source.path] = run
            if failure_reason(run):
                log.warning("%s was not run, since %s has no schedule.", file.name, source.name)
                return run
        prepared = steps("Load the inputs", partial(prepare, file))
        return solve_and_store(steps, workspace, prepared, solver.submit(prepared, extend))


def solve_and_store(
    steps: Steps, workspace: Workspace, prepared: PreparedStudy, pending: PendingResult
) -> Run:
    """Fit the curves if needed, wait for the result, write the report and store the run."""
    with capture_log_text() as log_text:
        with prepared.file.locating_errors():
            fit_if_needed(steps, workspace, prepared.snapshot.system)
            result = steps("Solve and audit", pending)

        created_at = datetime.now(UTC)
        run_id = new_run_id(created_at)
        warnings = [*_inbox_notes(workspace, prepared), *_size_notes(workspace, prepared, result)]
        tables = _run_tables(prepared, result, created_at, warnings)
        for note in tables.get(RUN_NOTES.name, RUN_NOTES.empty())["note"]:
            if note.startswith(WARNING):
                log.warning("%s", note.removeprefix(WARNING))
        report_tables = tables | {RUNS.name: tables[RUNS.name].with_columns(run_id=pl.lit(run_id))}
        files = {
            REPORT: steps("Write the report", lambda: render(report_tables)),
            STUDY: prepared.study.model_dump_json(indent=2, exclude_none=True),
            LOG: log_text.getvalue(),
            **{name: as_csv(frame).decode() for name, frame in result.files.items()},
        }
    return steps("Store the run", lambda: store_run(workspace, run_id, tables, files))


def _inbox_notes(workspace: Workspace, prepared: PreparedStudy) -> list[str]:
    """Return a warning for each file in the inbox that has changed since the run's rows left it."""
    if prepared.file.repeat:
        return []
    changed = changed_in_inbox(Lake(workspace), {batch for _, batch in prepared.snapshot.batches})
    return [
        f"{WARNING}{path} has changed since it was ingested, and this run read the earlier "
        "version. `tailrace refresh` or `tailrace ingest` takes the new one."
        for path in changed
    ]


def _size_notes(workspace: Workspace, prepared: PreparedStudy, result: Result) -> list[str]:
    """Return a warning for each input of the run's plants whose size shows a wrong unit."""
    plants = set(result.tables["run_plants"]["plant"]) if "run_plants" in result.tables else None
    warnings = run_warnings(Lake(workspace).in_force(), prepared.snapshot.tables, plants)
    return [WARNING + warning for warning in warnings]


def _run_tables(
    prepared: PreparedStudy, result: Result, created_at: datetime, first_notes: list[str]
) -> dict[str, pl.DataFrame]:
    """Return the validated, non-empty tables of a run: its results and their provenance."""
    row = {column: getattr(result, column, None) for column in RUNS.dtypes}
    row |= prepared.study.model_dump(include={"kind", "system", "timezone"})
    provenance = [
        *(("batch", table, batch) for table, batch in prepared.snapshot.batches),
        *(("package", package, version(package)) for package in PACKAGES),
    ]
    origin = {
        "as_of": prepared.snapshot.as_of,
        "data_format": prepared.snapshot.data_format,
        "fingerprint": prepared.fingerprint,
        "changes": prepared.file.changes_json,
        "continues": prepared.state.run_id,
        "repeats": prepared.file.run.run_id if prepared.file.run and prepared.file.repeat else None,
    }
    notes = [*first_notes, *prepared.state.notes]
    notes.extend(result.tables.get(RUN_NOTES.name, RUN_NOTES.empty())["note"])
    if (result.solve_seconds or 0) > NOTED_OVERRUN * (limit := prepared.study.solver.time_limit):
        notes.append(
            f"Solving took {result.solve_seconds:,.1f} s, above the solver.time_limit of "
            f"{limit:g} s, because the steps that every result needs are always completed."
        )
    tables = {
        RUNS.name: RUNS.from_rows([row | {"study": prepared.file.name, "created_at": created_at}]),
        RUN_INPUTS.name: pl.DataFrame(provenance, RUN_INPUTS.dtypes, orient="row"),
        RUN_ORIGINS.name: RUN_ORIGINS.from_rows([origin]),
        RUN_RELEASES.name: prepared.state.releases,
        RUN_STARTS_USED.name: prepared.state.starts_used,
        LINEAGE.name: prepared.lineage,
        **result.tables,
        RUN_NOTES.name: notes_frame(notes),
    }
    return {
        name: checked_frame(TABLES[name], frame) for name, frame in tables.items() if frame.height
    }
