"""The step that turns a study's keys and a system's tables into a case."""

from tailrace.models.setup.cascade import set_up

__all__ = ["set_up"]
