"""Tailrace: hydropower schedules from public files, audited against exact physics.

These names are the Python API; docs/reference/python.md shows them at work. `tailrace.extension`
has the names for adding a study or a reader. Everything else is internal.
"""

import logging
import sys
from importlib import import_module
from typing import TYPE_CHECKING

from tailrace.compat import MovedModules
from tailrace.errors import InputError, TailraceError

if TYPE_CHECKING:
    from tailrace.api import (
        Ingested,
        Run,
        backtest,
        compare,
        export,
        fit,
        ingest,
        prune,
        report,
        run,
        sql,
        withdraw,
    )

__all__ = [
    "Ingested",
    "InputError",
    "Run",
    "TailraceError",
    "backtest",
    "compare",
    "export",
    "fit",
    "ingest",
    "prune",
    "report",
    "run",
    "sql",
    "withdraw",
]

sys.meta_path.append(MovedModules())

# Each run keeps a log of its own, whatever the application shows.
logging.getLogger(__name__).setLevel(logging.INFO)


def __getattr__(name: str) -> object:
    """The API loads on first use, so that `tailrace --help` is quick."""
    if name in __all__:
        return getattr(import_module("tailrace.api"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
