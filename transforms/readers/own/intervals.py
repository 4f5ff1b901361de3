"""The intervals of our own tables: a start with `hours` or `end`, or an inferred step."""

from collections.abc import Mapping, Sequence

import polars as pl

from tailrace.transforms.readers.tabular import clock
from tailrace.transforms.readers.tabular.sheet import Sheet

INTERVAL = ("start", "end", "date", "hour")


def read_intervals(
    sheet: Sheet,
    given: Mapping[str, str],
    series: Sequence[pl.Series],
    hours: pl.Series | None,
    regular: bool,
) -> dict[str, pl.Series]:
    """`start` and `hours`. Only a `regular` table, a series, may leave its step to be inferred."""
    name = given.get("start") or given["date"]
    start = _starts(sheet, given, name, series)
    if "end" in given:
        until_end = _until_end(sheet, given["end"], start)
        if hours is not None:
            sheet.reject((hours - until_end).abs() > 1e-3, given["end"], "disagrees with hours")
        hours = until_end if hours is None else until_end.fill_null(hours)
    if hours is None:
        if not regular:
            raise sheet.header.error("there must be a column 'hours' or 'end'")
        hours = clock.infer_hours(start, sheet.timezone, series)
        if start.count() and not hours.count():
            raise sheet.header.error("one start shows no step; add a column 'hours' or 'end'")
    return {"start": start, "hours": hours}


def _starts(
    sheet: Sheet, given: Mapping[str, str], name: str, series: Sequence[pl.Series]
) -> pl.Series:
    if "start" in given and (other := given.get("date") or given.get("hour")):
        raise sheet.header.error(f"'{other}' cannot stand beside '{name}'. Did you mean 'hours'?")
    if "date" not in given or "hour" not in given:
        return sheet.times(name, series=series)
    day, hour = sheet.stamps(name)["wall"].dt.truncate("1d"), given["hour"]
    if sheet.text(hour).str.contains("[:h]").any():
        # A spreadsheet gives a time of day as a time on its day zero.
        time = sheet.text(hour).str.replace(r"^1899-12-3[01] ", "")
        time = time.str.replace(r"^1900-01-01 00", "24")
        stamps = sheet.stamps(hour, day.dt.to_string("%Y-%m-%d ") + time, "day-first")
        return sheet.place(hour, stamps, series=series)
    count = sheet.whole(hour, 0, 25)
    if (count == 0).any():
        return sheet.local(hour, day + clock.minutes(60 * count), None, series)
    if not (count >= 24).any():
        raise sheet.header.error(f"'{hour}' may count from 0 or from 1; write it as 01:00")
    return clock.boundary(day, sheet.timezone) + clock.minutes(60 * (count - 1))


def _until_end(sheet: Sheet, name: str, start: pl.Series) -> pl.Series:
    stamps = sheet.stamps(name)
    end = (stamps["wall"] - stamps["offset"]).dt.replace_time_zone("UTC")
    if end.count() < stamps["wall"].count():
        end = end.fill_null(clock.first_after(stamps["wall"], start, sheet.timezone))
    hours = clock.hours_between(start, end)
    sheet.reject(hours <= 0, name, "is not after the start")
    return hours
