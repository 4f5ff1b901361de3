"""Find the starts of hours, half-hours or quarter-hours that are numbered within each day."""

import polars as pl

from tailrace.transforms.readers.tabular import clock
from tailrace.transforms.readers.tabular.sheet import Sheet

MIN_DAY_HOURS, MAX_DAY_HOURS = 23, 25
PERIODS_PER_HOUR = (4, 2, 1)


def numbered_starts(
    sheet: Sheet,
    name: str,
    day: pl.Series,
    number: pl.Series,
    series: clock.Keys,
    is_from_one: bool,
) -> pl.Series:
    """Return each row's start. Unless `is_from_one`, the numbers must show where they begin."""
    has_parts = number.filter(number > MAX_DAY_HOURS).n_unique() > 1
    if not is_from_one and (number == 0).any():
        if has_parts:
            raise sheet.header.error(f"'{name}' counts parts of an hour from 0; count them from 1")
        sheet.reject(number > 24, name, "lies beyond the end of that day")
        return sheet.wall_to_utc(name, day + clock.minutes(60 * number), None, series)

    days = _days(day, number, sheet.timezone)
    gapless = days.filter(pl.col("last") == pl.col("count"))
    rates = set(gapless["count"] / gapless["hours"])
    per_hour = next((rate for rate in PERIODS_PER_HOUR if rate in rates), None)
    if has_parts and per_hour in (None, 1):
        raise sheet.header.error(f"'{name}' counts parts of an hour, but no day is whole")
    if not (is_from_one or per_hour or (number >= 24).any()):
        raise sheet.header.error(
            f"'{name}' may count from 0 or from 1. If hour 1 is the first of the day, name the "
            "column 'hour_ending'. If it begins at 01:00, write it as 01:00"
        )
    per_hour = per_hour or 1
    # On a short day, some files keep the numbers of the clock, and leave out the skipped hour.
    has_gap = (pl.col("last") == 24 * per_hour) & (pl.col("count") < pl.col("last"))
    days = days.with_columns(on_clock=(pl.col("hours") < 24) & has_gap)
    rows = day.to_frame("day").join(days, on="day", how="left", maintain_order="left")
    elapsed = clock.minutes((number - 1) * (60 // per_hour))
    start, on_clock = rows["midnight"] + elapsed, rows["on_clock"].fill_null(False)
    if on_clock.any():
        start = clock.to_utc(day + elapsed, sheet.timezone, series).zip_with(on_clock, start)
    is_outside = (number < 1) | ((number > per_hour * rows["hours"]) & ~on_clock)
    is_outside |= on_clock & start.is_null()
    sheet.reject(is_outside, name, f"lies outside that day in {sheet.timezone}; see --timezone")
    return start


def _days(day: pl.Series, number: pl.Series, zone: str) -> pl.DataFrame:
    """Return each day's `midnight` and `hours`, and the `count` and `last` of its numbers."""
    pairs = pl.LazyFrame({"day": day, "number": number}).drop_nulls().unique()
    days = pairs.group_by("day").agg(count=pl.len(), last=pl.max("number")).collect()
    midnight = clock.first_instant(days["day"], zone)
    hours = clock.hours_between(midnight, clock.first_instant(days["day"] + clock.DAY, zone))
    return days.with_columns(midnight=midnight, hours=hours)
