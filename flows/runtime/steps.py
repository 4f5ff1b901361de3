"""Run the steps of a flow, directly or as Prefect tasks, and capture their log."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from copy import copy
from io import StringIO
from time import perf_counter
from typing import Self, TypeVar

from tailrace.warehouse.workspace import Workspace

log = logging.getLogger(__name__)

Value = TypeVar("Value")
Pipeline = Callable[["Steps", Workspace], Value]
_handlers: ContextVar[tuple[logging.Handler, ...]] = ContextVar("handlers", default=())


class Steps:
    """A runner of named steps in this process. It logs the start and the end of each step.

    Both log records have the attribute `step`, and the second also has `seconds`.
    """

    prefix: str | None = None

    def with_prefix(self, prefix: str) -> Self:
        """Return a runner whose step names begin with `prefix`, such as a study or a day."""
        branch = copy(self)
        branch.prefix = prefix
        return branch

    def __call__(self, name: str, work: Callable[[], Value]) -> Value:
        name = f"{self.prefix}: {name}" if self.prefix else name
        log.info("%s", name, extra={"step": name})
        started = perf_counter()
        value = self.execute(name, work)
        seconds = perf_counter() - started
        log.info("%s: done in %.1f s", name, seconds, extra={"step": name, "seconds": seconds})
        return value

    def execute(self, name: str, work: Callable[[], Value]) -> Value:
        return work()


@contextmanager
def capture_logs(handler: logging.Handler) -> Iterator[None]:
    """Send to `handler` the records that Tailrace logs in this context, not in other threads."""
    handler.addFilter(lambda _: handler in _handlers.get())
    logger, token = logging.getLogger("tailrace"), _handlers.set((*_handlers.get(), handler))
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        _handlers.reset(token)


@contextmanager
def capture_log_text() -> Iterator[StringIO]:
    """Collect as text the records that Tailrace logs in the current context."""
    handler = logging.StreamHandler(text := StringIO())
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    with capture_logs(handler):
        yield text
