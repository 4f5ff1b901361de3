"""Read OMIE's `marginalpdbc` files: the day-ahead prices of Portugal and Spain."""

import re
from dataclasses import replace

import polars as pl

from tailrace.errors import InputError
from tailrace.transforms.readers.base import Parsed
from tailrace.transforms.readers.publishers.common import read_values
from tailrace.transforms.readers.tabular import clock
from tailrace.transforms.readers.tabular.header import Header
from tailrace.transforms.readers.tabular.sheet import Sheet

MADRID = "Europe/Madrid"
ZONES = ("PT", "ES")
COLUMNS = ("year", "month", "day", "period", *ZONES)
MAX_DAY_HOURS = 25  # The day on which the clocks go back.


def is_prices(header: Header) -> bool:
    return [key for key in header.keys if key] == ["marginalpdbc"]


def add_names(header: Header) -> Header:
    """Return the header with column names, since the file's first line only names the format."""
    return replace(header, names=(*header.names[:-1], *COLUMNS), decimal="point")


def revision(header: Header) -> str:
    """Return the file's revision. A corrected day has the next extension: .1, .2 and so on."""
    match = re.search(r"(?i)marginalpdbc_\d{8}\.(\d{1,3})\b[^/\\]*$", header.file)
    return match[1] if match else "1"


def read_prices(sheet: Sheet) -> Parsed:
    first = sheet.text("year")
    if not first.filter(first.str.contains(r"^[*0-9]")).tail(1).eq("*").any():
        raise InputError(f"{sheet.header.file}: the file is cut short; its last line must be *")
    sheet.skip((first == "*") | (first.str.to_uppercase() == "MARGINALPDBC"))

    prices = dict(zip(ZONES, read_values(sheet, ZONES), strict=True))
    year, month = sheet.integer("year", 1990, 2199), sheet.integer("month", 1, 12)
    day = sheet.calendar_days(year, month, "day")
    period = sheet.integer("period", 1, 4 * MAX_DAY_HOURS)
    in_quarters = pl.col("period").n_unique().over("day") > 2 * MAX_DAY_HOURS
    periods = pl.DataFrame({"day": day, "period": period})
    hours = periods.select(pl.when(in_quarters).then(0.25).otherwise(1.0)).to_series()
    start = clock.first_instant(day, MADRID) + clock.minutes((period - 1) * hours * 60)
    next_day = clock.first_instant(day + clock.DAY, MADRID)
    sheet.reject(start >= next_day, "period", "lies beyond the end of that day")

    rows = sheet.long_rows(
        prices, "zone", "price", market="OMIE", start=start, hours=hours, currency="EUR"
    )
    return sheet.parsed(prices=rows.with_columns(revision=int(revision(sheet.header))))
