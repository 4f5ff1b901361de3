"""The demo flow: run a bundled example on Prefect, with no set-up."""

from functools import partial
from pathlib import Path

from tailrace.flows.planning.study_file import example_study
from tailrace.flows.report.outcomes import failure_reason
from tailrace.flows.run import run_study
from tailrace.flows.runtime.dispatch import dispatch
from tailrace.warehouse.runs import Run
from tailrace.warehouse.workspace import Workspace


def demo(location: Path | None) -> Run:
    workspace, file = Workspace.locate(location), example_study("drowned-cascade", {})
    pipeline = partial(run_study, workspace=workspace, file=file)
    return dispatch("demo", workspace, pipeline, failure_reason, always_tracked=True)
