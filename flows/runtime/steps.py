"""A pipeline's steps are written once, and run either directly or as Prefect tasks."""

import logging
from collections.abc import Callable
from copy import copy
from time import perf_counter
from typing import Self, TypeVar

log = logging.getLogger(__name__)

Value = TypeVar("Value")


class Steps:
    """Runs each step in this process. Log records that carry `seconds` mark a step's end."""

    subject: str | None = None

    def about(self, subject: str) -> Self:
        """A branch of steps, whose names begin with the study or the day that they are for."""
        branch = copy(self)
        branch.subject = subject
        return branch

    def __call__(self, name: str, work: Callable[[], Value]) -> Value:
        name = f"{self.subject}: {name}" if self.subject else name
        log.info("%s", name, extra={"step": name})
        began = perf_counter()
        value = self.execute(name, work)
        seconds = perf_counter() - began
        log.info("%s: done in %.1f s", name, seconds, extra={"step": name, "seconds": seconds})
        return value

    def execute(self, name: str, work: Callable[[], Value]) -> Value:
        return work()
