"""Run the steps of a flow. The same flow runs directly or as Prefect tasks."""

import logging
from collections.abc import Callable
from copy import copy
from time import perf_counter
from typing import Self, TypeVar

log = logging.getLogger(__name__)

Value = TypeVar("Value")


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
