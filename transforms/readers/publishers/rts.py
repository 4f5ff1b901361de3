"""Read RTS-GMLC's wind and load, with a column per farm or region. Times are stored as UTC."""

import polars as pl

from tailrace.errors import InputError
from tailrace.transforms.readers.base import Parsed
from tailrace.transforms.readers.own.layouts import NOTE_COLUMNS
from tailrace.transforms.readers.tabular import clock
from tailrace.transforms.readers.tabular.header import Header, name_key
from tailrace.transforms.readers.tabular.sheet import Sheet

CALENDAR = ("year", "month", "day", "period")
DAY_AHEAD_PERIODS, REAL_TIME_PERIODS = 24, 288  # Per day: hours, and steps of five minutes.


def is_wind(header: Header) -> bool:
    return {"WIND" in name.upper() for name in _series_names(header)} == {True}


def is_load(header: Header) -> bool:
    return {name.isdigit() for name in _series_names(header)} == {True}


def read_wind(sheet: Sheet) -> Parsed:
    rows, day_ahead = _read(sheet, "site")
    kind = "forecast" if day_ahead else "actual"
    return sheet.parsed(wind=rows.with_columns(source=pl.lit("RTS-GMLC"), kind=pl.lit(kind)))


def read_load(sheet: Sheet) -> Parsed:
    rows, day_ahead = _read(sheet, "zone")
    source = "RTS-GMLC-day-ahead" if day_ahead else "RTS-GMLC-real-time"
    return sheet.parsed(demand=rows.with_columns(source=pl.lit(source)))


def _series_names(header: Header) -> list[str]:
    if not header.has(*CALENDAR):
        return []
    return [n for n in header.names if n and name_key(n) not in (*CALENDAR, *NOTE_COLUMNS)]


def _read(sheet: Sheet, label: str) -> tuple[pl.DataFrame, bool]:
    """Return the rows, and whether they are the hourly day-ahead series."""
    year, month = sheet.integer("Year", 1900, 2199), sheet.integer("Month", 1, 12)
    day = sheet.calendar_days(year, month, "Day")
    period = sheet.integer("Period", 1, REAL_TIME_PERIODS)
    day_ahead = (period <= DAY_AHEAD_PERIODS).sum() > period.count() / 2
    periods = DAY_AHEAD_PERIODS if day_ahead else REAL_TIME_PERIODS
    if not (period == periods).any():
        raise InputError(f"{sheet.header.file}: there is no whole day of 24 or 288 periods")
    sheet.reject(period > periods, "Period", "lies beyond the end of that day")
    start = (day + clock.minutes((period - 1) * (24 * 60 // periods))).dt.replace_time_zone("UTC")
    columns = sheet.numbers(_series_names(sheet.header), keep_row=True)
    powers = {name.upper().replace(" ", "_"): values for name, values in columns.items()}
    return sheet.long_rows(powers, label, "power_mw", start=start, hours=24 / periods), day_ahead
