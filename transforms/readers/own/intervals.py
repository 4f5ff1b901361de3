"""Read the time intervals of a user's table: a start, with `hours`, `end` or neither."""

from collections.abc import Mapping, Sequence

import polars as pl

from tailrace.transforms.readers.tabular import clock
from tailrace.transforms.readers.tabular.sheet import Sheet

INTERVAL_COLUMNS = ("start", "end", "date", "hour")


def read_intervals(
    sheet: Sheet,
    names: Mapping[str, str],
    series: Sequence[pl.Series],
    hours: pl.Series | None,
    infer_step: bool,
) -> dict[str, pl.Series]:
    """Return the columns `start` and `hours`. `names` maps each column to its name in the file.

    With `infer_step`, a table with neither `hours` nor `end` gets the step between its starts.
    """
    name = names.get("start") or names["date"]
    start = _read_starts(sheet, names, name, series)
    if "end" in names:
        until_end = _hours_until_end(sheet, names["end"], start)
        if hours is not None:
            sheet.reject((hours - until_end).abs() > 1e-3, names["end"], "disagrees with hours")
        hours = until_end if hours is None else until_end.fill_null(hours)
    if hours is None:
        if not infer_step:
            raise sheet.header.error("there must be a column 'hours' or 'end'")
        hours = clock.infer_hours(start, sheet.timezone, series)
        if start.count() and not hours.count():
            raise sheet.header.error("one start gives no time step; add a column 'hours' or 'end'")
    return {"start": start, "hours": hours}


def _read_starts(
    sheet: Sheet, names: Mapping[str, str], name: str, series: Sequence[pl.Series]
) -> pl.Series:
    if "start" in names and (other := names.get("date") or names.get("hour")):
        raise sheet.header.error(f"'{other}' cannot be used with '{name}'. Did you mean 'hours'?")
    if "date" not in names or "hour" not in names:
        return sheet.times(name, series=series)
    day, hour = sheet.timestamps(name)["wall"].dt.truncate("1d"), names["hour"]
    if sheet.text(hour).str.contains("[:h]").any():
        # A spreadsheet stores a time of day as a time on its day zero, at the end of 1899.
        time = sheet.text(hour).str.replace(r"^1899-12-3[01] ", "")
        time = time.str.replace(r"^1900-01-01 00", "24")
        timestamps = sheet.timestamps(hour, day.dt.to_string("%Y-%m-%d ") + time, "day-first")
        return sheet.timestamps_to_utc(hour, timestamps, series=series)
    hour_number = sheet.integer(hour, 0, 25)
    if (hour_number == 0).any():
        return sheet.wall_to_utc(hour, day + clock.minutes(60 * hour_number), None, series)
    if not (hour_number >= 24).any():
        raise sheet.header.error(f"'{hour}' may count from 0 or from 1; write it as 01:00")
    return clock.first_instant(day, sheet.timezone) + clock.minutes(60 * (hour_number - 1))


def _hours_until_end(sheet: Sheet, name: str, start: pl.Series) -> pl.Series:
    timestamps = sheet.timestamps(name)
    end = (timestamps["wall"] - timestamps["offset"]).dt.replace_time_zone("UTC")
    if end.count() < timestamps["wall"].count():
        end = end.fill_null(clock.end_to_utc(timestamps["wall"], start, sheet.timezone))
    hours = clock.hours_between(start, end)
    sheet.reject(hours <= 0, name, "is not after the start")
    return hours
