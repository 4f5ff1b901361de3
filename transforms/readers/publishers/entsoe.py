"""Read day-ahead prices from ENTSO-E's Transparency Platform, in the old or the new layout."""

import re
from datetime import timedelta

import polars as pl

from tailrace.transforms.readers.base import Parsed
from tailrace.transforms.readers.publishers.common import read_values
from tailrace.transforms.readers.tabular import clock
from tailrace.transforms.readers.tabular.header import Header, name_key
from tailrace.transforms.readers.tabular.sheet import Sheet

PRICE = "Day-ahead Price"
TIME_ZONES = {
    "utc": "UTC",
    "wet": "Europe/Lisbon",
    "cet": "Europe/Brussels",
    "eet": "Europe/Helsinki",
}


def is_export(header: Header) -> bool:
    return bool(header.find("MTU") and header.find(PRICE))


def read_export(sheet: Sheet) -> Parsed:
    interval, price_name = sheet.header.find("MTU") or "", sheet.header.find(PRICE) or ""
    (price,) = read_values(sheet, [price_name])
    market, zone = _market(sheet), _bidding_zone(sheet)

    ends = sheet.text(interval).str.extract_groups(r"^(.+?)\s+[-–]\s+(.+)$")
    sheet.reject(ends.struct[0].is_null(), interval, "is not an interval")
    first, last = (sheet.timestamps(interval, cells, "day-first") for cells in ends.struct.unnest())
    # Both ends state their offset only at a clock change. Elsewhere, local times give the length.
    shift = (last["offset"] - first["offset"]).fill_null(timedelta(0))
    hours = clock.hours_between(first["wall"], last["wall"] - shift)
    if not (time_zone := TIME_ZONES.get(name_key(interval)[3:6])):
        raise sheet.header.error(f"'{interval}' must name its time zone: UTC, WET, CET or EET")
    start = sheet.timestamps_to_utc(interval, first, time_zone, [market, zone])
    currency = _currency(sheet, price_name)
    rows = sheet.rows(
        market=market, zone=zone, start=start, hours=hours, price=price, currency=currency
    )
    return sheet.parsed(prices=rows)


def _market(sheet: Sheet) -> pl.Series:
    """Return each row's market: ENTSO-E, or ENTSO-E-2 for a second auction of the same hours."""
    market = pl.repeat("ENTSO-E", sheet.line.len(), eager=True)
    if not sheet.header.has("Sequence"):
        return market
    return market + ("-" + sheet.text("Sequence").str.extract(r"([2-9])$")).fill_null("")


def _bidding_zone(sheet: Sheet) -> pl.Series:
    if sheet.header.has("Area"):
        areas = sheet.text("Area")
    elif name := sheet.header.find("BZN"):
        areas = pl.repeat(name, sheet.line.len(), eager=True)
    else:
        raise sheet.header.error("no column names the bidding zone, as 'Area' or 'BZN|ES' would")
    return areas.str.replace(r"(?i)^BZN[| _]*", "").str.to_uppercase()


def _currency(sheet: Sheet, price_name: str) -> pl.Series | str:
    unit = re.search(r"(?i)([a-z]{3})[/ _]+MWh", price_name)
    stated = unit[1].upper() if unit and "currency" not in price_name.lower() else None
    if sheet.header.has("Currency"):
        given = sheet.text("Currency").str.to_uppercase()
        return given.fill_null(stated) if stated else given
    if stated:
        return stated
    raise sheet.header.error(f"'{price_name}' does not state its currency")
