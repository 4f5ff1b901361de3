"""Prepare a study: resolve its keys and load everything that it needs."""

import logging
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from importlib.metadata import version
from pathlib import Path

import polars as pl

from tailrace.flows.planning.chain import apply_chain, current_run, upstream_studies
from tailrace.flows.planning.fingerprint import fingerprint
from tailrace.flows.planning.rolling.measured import measured_state
from tailrace.flows.planning.rolling.previous import previous_state
from tailrace.flows.planning.rolling.state import InitialState, start_from_error
from tailrace.flows.planning.study_file import MEASUREMENTS, START_FROM, StudyFile
from tailrace.flows.storage.snapshot import Snapshot, choose_system, load_snapshot
from tailrace.models.case.keys import Inputs, ShortTermStudy, Study
from tailrace.models.setup.keys import CascadeStudy
from tailrace.warehouse.runs import Run
from tailrace.warehouse.schemas.results import RUN_INPUTS
from tailrace.warehouse.schemas.run_state import RUN_ORIGINS, RUN_RELEASES, RUN_STARTS_USED
from tailrace.warehouse.workspace import FORMAT, Workspace

log = logging.getLogger(__name__)

# Each run records the versions of these packages.
PACKAGES = ("tailrace", "linopy", "highspy", "polars", "duckdb")


@dataclass(frozen=True)
class PreparedStudy:
    """A study with all its inputs. Nothing in it depends on the day on which it is solved."""

    file: StudyFile
    study: Study
    inputs: Inputs
    snapshot: Snapshot
    state: InitialState
    lineage: pl.DataFrame

    @cached_property
    def fingerprint(self) -> str:
        return fingerprint(self.study, self.inputs)

    def awaited_prices(self) -> str | None:
        """Return a description of the prices that a study of "tomorrow" waits for, if any.

        These are prices that reach the present, but not yet the end of the horizon.
        """
        study, inputs = self.study, self.inputs
        starts_tomorrow = getattr(self.file.parse(), "start", None) == "tomorrow"
        if not (starts_tomorrow and isinstance(study, ShortTermStudy)):
            return None
        horizon = study.build_horizon(inputs)
        present = (inputs.now - horizon.start).total_seconds() / 3600
        for selection in study.selections():
            if selection.key == "price":
                rows = inputs.tables[selection.table].filter(**selection.where)
                if present <= max(horizon.spans(rows)["end"]) < horizon.edges[-1]:
                    return f"the prices of {'/'.join(selection.where.values())}"
        return None


def prepare_study(
    workspace: Workspace,
    file: StudyFile,
    now: datetime | None = None,
    current_runs: dict[Path, Run | None] | None = None,
) -> PreparedStudy:
    """Parse a study, load its inputs, and apply its `start_from` and its `[chain]`.

    `current_runs` caches the up-to-date run of each upstream study, by the study's path.
    """
    study, current_runs = file.parse(), {} if current_runs is None else current_runs
    for source in upstream_studies(workspace, file):
        if source.path not in current_runs:
            wanted = prepare_study(workspace, source, now, current_runs).fingerprint
            current_runs[source.path] = current_run(workspace, source.name, wanted)
    with file.locating_errors():
        system = choose_system(workspace, study.system)
        snapshot = load_snapshot(workspace, system, study.selections(), *_repeated_data(file))
        inputs = Inputs(snapshot.tables, workspace.timezone, now or datetime.now(UTC))
        study = study.model_copy(update={"system": system}).resolve(inputs)
        study, inputs, state = _apply_start_from(workspace, file, study, inputs, snapshot.as_of)
    study, inputs, lineage = apply_chain(workspace, file, study, inputs, current_runs)
    return PreparedStudy(file, study, inputs, snapshot, state, lineage)


def _repeated_data(file: StudyFile) -> tuple[str | None, int]:
    """Return the `as_of` and `data_format` of a run to repeat. Warn if package versions differ."""
    if not (file.run and file.repeat):
        return None, FORMAT
    for _, _, package, used in file.run.table(RUN_INPUTS.name).filter(kind="package").iter_rows():
        if package in PACKAGES and used != version(package):
            log.warning("The run used %s %s, and this is %s.", package, used, version(package))
    as_of, data_format = file.run.table(RUN_ORIGINS.name)["as_of", "data_format"].row(0)
    return as_of, data_format


def _apply_start_from(
    workspace: Workspace, file: StudyFile, study: Study, inputs: Inputs, as_of: str
) -> tuple[Study, Inputs, InitialState]:
    """Return the study and its inputs with the initial state applied, and that state."""
    source, state = file.start_from, InitialState()
    if source:
        if not isinstance(study, CascadeStudy):
            raise start_from_error(f"a {study.kind} study takes no {START_FROM}")
        if source == MEASUREMENTS:
            state = measured_state(workspace, study, inputs, as_of)
        else:
            state = previous_state(workspace, file.name, source, study, inputs)
        study = state.apply_to_study(study, inputs)
    elif file.run:
        # A stored study already holds the state's keys, so only the tables are needed.
        state = InitialState(
            releases=RUN_RELEASES.conform(file.run.table(RUN_RELEASES.name)),
            starts_used=RUN_STARTS_USED.conform(file.run.table(RUN_STARTS_USED.name)),
            run_id=file.run.table(RUN_ORIGINS.name)["continues"][0],
        )
    return study, state.apply_to_inputs(inputs, study.system or ""), state
