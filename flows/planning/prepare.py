"""Prepare a study: resolve its keys and load everything that it needs."""

import logging
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from importlib.metadata import version
from pathlib import Path

import polars as pl

from tailrace.flows.planning.chain import current_run, link, upstream
from tailrace.flows.planning.fingerprint import fingerprint
from tailrace.flows.planning.rolling.start_from import roll_on
from tailrace.flows.planning.rolling.state import State
from tailrace.flows.planning.study_file import StudyFile
from tailrace.flows.storage.snapshot import Snapshot, choose_system, load
from tailrace.models.case.keys import Inputs, Study
from tailrace.warehouse.runs import Run
from tailrace.warehouse.schemas.operations import RUN_ORIGINS
from tailrace.warehouse.schemas.results import RUN_INPUTS
from tailrace.warehouse.workspace import Workspace

log = logging.getLogger(__name__)

PACKAGES = ("tailrace", "linopy", "highspy", "polars", "duckdb")


@dataclass(frozen=True)
class Plan:
    """A study with everything that it needs, and nothing left to the day on which it is run."""

    file: StudyFile
    study: Study
    inputs: Inputs
    snapshot: Snapshot
    state: State
    lineage: pl.DataFrame

    @cached_property
    def fingerprint(self) -> str:
        return fingerprint(self.study, self.inputs)


def plan_study(
    workspace: Workspace,
    file: StudyFile,
    now: datetime | None = None,
    known: dict[Path, Run | None] | None = None,
) -> Plan:
    """`known` gathers the current run of each source, so that each is looked for once."""
    study, known = file.parse(), {} if known is None else known
    for source in upstream(workspace, file):
        if source.path not in known:
            wanted = plan_study(workspace, source, now, known).fingerprint
            known[source.path] = current_run(workspace, source.name, wanted)
    with file.blamed():
        system = choose_system(workspace, study.system)
        snapshot = load(workspace, system, study.selections(), _recorded_moment(file))
        inputs = Inputs(snapshot.tables, workspace.timezone, now or datetime.now(UTC))
        study = study.model_copy(update={"system": system}).resolve(inputs)
        study, inputs, state = roll_on(workspace, file, study, inputs, snapshot.as_of)
    study, inputs, lineage = link(workspace, file, study, inputs, known)
    return Plan(file, study, inputs, snapshot, state, lineage)


def _recorded_moment(file: StudyFile) -> str | None:
    if not (file.run and file.repeat):
        return None
    for _, _, package, used in file.run.table(RUN_INPUTS.name).filter(kind="package").iter_rows():
        if package in PACKAGES and used != version(package):
            log.warning("The run used %s %s, and this is %s.", package, used, version(package))
    return str(file.run.table(RUN_ORIGINS.name)["as_of"][0])
