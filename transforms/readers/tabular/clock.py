"""Convert local (wall-clock) times to UTC across clock changes, and infer time steps."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from functools import reduce
from operator import xor
from typing import Literal

import polars as pl

from tailrace.transforms.readers.tabular.columns import CELL, map_cells
from tailrace.transforms.timeline import HOUR

DAY = timedelta(days=1)
MONTH_HOURS = (28 * 24 - 1, 31 * 24 + 1)  # The shortest and longest month, with a clock change.
Keys = Sequence[pl.Series]  # The columns that identify each row's series.


def to_utc(wall: pl.Series, zone: str, series: Keys = ()) -> pl.Series:
    """Return the local times `wall` in UTC, with null in the hour that the clocks skip.

    In the hour that they repeat, the order of each series' rows decides which time is earlier.
    """
    if (offset := _constant_offset(wall, zone)) is not None:
        return (wall - offset).dt.replace_time_zone("UTC")
    times = _localise(wall, zone, "null")
    if times.null_count() == wall.null_count():
        return times
    rows = with_series_id(series, wall=wall).with_row_index("row")
    newest_first = pl.col("wall").diff().to_physical().median().over("series") < 0
    unresolved = rows.with_columns(newest_first=newest_first).filter(times.is_null())
    occurrence = pl.int_range(pl.len()).over("series", "wall")
    backwards = pl.col("newest_first").fill_null(False) & (pl.len().over("series", "wall") > 1)
    is_later = unresolved.select((occurrence % 2 == 1) ^ backwards).to_series()
    earlier = _localise(unresolved["wall"], zone, "earliest")
    later = _localise(unresolved["wall"], zone, "latest")
    return times.scatter(unresolved["row"], later.zip_with(is_later, earlier))


def first_instant(wall: pl.Series, zone: str) -> pl.Series:
    """Return when, in UTC, the clock first reaches `wall`. A skipped 00:00 counts as 01:00."""
    return _localise(wall, zone, "earliest").fill_null(_localise(wall + HOUR, zone, "earliest"))


def end_to_utc(wall: pl.Series, start: pl.Series, zone: str) -> pl.Series:
    """Return each interval's end in UTC. At a clock change, `wall` may be in either offset."""
    earlier, later = first_instant(wall, zone), _localise(wall, zone, "latest")
    hour_before = _localise(wall - HOUR, zone, "earliest")
    # The first of two rows '02:00 to 03:00' ends when the clocks go back.
    ends_at_change = (hour_before <= start) & (start < hour_before + HOUR)
    end = (
        pl.when(ends_at_change)
        .then(pl.min_horizontal(pl.lit(earlier), pl.lit(hour_before + HOUR)))
        .when(earlier > start)
        .then(earlier)
        .otherwise(later.fill_null(earlier))
    )
    return pl.select(end).to_series()


def minutes(count: pl.Series) -> pl.Series:
    return (count * 60_000_000).cast(pl.Int64).cast(pl.Duration("us"))


def hours_between(start: pl.Series, end: pl.Series) -> pl.Series:
    return (end - start).dt.total_microseconds() / 3.6e9


def infer_hours(start: pl.Series, zone: str, series: Keys = ()) -> pl.Series:
    """Return each row's length in hours, from the most common time step of its series.

    A missing row is thus a gap. Days, weeks and months follow the calendar. The result is null
    if no series has two different starts.
    """
    rows = with_series_id(series, start=start)
    differences = pl.col("start").sort().diff().dt.total_microseconds()
    differences = differences.filter(differences > 0)
    steps = rows.group_by("series").agg(
        step=differences.mode().min() / 3.6e9, min_step=differences.min() / 3.6e9
    )
    steps = steps.with_columns(pl.col("step").fill_null(pl.col("step").min()))
    first_step = steps["step"].first()
    if not isinstance(first_step, float):
        return pl.repeat(None, start.len(), dtype=pl.Float64, eager=True)
    uniform = (steps["step"] == first_step).all() and (steps["min_step"] == first_step).all()
    if uniform and first_step < 23:  # A step shorter than any day does not depend on the calendar.
        return pl.repeat(first_step, start.len(), dtype=pl.Float64, eager=True)

    rows = rows.join(steps, on="series", how="left", maintain_order="left")
    following = rows.select("series", "start").unique().sort("start")
    following = following.with_columns(next=pl.col("start").shift(-1).over("series"))
    rows = rows.join(following, on=["series", "start"], how="left", maintain_order="left")
    rows = rows.with_columns(
        nominal=_calendar_hours(rows, zone), until_next=hours_between(start, rows["next"])
    )
    nominal, until_next = pl.col("nominal"), pl.col("until_next")
    # One extra hour in a day or a month is a clock change in another time zone, not a gap.
    max_hours = nominal + (nominal >= 23).cast(pl.Float64)
    hours = pl.when(until_next <= max_hours).then(until_next).otherwise(nominal)
    return rows.select(hours).to_series()


def _calendar_hours(rows: pl.DataFrame, zone: str) -> pl.Series:
    """Return each row's step in hours, with the calendar's length for whole days and months."""
    step, start = pl.col("step"), pl.col("start")
    whole_days = (step / 24).round()
    days = (
        pl.when(step.is_between(*MONTH_HOURS))
        .then((start + timedelta(days=14)).dt.days_in_month())
        .when((step >= 23) & ((step - 24 * whole_days).abs() <= 1))
        .then(whole_days)
    )
    rows = rows.with_columns(
        days=days.cast(pl.Int64),
        midnight=start.dt.convert_time_zone(zone).dt.replace_time_zone(None).dt.truncate("1d"),
    )
    wall_end = rows.select(pl.col("midnight") + pl.duration(days="days")).to_series()
    end = first_instant(wall_end, zone)
    starts_at_midnight = start == first_instant(rows["midnight"], zone)
    local = pl.when(starts_at_midnight).then(hours_between(rows["start"], end))
    return rows.select(pl.coalesce(local, pl.col("days") * 24.0, step)).to_series()


def _constant_offset(wall: pl.Series, zone: str) -> timedelta | None:
    """Return the zone's UTC offset if it is constant over these times, and otherwise None."""
    first, last = wall.min(), wall.max()
    if not isinstance(first, datetime) or not isinstance(last, datetime):
        return None
    days = pl.datetime_range(first - 2 * DAY, last + 2 * DAY, DAY, time_zone="UTC", eager=True)
    local = days.dt.convert_time_zone(zone).dt.replace_time_zone(None)
    offsets: list[timedelta] = (local - days.dt.replace_time_zone(None)).unique().to_list()
    return offsets[0] if len(offsets) == 1 else None


def _localise(
    wall: pl.Series, zone: str, ambiguous: Literal["earliest", "latest", "null"]
) -> pl.Series:
    localised = CELL.dt.replace_time_zone(zone, ambiguous=ambiguous, non_existent="null")
    return map_cells(wall, localised.dt.convert_time_zone("UTC"))


def with_series_id(series: Keys, **columns: pl.Series) -> pl.DataFrame:
    """Return a frame of `columns`, with a column `series` that identifies each row's series."""
    frame = pl.DataFrame(columns)
    if not series:
        return frame.with_columns(series=pl.lit(0))
    hashes = (map_cells(column, CELL.hash(seed)) for seed, column in enumerate(series))
    return frame.with_columns(series=reduce(xor, hashes))
