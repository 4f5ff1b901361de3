"""Solve studies in this process, or on the Dask cluster that `tailrace.toml` names."""

import logging
import os
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cached_property, partial
from importlib.util import find_spec
from time import monotonic
from typing import Any
from uuid import uuid4

from tailrace.errors import InputError, TailraceError
from tailrace.flows.planning.prepare import PreparedStudy
from tailrace.flows.planning.settings import read_settings
from tailrace.flows.runtime.server import NO_TELEMETRY
from tailrace.models.case.keys import Extension
from tailrace.models.case.result import Result
from tailrace.warehouse.workspace import Workspace

log = logging.getLogger(__name__)

# Longer waits tolerate a cluster that is starting, but report a missing one later.
CONNECT_SECONDS = 30
NO_WORKERS_SECONDS = 300
PendingResult = Callable[[], Result]


class StudySolver(ExitStack):
    """A solver of studies, for use in a `with` block. It uses Dask if the workspace names it.

    The Prefect task waits in this process, so Dask's workers need no Prefect server.
    """

    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self.address = read_settings(workspace).dask

    @cached_property
    def client(self) -> Any:
        if not find_spec("prefect_dask"):
            raise InputError("tailrace.toml sets dask, so install the extra: tailrace[dask]")
        os.environ.update(NO_TELEMETRY)
        from prefect_dask.client import PrefectDaskClient

        try:
            client = PrefectDaskClient(self.address, timeout=CONNECT_SECONDS, set_as_default=False)
        except ValueError as error:
            raise InputError(f"dask = {self.address!r} in tailrace.toml: {error}") from None
        except OSError:
            raise TailraceError(f"the Dask scheduler at {self.address} does not answer") from None
        return self.enter_context(client)

    def submit(self, prepared: PreparedStudy, extend: Extension | None = None) -> PendingResult:
        """Return a function that gives the study's result. On Dask, the solve starts at once."""
        if not self.address:
            return partial(prepared.study.run, prepared.inputs, extend)
        client, key = self.client, f"{prepared.study.kind}-{uuid4().hex}"
        from tailrace.flows.runtime.dask_worker import solve

        # The arguments are bound first, so that Dask does not search them for its own objects.
        work = partial(solve, key, prepared.study, prepared.inputs, extend)
        return partial(self._wait_for_result, client.submit(work, key=key))

    def _wait_for_result(self, future: Any) -> Result:
        from distributed import CancelledError, KilledWorker

        try:
            relayed = self._relay_log(future)
            result, lines = future.result()
        except (CancelledError, KilledWorker, OSError) as error:
            raise TailraceError(f"the Dask cluster lost the study: {error}") from None
        for level, message in lines[relayed:]:
            log.log(level, "%s", message)
        assert isinstance(result, Result)
        return result

    def _relay_log(self, future: Any) -> int:
        """Repeat the worker's log here until the study ends. Return the number of lines."""
        relayed, workers_seen_at = 0, monotonic()
        while not future.done():
            with suppress(TimeoutError):
                future.exception(timeout=1)
            for _, (number, level, message) in self.client.get_events(future.key):
                if number >= relayed:
                    log.log(level, "%s", message)
                    relayed = number + 1
            if self.client.nthreads():
                workers_seen_at = monotonic()
            elif monotonic() - workers_seen_at > NO_WORKERS_SECONDS:
                raise TailraceError(f"the Dask cluster at {self.address} has no workers")
        return relayed
