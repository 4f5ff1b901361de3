"""Day-ahead prices exported from ENTSO-E's Transparency Platform, in the older or newer layout."""

import re
from datetime import timedelta

import polars as pl

from tailrace.transforms.readers.base import Parsed
from tailrace.transforms.readers.publishers.values import published
from tailrace.transforms.readers.tabular import clock
from tailrace.transforms.readers.tabular.header import Header, fold
from tailrace.transforms.readers.tabular.sheet import Sheet

PRICE = "Day-ahead Price"
CLOCKS = {
    "utc": "UTC",
    "wet": "Europe/Lisbon",
    "cet": "Europe/Brussels",
    "eet": "Europe/Helsinki",
}


def is_export(header: Header) -> bool:
    return bool(header.find("MTU") and header.find(PRICE))


def read_export(sheet: Sheet) -> Parsed:
    interval, price_name = sheet.header.find("MTU") or "", sheet.header.find(PRICE) or ""
    (price,) = published(sheet, [price_name])
    market, zone = _market(sheet), _bidding_zone(sheet)

    ends = sheet.text(interval).str.extract_groups(r"^(.+?)\s+[-–]\s+(.+)$")
    sheet.reject(ends.struct[0].is_null(), interval, "is not an interval")
    first, last = (sheet.stamps(interval, cells, "day-first") for cells in ends.struct.unnest())
    # Only at a clock change do both ends state their zone; elsewhere the wall clock measures truly.
    shift = (last["offset"] - first["offset"]).fill_null(timedelta(0))
    return sheet.parsed(
        prices=sheet.rows(
            market=market,
            zone=zone,
            start=sheet.place(interval, first, _clock(sheet.header, interval), [market, zone]),
            hours=clock.hours_between(first["wall"], last["wall"] - shift),
            price=price,
            currency=_currency(sheet, price_name),
        )
    )


def _clock(header: Header, interval: str) -> str:
    if zone := CLOCKS.get(fold(interval)[3:6]):
        return zone
    raise header.error(f"'{interval}' must name its clock: UTC, WET, CET or EET")


def _market(sheet: Sheet) -> pl.Series:
    """Some zones hold a second auction for the same hours."""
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
