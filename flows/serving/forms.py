"""The flows that operators start. The pydantic model of each is its form in the UI."""

import json
import os
import signal
import time
from datetime import date
from functools import partial
from multiprocessing import parent_process
from pathlib import Path
from threading import Thread
from typing import Any

from prefect import Flow, flow
from pydantic import BaseModel, Field, create_model

from tailrace.flows.backtest import backtest
from tailrace.flows.ingest import ingest
from tailrace.flows.planning.settings import read_settings
from tailrace.flows.planning.study_file import START_FROM, StudyFile, find_study, parse_changes
from tailrace.flows.refresh import refresh
from tailrace.flows.report.outcomes import failure_reason
from tailrace.flows.run import run_study
from tailrace.flows.runtime.alerts import send_alert
from tailrace.flows.runtime.steps import Pipeline, Steps
from tailrace.flows.runtime.tracking import FailedFlowError, run_in_flow
from tailrace.flows.storage.options import with_defaults
from tailrace.models.case.keys import Spec, Study, TimeZone, optional
from tailrace.models.setup.keys import CascadeStudy
from tailrace.models.studies import STUDIES
from tailrace.transforms.readers.base import DateOrder, DecimalMark, Options
from tailrace.warehouse.workspace import Workspace

# The time from SIGTERM to a forced exit. More lets a run clean up, but keeps a stuck one alive.
GRACE_SECONDS = 10


class IngestForm(Spec):
    """Validate and store files. The format is recognised from the content."""

    paths: list[str] = Field(
        min_length=1, description="Files, folders or zips on the server, relative to the workspace"
    )
    system: str | None = optional("The system's name; by default the name of its folder")
    timezone: TimeZone | None = optional("The time zone of times that have no UTC offset")
    decimal: DecimalMark | None = optional("The decimal mark, if it is ambiguous")
    dates: DateOrder | None = optional("The order of day and month, if it is ambiguous")
    zone: str | None = optional("The bidding zone of an ENTSO-E export that names none")

    def pipeline(self, steps: Steps, workspace: Workspace) -> object:
        timezone = self.timezone or workspace.timezone
        options = Options(self.system, timezone, self.decimal, self.dates, zone=self.zone)
        paths = [workspace.root / path for path in self.paths]
        return ingest(steps, workspace, paths, with_defaults(options, workspace))


class RunForm(Spec):
    """Solve a study from its file, or repeat an old run."""

    study: str = Field(
        min_length=1, description="A name in studies/, a bundled example, or a run's id"
    )
    changes: list[str] = Field([], description="Keys to change, such as solver.gap=0.01")

    def file(self, workspace: Workspace) -> StudyFile:
        return find_study(workspace, self.study, parse_changes(self.changes))

    def pipeline(self, steps: Steps, workspace: Workspace) -> object:
        return run_study(steps, workspace, self.file(workspace))


class BacktestForm(RunForm):
    """Solve a study for each day of a range, each day starting where the one before ended."""

    first: date = Field(description="The first day")
    last: date = Field(description="The last day")

    def pipeline(self, steps: Steps, workspace: Workspace) -> object:
        return backtest(steps, workspace, self.file(workspace), self.first, self.last)


def build_flows(root: Path) -> list[Flow[..., None]]:
    """Return the flows to deploy for the workspace at `root`, with one for each study kind."""

    @flow(name="refresh")
    def refresh_flow() -> None:
        """Download, ingest the inbox, refit, and run the studies whose inputs have changed."""
        _run_pipeline(root, None, refresh)

    @flow(name="ingest", description=IngestForm.__doc__)
    def ingest_flow(files: IngestForm) -> None:
        _run_pipeline(root, "ingest", files.pipeline)

    @flow(name="run", description=RunForm.__doc__)
    def run_flow(run: RunForm) -> None:
        _run_pipeline(root, "run", run.pipeline)

    @flow(name="backtest", description=BacktestForm.__doc__)
    def backtest_flow(days: BacktestForm) -> None:
        _run_pipeline(root, "backtest", days.pipeline)

    kinds = (_study_flow(root, kind, model) for kind, model in STUDIES.items())
    return [refresh_flow, ingest_flow, run_flow, backtest_flow, *kinds]


def _study_flow(root: Path, kind: str, model: type[Study]) -> Flow[..., None]:
    def study_flow(study: BaseModel) -> None:
        keys = study.model_dump(mode="json", exclude_unset=True, exclude_none=True)
        name = keys.pop("name", kind)
        if "horizon" in keys and keys.get("step") == model.model_fields["step"].default:
            del keys["step"]  # The form sends this default even if the user has not chosen it.
        file = StudyFile(name, Path("form.json"), json.dumps(keys | {"kind": kind}), {})
        _run_pipeline(root, kind, partial(run_study, file=file))

    study_flow.__annotations__["study"] = _study_form(kind, model)
    return flow(name=kind, description=model.__doc__)(study_flow)


def _study_form(kind: str, model: type[Study]) -> type[Study]:
    """Return the study's model with two more keys: `name` and, for a cascade, `start_from`."""
    name = Field(kind, min_length=1, description="The study's name in the warehouse")
    fields: dict[str, Any] = {"name": (str, name)}
    if issubclass(model, CascadeStudy):
        choices = "previous, measurements, a study or a run's id; the system's own state by default"
        fields[START_FROM] = (str | None, optional(f"The source of the initial state: {choices}"))
    return create_model(model.__name__, __base__=model, __doc__=model.__doc__, **fields)


def _run_pipeline(root: Path, alert_name: str | None, pipeline: Pipeline[object]) -> None:
    """Run a pipeline in the current flow run, and post a failure under the name `alert_name`.

    A refresh has no such name, because it posts its own alerts. Each run reads the settings anew.
    """
    Thread(target=_exit_with_parent, daemon=True).start()
    workspace, problems = Workspace.locate(root), []
    webhook = read_settings(workspace).webhook
    try:
        if message := failure_reason(run_in_flow(workspace, pipeline)):
            raise FailedFlowError(message)
    except Exception as error:
        problems.append(str(error))
        raise
    finally:
        if alert_name:
            send_alert(workspace, webhook, alert_name, problems)


def _exit_with_parent() -> None:
    """End this process when `tailrace serve` ends, even if that was killed."""
    if parent := parent_process():
        parent.join()
        signal.raise_signal(signal.SIGTERM)
        time.sleep(GRACE_SECONDS)
        os._exit(1)
