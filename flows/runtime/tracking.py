"""Run a pipeline as a Prefect flow, in which each step is a task."""

import logging
import os
import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from tailrace.flows.runtime.server import NO_TELEMETRY

os.environ.update(NO_TELEMETRY)

import httpx
from prefect import State, flow, get_client, task
from prefect.cache_policies import NO_CACHE
from prefect.logging.handlers import APILogHandler

from tailrace.errors import TailraceError
from tailrace.flows.report.artifacts import publish
from tailrace.flows.report.outcomes import failure_reason
from tailrace.flows.runtime.steps import Pipeline, Steps, Value, capture_logs
from tailrace.warehouse.workspace import Workspace

log = logging.getLogger(__name__)


class FailedFlowError(TailraceError):
    """An error that marks a flow run as failed although it has a result."""


class PrefectSteps(Steps):
    """A runner of steps as Prefect tasks, each of which waits for the one before."""

    def __init__(self) -> None:
        self._previous: list[State[Any]] = []

    def execute(self, name: str, work: Callable[[], Value]) -> Value:
        results: list[Value] = []

        # The result bypasses Prefect, which would otherwise hash and traverse whole frames.
        @task(name=re.sub(r"[/%&<>]", "-", name), cache_policy=NO_CACHE)
        def step() -> None:
            results.append(work())

        state = step(wait_for=self._previous, return_state=True)
        state.result()
        self._previous = [state]
        return results[0]


def check_server_access() -> None:
    """Raise TailraceError if the server needs a password, or is not a Prefect server."""
    try:
        with get_client(sync_client=True) as client:
            client.api_version()
    except httpx.HTTPStatusError as error:
        status = error.response.status_code
        advice = "; set PREFECT_API_AUTH_STRING" if status == httpx.codes.UNAUTHORIZED else ""
        raise TailraceError(f"the Prefect server answers HTTP {status}{advice}") from None
    except (httpx.HTTPError, ValueError) as error:
        raise TailraceError(f"the Prefect server cannot be used: {error}") from None


def run_as_flow(name: str, workspace: Workspace, pipeline: Pipeline[Value]) -> Value:
    """Run a pipeline as a new flow, which fails if the pipeline's result is a failure."""
    results: list[Value] = []
    run = partial(run_in_flow, workspace, pipeline)

    @flow(name=name)
    def tracked(workspace: str) -> None:
        results.append(run())
        if message := failure_reason(results[0]):
            raise FailedFlowError(message)

    with suppress(FailedFlowError):
        tracked(str(workspace.root))
    return results[0]


def run_in_flow(workspace: Workspace, pipeline: Pipeline[Value]) -> Value:
    """Run a pipeline in the current flow run, which gets its tasks, log and artifacts."""
    with capture_logs(APILogHandler()):
        steps = PrefectSteps()
        outcome = pipeline(steps, workspace)
        try:
            steps("Publish the artifacts", lambda: publish(outcome))
        except Exception as error:  # the results are stored, so the flow has not failed
            log.warning("The artifacts were not published: %r.", error)
    return outcome
