"""The flows that operators start. Each one's pydantic model is its form in the UI."""

import json
import os
import signal
import time
from collections.abc import Callable
from datetime import date
from multiprocessing import parent_process
from pathlib import Path
from threading import Thread
from typing import Any, TypeVar

from prefect import Flow, flow
from pydantic import BaseModel, Field, create_model

from tailrace.flows.backtest import backtest
from tailrace.flows.ingest import ingest
from tailrace.flows.planning.settings import settings_of
from tailrace.flows.planning.study_file import START_FROM, StudyFile, find_study, parse_changes
from tailrace.flows.refresh import refresh
from tailrace.flows.report.outcomes import failure
from tailrace.flows.run import run_study
from tailrace.flows.runtime.alerts import alert
from tailrace.flows.runtime.steps import Steps
from tailrace.flows.runtime.tracking import Unsuccessful, within_flow
from tailrace.flows.storage.sources import refusals
from tailrace.models.case.keys import Spec, Study, TimeZone, optional
from tailrace.models.setup.keys import CascadeStudy
from tailrace.models.studies import STUDIES
from tailrace.transforms.readers.base import DateOrder, DecimalMark, Options
from tailrace.warehouse.workspace import Workspace

Value = TypeVar("Value")

GRACE_SECONDS = 10


class Files(Spec):
    """Validate and store files. The format is recognised from the content."""

    paths: list[str] = Field(
        min_length=1, description="Files, folders or zips on this machine, from the workspace"
    )
    system: str | None = optional("The system's name; its folder's by default")
    timezone: TimeZone | None = optional("The zone of times that carry no offset")
    decimal: DecimalMark | None = optional("The decimal mark, where it is unclear")
    dates: DateOrder | None = optional("The order of dates, where it is unclear")


class Saved(Spec):
    """Solve a study that is already written, or repeat an old run."""

    study: str = Field(
        min_length=1, description="A name in studies/, a bundled example, or a run's id"
    )
    changes: list[str] = Field([], description="Each as KEY=VALUE, such as solver.gap=0.01")

    def file(self, workspace: Workspace) -> StudyFile:
        return find_study(workspace, self.study, parse_changes(self.changes))


class Days(Saved):
    """Solve a study for each day of a range, each day starting where the one before ended."""

    first: date = Field(description="The first day")
    last: date = Field(description="The last day")


def flows_of(root: Path) -> list[Flow[..., None]]:
    @flow(name="refresh")
    def refresh_flow() -> None:
        """Download, ingest the inbox, refit, and run the studies whose inputs have changed."""
        _perform(root, None, refresh, lambda done: done.fault)

    @flow(name="ingest", description=Files.__doc__)
    def ingest_flow(files: Files) -> None:
        def pipeline(steps: Steps, home: Workspace) -> Any:
            zone = files.timezone or home.timezone
            options = Options(files.system, zone, files.decimal, files.dates)
            return ingest(steps, home, [root / path for path in files.paths], options)

        _perform(root, "ingest", pipeline, refusals)

    @flow(name="run", description=Saved.__doc__)
    def run_flow(run: Saved) -> None:
        _perform(root, "run", lambda steps, home: run_study(steps, home, run.file(home)), failure)

    @flow(name="backtest", description=Days.__doc__)
    def backtest_flow(days: Days) -> None:
        def pipeline(steps: Steps, home: Workspace) -> Any:
            return backtest(steps, home, days.file(home), days.first, days.last)

        _perform(root, "backtest", pipeline, lambda done: done.fault)

    kinds = (_study_flow(root, kind, model) for kind, model in STUDIES.items())
    return [refresh_flow, ingest_flow, run_flow, backtest_flow, *kinds]


def _study_flow(root: Path, kind: str, model: type[Study]) -> Flow[..., None]:
    def study_flow(study: BaseModel) -> None:
        keys = study.model_dump(mode="json", exclude_unset=True, exclude_none=True)
        name = keys.pop("name", kind)
        file = StudyFile(name, Path("form.json"), json.dumps(keys | {"kind": kind}), {})
        _perform(root, kind, lambda steps, home: run_study(steps, home, file), failure)

    study_flow.__annotations__["study"] = _form(kind, model)
    return flow(name=kind, description=model.__doc__)(study_flow)


def _form(kind: str, model: type[Study]) -> type[Study]:
    """The study's own keys, and the two that a file would have given."""
    name = Field(kind, min_length=1, description="The study's name in the warehouse")
    fields: dict[str, Any] = {"name": (str, name)}
    if issubclass(model, CascadeStudy):
        told = "previous, measurements, a study or a run's id; the system's own state by default"
        fields[START_FROM] = (str | None, optional(f"Whose state to start from: {told}"))
    return create_model(model.__name__, __base__=model, __doc__=model.__doc__, **fields)


def _perform(
    root: Path,
    alerted_as: str | None,
    pipeline: Callable[[Steps, Workspace], Value],
    fault: Callable[[Value], str | None],
) -> None:
    """The settings are read anew for each run. A refresh calls the webhook by itself."""
    Thread(target=_follow_parent, daemon=True).start()
    workspace, problems = Workspace.locate(root), []
    webhook = settings_of(workspace).webhook
    try:
        if message := fault(within_flow(lambda steps: pipeline(steps, workspace))):
            raise Unsuccessful(message)
    except Exception as error:
        problems.append(str(error))
        raise
    finally:
        if alerted_as:
            alert(workspace, webhook, alerted_as, problems)


def _follow_parent() -> None:
    """A run does not outlive `serve`, even if that is killed outright."""
    if parent := parent_process():
        parent.join()
        signal.raise_signal(signal.SIGTERM)
        time.sleep(GRACE_SECONDS)
        os._exit(1)
