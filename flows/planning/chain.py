"""Studies that take their inputs from other studies: their order, and which runs are current."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import polars as pl

from tailrace.errors import InputError, StudyError
from tailrace.flows.planning.dependent_study import Taker
from tailrace.flows.planning.handover import hand_over
from tailrace.flows.planning.study_file import StudyFile, find_study, read_study
from tailrace.models.case.keys import Inputs, Study
from tailrace.warehouse.query import Reader
from tailrace.warehouse.runs import Run, run_with_id
from tailrace.warehouse.schemas.long_term import LINEAGE
from tailrace.warehouse.workspace import Workspace

# The first such run, so that running a source once more does not make all its takers stale.
SAME_PROBLEM = """
    SELECT run_id FROM runs JOIN run_origins USING (run_id)
    WHERE study = ? AND fingerprint = ? AND status IN ('optimal', 'feasible')
    ORDER BY created_at LIMIT 1
"""


def source_of(workspace: Workspace, file: StudyFile, key: str, name: str) -> StudyFile | Run:
    """One run, else a study beside this one, else whatever `run` would take the name for."""
    if run := run_with_id(workspace, name):
        return run
    for path in (file.path.parent / name, file.path.parent / f"{name}.toml"):
        if path.is_file():
            return read_study(path.resolve(), {})
    try:
        found = find_study(workspace, name, {})
    except InputError as error:
        raise file.located(StudyError(str(error), ("chain", key))) from None
    return replace(found, path=found.path.resolve())


def upstream(workspace: Workspace, file: StudyFile) -> list[StudyFile]:
    """The studies that this one rests on, each once and after its own sources."""
    order: dict[Path, StudyFile] = {}

    def visit(path: list[StudyFile]) -> None:
        for key, name in path[-1].parse().chain.sources.items():
            source = source_of(workspace, path[-1], key, name)
            if isinstance(source, Run) or source.path in order:
                continue
            # A study that is changed by --set may rest on its own file as that stands.
            if any(s.path.samefile(source.path) and not s.changes for s in path):
                loop = " → ".join(study.name for study in (*path, source))
                raise path[-1].located(StudyError(f"the chain loops: {loop}", ("chain", key)))
            visit([*path, source])
            order[source.path] = source

    visit([file])
    return list(order.values())


def current_run(workspace: Workspace, name: str, fingerprint: str) -> Run | None:
    """A run of this study that solved the problem which it poses today."""
    with Reader(workspace) as reader:
        found = reader.sql(SAME_PROBLEM, [name, fingerprint])["run_id"]
    return run_with_id(workspace, found[0]) if len(found) else None


def link(
    workspace: Workspace,
    file: StudyFile,
    study: Study,
    inputs: Inputs,
    current: Mapping[Path, Run | None],
) -> tuple[Study, Inputs, pl.DataFrame]:
    """The study and its inputs with all that its sources hand on, and its rows of `lineage`.

    Each source's name becomes its run's id, so that the resolved study can be repeated.
    """
    taker, rows = Taker(study, inputs), []
    for key, name in study.chain.sources.items():
        source = source_of(workspace, file, key, name)
        run = source if isinstance(source, Run) else current[source.path]
        with file.blamed():
            if run is None:
                cause = f"'{name}' has no run on today's inputs that gave a schedule"
                raise StudyError(cause, ("chain", key))
            taker, detail = hand_over(key, run, taker)
        rows.append((key, run.row["study"], run.run_id, detail))
    pinned = study.chain.model_copy(update={key: run_id for key, _, run_id, _ in rows})
    lineage = pl.DataFrame(rows, LINEAGE.dtypes, orient="row")
    return taker.study.model_copy(update={"chain": pinned}), taker.inputs, lineage
