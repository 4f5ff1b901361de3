"""The step from a study's keys and a system's tables to a case."""

from tailrace.models.setup.cascade import set_up

__all__ = ["set_up"]
