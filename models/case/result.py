"""What every study returns."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Literal, Self

import polars as pl

from tailrace.aliases import Tables
from tailrace.warehouse.schemas.results import RUN_FIGURES, RUN_NOTES

Status = Literal["optimal", "feasible", "infeasible", "failed"]


@dataclass(frozen=True)
class Result:
    """A study's own columns of `runs`, and its result rows by table name.

    `bound_note` says what the bounds are bounds of, or why none is proved.
    `files` holds the rows to write into the run's folder as CSV, by file name.
    """

    status: Status
    tables: Tables = field(default_factory=dict)
    objective: float | None = None
    bound: float | None = None
    gap: float | None = None
    proved_bound: float | None = None
    proved_gap: float | None = None
    bound_note: str | None = None
    power_error_pct: float | None = None
    violations: int | None = None
    build_seconds: float | None = None
    solve_seconds: float | None = None
    currency: str | None = None
    message: str | None = None
    files: Tables = field(default_factory=dict)

    def with_tables(self, tables: Tables) -> Self:
        """Return the result with these tables added, in place of any of the same name."""
        return replace(self, tables={**self.tables, **tables})


def figures_frame(figures: Iterable[tuple[str, float, str]]) -> pl.DataFrame:
    """Return the rows of `run_figures` for each (name, value, unit of measure)."""
    return pl.DataFrame(list(figures), RUN_FIGURES.dtypes, orient="row")


def notes_frame(notes: Iterable[str]) -> pl.DataFrame:
    """Return the rows of `run_notes`, with each note once."""
    return pl.DataFrame({"note": list(dict.fromkeys(notes))}, RUN_NOTES.dtypes)
