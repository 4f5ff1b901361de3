"""Chains of studies, in which a study takes inputs from the runs of its source studies."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import polars as pl

from tailrace.errors import InputError, StudyError
from tailrace.flows.planning.dependent_study import DependentStudy
from tailrace.flows.planning.handover import hand_over
from tailrace.flows.planning.study_file import StudyFile, find_study, read_study
from tailrace.models.case.keys import Inputs, Study
from tailrace.warehouse.query import Reader
from tailrace.warehouse.runs import Run, run_with_id
from tailrace.warehouse.schemas.long_term import LINEAGE
from tailrace.warehouse.workspace import Workspace

# The first run is used, so that solving a source again leaves its dependent studies up to date.
FIRST_MATCHING_RUN = """
    SELECT run_id FROM runs JOIN run_origins USING (run_id)
    WHERE study = ? AND fingerprint = ? AND status IN ('optimal', 'feasible')
    ORDER BY created_at LIMIT 1
"""


def find_source(workspace: Workspace, file: StudyFile, key: str, name: str) -> StudyFile | Run:
    """Return the run with this id, else the study beside `file`, else what `find_study` finds."""
    if run := run_with_id(workspace, name):
        return run
    for path in (file.path.parent / name, file.path.parent / f"{name}.toml"):
        if path.is_file():
            return read_study(path.resolve(), {})
    try:
        found = find_study(workspace, name, {})
    except InputError as error:
        raise file.locate_error(StudyError(str(error), ("chain", key))) from None
    return replace(found, path=found.path.resolve())


def upstream_studies(workspace: Workspace, file: StudyFile) -> list[StudyFile]:
    """Return all the studies that this one depends on, each once and after its own sources."""
    order: dict[Path, StudyFile] = {}

    def visit(path: list[StudyFile]) -> None:
        for key, name in path[-1].parse().chain.sources.items():
            source = find_source(workspace, path[-1], key, name)
            if isinstance(source, Run) or source.path in order:
                continue
            # It is not a loop if a study changed by --set depends on its own unchanged file.
            if any(s.path.samefile(source.path) and not s.changes for s in path):
                loop = " → ".join(study.name for study in (*path, source))
                raise path[-1].locate_error(StudyError(f"the chain loops: {loop}", ("chain", key)))
            visit([*path, source])
            order[source.path] = source

    visit([file])
    return list(order.values())


def dependency_levels(
    files: list[StudyFile], dependencies: Mapping[str, set[str]]
) -> Iterator[list[StudyFile]]:
    """Yield groups of studies that can be solved together, each after those that it needs."""
    while files:
        names = {file.name for file in files}
        # Studies that start from each other have no valid order, so they share the last group.
        level = [file for file in files if names.isdisjoint(dependencies[file.name])] or files
        yield level
        files = [file for file in files if file not in level]


def current_run(workspace: Workspace, name: str, fingerprint: str) -> Run | None:
    """Return the first run of this study that has this fingerprint and a schedule, if any."""
    with Reader(workspace) as reader:
        found = reader.sql(FIRST_MATCHING_RUN, [name, fingerprint])["run_id"]
    return run_with_id(workspace, found[0]) if len(found) else None


def apply_chain(
    workspace: Workspace,
    file: StudyFile,
    study: Study,
    inputs: Inputs,
    current_runs: Mapping[Path, Run | None],
) -> tuple[Study, Inputs, pl.DataFrame]:
    """Return the study and its inputs with its sources' results, and its rows of `lineage`.

    In the study, each source's name is replaced by its run's id, so that it can be repeated.
    """
    dependent, rows = DependentStudy(study, inputs), []
    for key, name in study.chain.sources.items():
        source = find_source(workspace, file, key, name)
        run = source if isinstance(source, Run) else current_runs[source.path]
        with file.locating_errors():
            if run is None:
                cause = f"'{name}' has no run with a schedule for the current inputs"
                raise StudyError(cause, ("chain", key))
            dependent, detail = hand_over(key, run, dependent)
        rows.append((key, run.row["study"], run.run_id, detail))
    pinned = study.chain.model_copy(update={key: run_id for key, _, run_id, _ in rows})
    lineage = pl.DataFrame(rows, LINEAGE.dtypes, orient="row")
    return dependent.study.model_copy(update={"chain": pinned}), dependent.inputs, lineage
