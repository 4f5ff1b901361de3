"""The demo flow: run a bundled example on Prefect, with no set-up."""

from functools import partial
from pathlib import Path

from tailrace.flows.planning.study_file import example_study
from tailrace.flows.run import run_study
from tailrace.flows.runtime.dispatch import dispatch
from tailrace.warehouse.runs import Run
from tailrace.warehouse.workspace import Workspace


def demo(location: Path | None) -> Run:
    pipeline = partial(run_study, file=example_study("drowned-cascade", {}))
    return dispatch("demo", Workspace.locate(location), pipeline, always_tracked=True)
