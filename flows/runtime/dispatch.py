"""Run a pipeline on Prefect where a server is at hand, and directly otherwise."""

import logging
from collections.abc import Callable
from typing import TypeVar

from tailrace.flows.runtime.server import configure_prefect, running_server
from tailrace.flows.runtime.steps import Steps
from tailrace.warehouse.workspace import Workspace

log = logging.getLogger(__name__)

Value = TypeVar("Value")


def dispatch(
    name: str,
    workspace: Workspace,
    pipeline: Callable[[Steps], Value],
    fault: Callable[[Value], str | None] = lambda _: None,
    always_tracked: bool = False,
) -> Value:
    """An embedded server takes 14 s or more to start, so it is used only if `always_tracked`."""
    url = running_server(workspace)
    if not url and not always_tracked:
        return pipeline(Steps())
    log.info(
        "Starting Prefect%s",
        "" if url else ", which takes up to half a minute",
        extra={"step": "Prefect"},
    )
    configure_prefect(workspace, url)
    from tailrace.flows.runtime.tracking import require_admission, track

    if url:
        require_admission()
    return track(name, workspace.root, pipeline, fault)
