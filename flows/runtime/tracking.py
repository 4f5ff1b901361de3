"""The pipelines as Prefect flows. Each step becomes a task that waits for the one before."""

import logging
import os
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from tailrace.flows.runtime.server import NO_TELEMETRY

os.environ.update(NO_TELEMETRY)

import httpx
from prefect import State, flow, get_client, task
from prefect.cache_policies import NO_CACHE
from prefect.logging.handlers import APILogHandler

from tailrace.errors import TailraceError
from tailrace.flows.report.artifacts import publish
from tailrace.flows.runtime.log_capture import listening
from tailrace.flows.runtime.steps import Steps

log = logging.getLogger(__name__)

Value = TypeVar("Value")


class Unsuccessful(TailraceError):  # noqa: N818
    """Marks a flow run as failed, though it has a result."""


class Tasks(Steps):
    def __init__(self) -> None:
        self._last: list[State[Any]] = []

    def execute(self, name: str, work: Callable[[], Value]) -> Value:
        done: list[Value] = []

        # The result goes round Prefect, which would hash and walk whole frames.
        @task(name=re.sub(r"[/%&<>]", "-", name), cache_policy=NO_CACHE)
        def step() -> None:
            done.append(work())

        state = step(wait_for=self._last, return_state=True)
        state.result()
        self._last = [state]
        return done[0]


def require_admission() -> None:
    """One line if the server that answers wants a password, or is not Prefect's."""
    try:
        with get_client(sync_client=True) as client:
            client.api_version()
    except httpx.HTTPStatusError as error:
        status = error.response.status_code
        advice = "; set PREFECT_API_AUTH_STRING" if status == httpx.codes.UNAUTHORIZED else ""
        raise TailraceError(f"the Prefect server answers HTTP {status}{advice}") from None
    except (httpx.HTTPError, ValueError) as error:
        raise TailraceError(f"the Prefect server cannot be used: {error}") from None


def track(
    name: str,
    workspace: Path,
    pipeline: Callable[[Steps], Value],
    fault: Callable[[Value], str | None],
) -> Value:
    """Run a pipeline as a flow, which fails in Prefect if its result has a `fault`."""
    done: list[Value] = []

    @flow(name=name)
    def tracked(workspace: str) -> None:
        done.append(within_flow(pipeline))
        if message := fault(done[0]):
            raise Unsuccessful(message)

    with suppress(Unsuccessful):
        tracked(str(workspace))
    return done[0]


def within_flow(pipeline: Callable[[Steps], Value]) -> Value:
    """Give the present flow run the pipeline's tasks, its log and its artifacts."""
    with listening(APILogHandler()):
        steps = Tasks()
        outcome = pipeline(steps)
        try:
            steps("Publish the artifacts", lambda: publish(outcome))
        except Exception as error:  # the work is stored, and must not be reported as lost
            log.warning("The artifacts were not published: %r.", error)
    return outcome
