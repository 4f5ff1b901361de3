"""A pipeline's steps are written once, and run either directly or as Prefect tasks."""

import logging
from collections.abc import Callable
from time import perf_counter
from typing import TypeVar

log = logging.getLogger(__name__)

Value = TypeVar("Value")


class Steps:
    """Runs each step in this process. Log records that carry `seconds` mark a step's end."""

    def __call__(self, name: str, work: Callable[[], Value]) -> Value:
        log.info("%s", name, extra={"step": name})
        began = perf_counter()
        value = self.execute(name, work)
        seconds = perf_counter() - began
        log.info("%s: done in %.1f s", name, seconds, extra={"step": name, "seconds": seconds})
        return value

    def execute(self, name: str, work: Callable[[], Value]) -> Value:
        return work()
