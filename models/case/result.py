"""What every study returns."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal

import polars as pl

from tailrace.aliases import Tables
from tailrace.warehouse.schemas.results import RUN_FIGURES, RUN_NOTES

Status = Literal["optimal", "feasible", "infeasible", "failed"]


@dataclass(frozen=True)
class Result:
    """The study's own columns of `runs`, and its result frames by table name."""

    status: Status
    tables: Tables = field(default_factory=dict)
    objective: float | None = None
    bound: float | None = None
    gap: float | None = None
    power_error_pct: float | None = None
    violations: int | None = None
    build_seconds: float | None = None
    solve_seconds: float | None = None
    currency: str | None = None
    message: str | None = None
    # Frames to leave in the run's folder as CSV, by file name.
    files: Tables = field(default_factory=dict)


def figures_frame(figures: Iterable[tuple[str, float, str]]) -> pl.DataFrame:
    return pl.DataFrame(list(figures), RUN_FIGURES.dtypes, orient="row")


def notes_frame(notes: Iterable[str]) -> pl.DataFrame:
    return pl.DataFrame({"note": list(dict.fromkeys(notes))}, RUN_NOTES.dtypes)
