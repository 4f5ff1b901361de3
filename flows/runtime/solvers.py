"""Where studies are solved: in this process, or on the Dask cluster that `tailrace.toml` names."""

import logging
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property, partial
from importlib.util import find_spec
from time import monotonic
from typing import Any
from uuid import uuid4

from tailrace.errors import InputError, TailraceError
from tailrace.flows.planning.settings import settings_of
from tailrace.flows.runtime.server import NO_TELEMETRY
from tailrace.models.case.keys import Extension, Inputs, Study
from tailrace.models.case.result import Result
from tailrace.warehouse.workspace import Workspace

log = logging.getLogger(__name__)

PATIENCE_SECONDS = 30
Solving = Callable[[], Result]


class Solvers:
    def begin(self, study: Study, inputs: Inputs, extend: Extension | None = None) -> Solving:
        """A function that gives the result. Here the work waits for it to be called."""
        return partial(study.run, inputs, extend)


@contextmanager
def solvers(workspace: Workspace) -> Iterator[Solvers]:
    address = settings_of(workspace).dask
    with ExitStack() as stack:
        yield Cluster(address, stack) if address else Solvers()


class Cluster(Solvers):
    """The Prefect task stays here and waits, so workers need not reach the Prefect server."""

    def __init__(self, address: str, stack: ExitStack) -> None:
        self.address, self._stack = address, stack

    @cached_property
    def client(self) -> Any:
        if not find_spec("prefect_dask"):
            raise InputError("tailrace.toml sets dask, so install the extra: tailrace[dask]")
        os.environ.update(NO_TELEMETRY)
        from prefect_dask.client import PrefectDaskClient

        try:
            client = PrefectDaskClient(self.address, timeout=PATIENCE_SECONDS, set_as_default=False)
        except ValueError as error:
            raise InputError(f"dask = {self.address!r} in tailrace.toml: {error}") from None
        except OSError:
            raise TailraceError(f"the Dask scheduler at {self.address} does not answer") from None
        return self._stack.enter_context(client)

    def begin(self, study: Study, inputs: Inputs, extend: Extension | None = None) -> Solving:
        """Here the work begins at once."""
        client, key = self.client, f"{study.kind}-{uuid4().hex}"
        from tailrace.flows.runtime.dask_worker import solve

        # As one callable, so that Dask does not search the arguments for its own objects.
        future = client.submit(partial(solve, key, study, inputs, extend), key=key)
        return partial(self._result, future)

    def _result(self, future: Any) -> Result:
        from distributed import CancelledError, KilledWorker

        try:
            told = self._follow(future)
            result, lines = future.result()
        except (CancelledError, KilledWorker, OSError) as error:
            raise TailraceError(f"the Dask cluster lost the study: {error}") from None
        for level, message in lines[told:]:
            log.log(level, "%s", message)
        assert isinstance(result, Result)
        return result

    def _follow(self, future: Any) -> int:
        """Pass on the worker's log until it is done. Returns how many lines that was."""
        told, staffed = 0, monotonic()
        while not future.done():
            with suppress(TimeoutError):
                future.exception(timeout=1)
            for _, (number, level, message) in self.client.get_events(future.key):
                if number >= told:
                    log.log(level, "%s", message)
                    told = number + 1
            if self.client.nthreads():
                staffed = monotonic()
            elif monotonic() - staffed > 10 * PATIENCE_SECONDS:
                raise TailraceError(f"the Dask cluster at {self.address} has no workers")
        return told
