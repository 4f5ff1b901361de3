"""Possible paths of series over a study's periods, taken from a table or replayed from history."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import Literal, Self

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from tailrace.aliases import Floats, Tables
from tailrace.errors import InputError
from tailrace.transforms.timeline import HOUR, StepFunction

# Probabilities may miss 1 by this much. Less would refuse three of 0.33; more would hide mistakes.
PROBABILITY_TOLERANCE = 0.011


@dataclass(frozen=True, eq=False)
class Paths:
    """Named paths with their probabilities. `values[series]` is an array by path and period."""

    names: tuple[str, ...]
    probability: Floats
    values: Mapping[str, Floats]

    def take(self, indices: ArrayLike) -> Self:
        """Return only the paths at these indices, with their probabilities scaled to sum to one."""
        chosen = np.asarray(indices, int)
        weights = self.probability[chosen]
        values = {series: values[chosen] for series, values in self.values.items()}
        return type(self)(tuple(self.names[n] for n in chosen), weights / weights.sum(), values)


@dataclass(frozen=True, eq=False)
class Periods:
    """The equal periods of a study, and the time zone in whose calendar history is replayed."""

    starts: pl.Series
    hours: float
    timezone: str

    @property
    def local(self) -> pl.Series:
        """Return the start of each period as a local time with no zone."""
        return self.starts.dt.convert_time_zone(self.timezone).dt.replace_time_zone(None)

    def elapsed(self, times: pl.Series) -> Floats:
        """Return the hours from the study's start to each time."""
        milliseconds = (times - self.starts[0]).dt.total_milliseconds()
        return np.asarray(milliseconds.to_numpy() / 3.6e6, float)

    def earlier(self, count: int, unit: Literal["years", "days"]) -> Floats:
        """Return each period's same local time `count` years or days ago, in elapsed hours."""
        wall = self.local.dt.offset_by(f"-{count}{unit[0]}")
        localised = (
            (wall + delay).dt.replace_time_zone(
                self.timezone, ambiguous="earliest", non_existent="null"
            )
            # An hour that a change of clocks skipped is replaced by the next hour.
            for delay in (0 * HOUR, HOUR)
        )
        return self.elapsed(next(localised).fill_null(next(localised)).dt.convert_time_zone("UTC"))

    def means(self, rows: pl.DataFrame, column: str, begins: Floats) -> Floats:
        """Return a series' mean over one period from each of `begins`, or NaN if it has a gap.

        Where rows overlap, the later row applies.
        """
        return self.interval_means(self.intervals(rows.drop_nulls(column), column), begins)

    def intervals(self, rows: pl.DataFrame, column: str) -> Floats:
        """Return each row's beginning and end, in elapsed hours, and its value."""
        first = self.elapsed(rows["start"]).round(6)
        last = (first + rows["hours"].to_numpy()).round(6)
        return np.column_stack([first, last, rows[column].to_numpy()])

    def interval_means(self, intervals: Floats, begins: Floats) -> Floats:
        """Return the same as `means`, for rows that `intervals` has converted."""
        if not len(intervals):
            return np.full(begins.shape, np.nan)
        steps = StepFunction.from_intervals(*intervals.T)

        def mean(rates: Floats) -> Floats:
            total = StepFunction(steps.edges, rates).total
            return (total(begins + self.hours) - total(begins)) / self.hours

        covered = mean(1.0 - np.isnan(steps.values)) > 1 - 1e-6
        # Rounding removes the error of the cumulative sums, so that equal prices stay equal.
        return np.where(covered, mean(np.nan_to_num(steps.values)).round(6), np.nan)


def from_history(
    series: Tables, column: str, periods: Periods, unit: Literal["years", "days"]
) -> Paths:
    """Return an equally likely path for each earlier year or day with no gaps, oldest first.

    A row that ends after the study's start is not history, so it is never read.
    """
    past = {
        name: rows.filter(periods.elapsed(rows["start"]) + rows["hours"].to_numpy() <= 1e-6)
        for name, rows in series.items()
    }
    history_hours = min(-periods.elapsed(rows["start"]).min(initial=0) for rows in past.values())
    counts = range(int(history_hours / (24 if unit == "days" else 24 * 365)) + 1, 0, -1)
    begins = np.array([periods.earlier(count, unit) for count in counts])
    values = {name: periods.means(rows, column, begins) for name, rows in past.items()}
    complete = np.flatnonzero(~np.isnan(sum(values.values(), 0 * begins)).any(axis=1))
    day = periods.local[0]
    names = (
        str(day.year - count) if unit == "years" else f"{day - timedelta(days=count):%Y-%m-%d}"
        for count in counts
    )
    return Paths(tuple(names), np.ones(len(counts)), values).take(complete)


def from_table(
    rows: pl.DataFrame, table: str, series: Mapping[str, tuple[pl.Expr, str]], periods: Periods
) -> Paths:
    """Return the scenarios of a user's table. `series` maps a name to a filter and a column."""
    stated = rows.group_by("scenario", maintain_order=True).agg(
        pl.col("probability").drop_nulls().unique()
    )
    names, begins = stated["scenario"].to_list(), periods.elapsed(periods.starts)
    number = pl.col("scenario").replace_strict(names, range(len(names)))
    rows = rows.with_columns(path=number).sort("path", maintain_order=True)
    values = {}
    for key, (selection, column) in series.items():
        own = rows.filter(selection).drop_nulls(column)
        firsts = own["path"].to_numpy().searchsorted(np.arange(1, len(names)))
        by_path = np.split(periods.intervals(own, column), firsts)
        values[key] = np.array([periods.interval_means(each, begins) for each in by_path])
        for path, period in np.argwhere(np.isnan(values[key]))[:1].tolist():
            what = column if key == column else f"{column} of plant {key}"
            raise InputError(
                f"{table}: scenario '{names[path]}' lacks the {what} in the period from "
                f"{periods.local[period]:%Y-%m-%d %H:%M} ({periods.timezone})"
            )
    probability = _probabilities(table, names, stated["probability"].to_list())
    return Paths(tuple(names), probability, values)


def _probabilities(table: str, names: Sequence[str], stated: Sequence[list[float]]) -> Floats:
    if not any(stated):
        return np.full(len(names), 1 / len(names))
    for name, given in zip(names, stated, strict=True):
        where = f"{table}: scenario '{name}'"
        if not given:
            raise InputError(f"{where} has no probability, but other scenarios have one")
        if len(given) > 1:
            raise InputError(f"{where} has more than one probability")
    weights = np.ravel(stated)
    if abs(weights.sum() - 1) > PROBABILITY_TOLERANCE:
        raise InputError(f"{table}: the probabilities add up to {weights.sum():g}, not to 1")
    return np.asarray(weights / weights.sum())
