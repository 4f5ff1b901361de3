"""Read day-ahead prices from ENTSO-E's Transparency Platform, in the old or the new layout."""

import re
from datetime import timedelta

import polars as pl

from tailrace.transforms.readers.base import Parsed
from tailrace.transforms.readers.publishers.common import read_values
from tailrace.transforms.readers.publishers.entsoe_zones import (
    ZONE_PREFIX,
    warn_of_other_zone,
    with_markets,
    zone_name,
)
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


def lacks_zone(header: Header) -> bool:
    """Return whether this is an export that leaves its bidding zone to the user."""
    return is_export(header) and not (header.has("Area") or header.find("BZN"))


def read_export(sheet: Sheet) -> Parsed:
    interval, price_name = sheet.header.find("MTU") or "", sheet.header.find(PRICE) or ""
    (price,) = read_values(sheet, [price_name])
    sequence, zone = _sequence(sheet), _bidding_zone(sheet)

    ends = sheet.text(interval).str.extract_groups(r"^(.+?)\s+[-–]\s+(.+)$")
    sheet.reject(ends.struct[0].is_null(), interval, "is not an interval")
    first, last = (sheet.timestamps(interval, cells, "day-first") for cells in ends.struct.unnest())
    # Both ends state their offset only at a clock change. Elsewhere, local times give the length.
    shift = (last["offset"] - first["offset"]).fill_null(timedelta(0))
    hours = clock.hours_between(first["wall"], last["wall"] - shift)
    if not (time_zone := TIME_ZONES.get(name_key(interval)[3:6])):
        raise sheet.header.error(f"'{interval}' must name its time zone: UTC, WET, CET or EET")
    start = sheet.timestamps_to_utc(interval, first, time_zone, [sequence, zone, hours])
    currency = _currency(sheet, price_name)
    rows = sheet.rows(
        sequence=sequence, zone=zone, start=start, hours=hours, price=price, currency=currency
    )
    return sheet.parsed(prices=with_markets(rows))


def _sequence(sheet: Sheet) -> pl.Series:
    """Return the number of each row's auction, where the file gives it."""
    if not sheet.header.has("Sequence"):
        return pl.repeat(None, sheet.line.len(), dtype=pl.Int64, eager=True)
    return sheet.text("Sequence").str.extract(r"([1-9])$").cast(pl.Int64)


def _bidding_zone(sheet: Sheet) -> pl.Series:
    if lacks_zone(sheet.header):
        if not (zone := zone_name(sheet.options.zone or "")):
            raise sheet.header.error(
                "no column names the bidding zone, as 'Area' or 'BZN|ES' would; give it with "
                "--zone, or with the key zone of a source"
            )
        return pl.repeat(zone, sheet.line.len(), eager=True)
    if sheet.header.has("Area"):
        areas = sheet.text("Area")
    else:
        areas = pl.repeat(sheet.header.find("BZN"), sheet.line.len(), eager=True)
    zones = areas.str.replace(ZONE_PREFIX, "").str.to_uppercase()
    warn_of_other_zone(sheet.header.file, zones, sheet.options.zone)
    return zones


def _currency(sheet: Sheet, price_name: str) -> pl.Series | str:
    unit = re.search(r"(?i)([a-z]{3})[/ _]+MWh", price_name)
    stated = unit[1].upper() if unit and "currency" not in price_name.lower() else None
    if sheet.header.has("Currency"):
        given = sheet.text("Currency").str.to_uppercase()
        return given.fill_null(stated) if stated else given
    if stated:
        return stated
    raise sheet.header.error(f"'{price_name}' does not state its currency")
