"""From wall-clock times to UTC, across clock changes, and from starts to intervals."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from functools import reduce
from operator import xor
from typing import Literal

import polars as pl

from tailrace.transforms.readers.tabular.columns import CELL, each
from tailrace.transforms.timeline import HOUR

DAY = timedelta(days=1)
MONTH_HOURS = (28 * 24 - 1, 31 * 24 + 1)


def to_utc(wall: pl.Series, zone: str, series: Sequence[pl.Series] = ()) -> pl.Series:
    """Null in the hour that the clocks skip. The hour they repeat is told by the rows' order.

    `series` holds the columns that tell one series from another.
    """
    if (offset := _steady_offset(wall, zone)) is not None:
        return (wall - offset).dt.replace_time_zone("UTC")
    times = _placed(wall, zone, "null")
    if times.null_count() == wall.null_count():
        return times
    rows = _keyed(series, wall=wall).with_row_index("row")
    newest_first = pl.col("wall").diff().to_physical().median().over("series") < 0
    unplaced = rows.with_columns(newest_first=newest_first).filter(times.is_null())
    turn = pl.int_range(pl.len()).over("series", "wall")
    backwards = pl.col("newest_first").fill_null(False) & (pl.len().over("series", "wall") > 1)
    second = unplaced.select((turn % 2 == 1) ^ backwards).to_series()
    earlier = _placed(unplaced["wall"], zone, "earliest")
    later = _placed(unplaced["wall"], zone, "latest")
    return times.scatter(unplaced["row"], later.zip_with(second, earlier))


def boundary(wall: pl.Series, zone: str) -> pl.Series:
    """When the clock first reaches `wall`. A day whose midnight is skipped begins at 01:00."""
    return _placed(wall, zone, "earliest").fill_null(_placed(wall + HOUR, zone, "earliest"))


def first_after(wall: pl.Series, start: pl.Series, zone: str) -> pl.Series:
    """The end of an interval, which may be written on the clock of before a change or of after."""
    earlier, later = boundary(wall, zone), _placed(wall, zone, "latest")
    hour_before = _placed(wall - HOUR, zone, "earliest")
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


def infer_hours(start: pl.Series, zone: str, series: Sequence[pl.Series] = ()) -> pl.Series:
    """Each series' most common step, so that a missing row is a gap. Null if there is no step.

    Days, weeks and months follow the calendar.
    """
    rows = _keyed(series, start=start)
    strides = pl.col("start").sort().diff().dt.total_microseconds()
    strides = strides.filter(strides > 0)
    steps = rows.group_by("series").agg(
        step=strides.mode().min() / 3.6e9, least=strides.min() / 3.6e9
    )
    steps = steps.with_columns(pl.col("step").fill_null(pl.col("step").min()))
    usual = steps["step"].first()
    if not isinstance(usual, float):
        return pl.repeat(None, start.len(), dtype=pl.Float64, eager=True)
    if usual < 23 and (steps["step"] == usual).all() and (steps["least"] == usual).all():
        return pl.repeat(usual, start.len(), dtype=pl.Float64, eager=True)

    rows = rows.join(steps, on="series", how="left", maintain_order="left")
    following = rows.select("series", "start").unique().sort("start")
    following = following.with_columns(next=pl.col("start").shift(-1).over("series"))
    rows = rows.join(following, on=["series", "start"], how="left", maintain_order="left")
    rows = rows.with_columns(
        nominal=_calendar_hours(rows, zone), room=hours_between(start, rows["next"])
    )
    nominal, room = pl.col("nominal"), pl.col("room")
    # An hour to spare in a day or a month is a clock change in some other zone, not a gap.
    reach = nominal + (nominal >= 23).cast(pl.Float64)
    return rows.select(pl.when(room <= reach).then(room).otherwise(nominal)).to_series()


def _calendar_hours(rows: pl.DataFrame, zone: str) -> pl.Series:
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
    end = boundary(rows.select(pl.col("midnight") + pl.duration(days="days")).to_series(), zone)
    local = pl.when(start == boundary(rows["midnight"], zone)).then(
        hours_between(rows["start"], end)
    )
    return rows.select(pl.coalesce(local, pl.col("days") * 24.0, step)).to_series()


def _steady_offset(wall: pl.Series, zone: str) -> timedelta | None:
    """The zone's offset if its clocks never change in all this time, which saves looking it up."""
    first, last = wall.min(), wall.max()
    if not isinstance(first, datetime) or not isinstance(last, datetime):
        return None
    days = pl.datetime_range(first - 2 * DAY, last + 2 * DAY, DAY, time_zone="UTC", eager=True)
    local = days.dt.convert_time_zone(zone).dt.replace_time_zone(None)
    offsets: list[timedelta] = (local - days.dt.replace_time_zone(None)).unique().to_list()
    return offsets[0] if len(offsets) == 1 else None


def _placed(
    wall: pl.Series, zone: str, ambiguous: Literal["earliest", "latest", "null"]
) -> pl.Series:
    placed = CELL.dt.replace_time_zone(zone, ambiguous=ambiguous, non_existent="null")
    return each(wall, placed.dt.convert_time_zone("UTC"))


def _keyed(series: Sequence[pl.Series], **columns: pl.Series) -> pl.DataFrame:
    """The columns, with one number that stands for each row's series."""
    frame = pl.DataFrame(columns)
    if not series:
        return frame.with_columns(series=pl.lit(0))
    hashes = (each(column, CELL.hash(seed)) for seed, column in enumerate(series))
    return frame.with_columns(series=reduce(xor, hashes))
