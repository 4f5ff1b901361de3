"""Run a pipeline on Prefect if a server is running, and directly otherwise."""

import logging

from tailrace.flows.runtime.server import configure_prefect, running_server
from tailrace.flows.runtime.steps import Pipeline, Steps, Value
from tailrace.warehouse.workspace import Workspace

log = logging.getLogger(__name__)


def dispatch(
    name: str, workspace: Workspace, pipeline: Pipeline[Value], always_tracked: bool = False
) -> Value:
    """Return the pipeline's result. Prefect marks the run as failed if that result is a failure.

    An embedded server takes 14 s or more to start, so one is started only if `always_tracked`.
    """
    url = running_server(workspace)
    if not url and not always_tracked:
        return pipeline(Steps(), workspace)
    delay = "" if url else ", which takes up to half a minute"
    log.info("Starting Prefect%s", delay, extra={"step": "Prefect"})
    configure_prefect(workspace, url)
    from tailrace.flows.runtime.tracking import check_server_access, run_as_flow

    if url:
        check_server_access()
    return run_as_flow(name, workspace, pipeline)
