"""ENTSO-E's bidding zones, and the rule that keeps the auctions of one zone apart."""

import logging
import re
from datetime import UTC, datetime

import polars as pl

from tailrace.errors import did_you_mean
from tailrace.transforms.readers.tabular.header import name_key

log = logging.getLogger(__name__)

MARKET = "ENTSO-E"
MARKET_TIME_ZONE = "Europe/Brussels"
# The coupled market went from hours to quarter-hours with the delivery day 1 October 2025.
QUARTER_HOURS_START = datetime(2025, 9, 30, 22, tzinfo=UTC)
# Until then, the quarter-hourly prices of these zones came from EXAA's separate, earlier auction.
SECOND_AUCTION_ZONES = ("AT", "DE", "DE-AT-LU", "DE-LU", "LU")

# Each zone's Energy Identification Code (EIC), by the name that the platform's exports give it.
AREA_CODES = {
    "AL": "10YAL-KESH-----5",
    "AT": "10YAT-APG------L",
    "BA": "10YBA-JPCC-----D",
    "BE": "10YBE----------2",
    "BG": "10YCA-BULGARIA-R",
    "CH": "10YCH-SWISSGRIDZ",
    "CZ": "10YCZ-CEPS-----N",
    "DE-AT-LU": "10Y1001A1001A63L",
    "DE-LU": "10Y1001A1001A82H",
    "DK1": "10YDK-1--------W",
    "DK2": "10YDK-2--------M",
    "EE": "10Y1001A1001A39I",
    "ES": "10YES-REE------0",
    "FI": "10YFI-1--------U",
    "FR": "10YFR-RTE------C",
    "GB": "10YGB----------A",
    "GR": "10YGR-HTSO-----Y",
    "HR": "10YHR-HEP------M",
    "HU": "10YHU-MAVIR----U",
    "IE(SEM)": "10Y1001A1001A59C",
    "IT-CALABRIA": "10Y1001C--00096J",
    "IT-CENTRE-NORTH": "10Y1001A1001A70O",
    "IT-CENTRE-SOUTH": "10Y1001A1001A71M",
    "IT-NORTH": "10Y1001A1001A73I",
    "IT-SARDINIA": "10Y1001A1001A74G",
    "IT-SICILY": "10Y1001A1001A75E",
    "IT-SOUTH": "10Y1001A1001A788",
    "LT": "10YLT-1001A0008Q",
    "LV": "10YLV-1001A00074",
    "ME": "10YCS-CG-TSO---S",
    "MK": "10YMK-MEPSO----8",
    "NL": "10YNL----------L",
    "NO1": "10YNO-1--------2",
    "NO2": "10YNO-2--------T",
    "NO3": "10YNO-3--------J",
    "NO4": "10YNO-4--------9",
    "NO5": "10Y1001A1001A48H",
    "PL": "10YPL-AREA-----S",
    "PT": "10YPT-REN------W",
    "RO": "10YRO-TEL------P",
    "RS": "10YCS-SERBIATSOV",
    "SE1": "10Y1001A1001A44P",
    "SE2": "10Y1001A1001A45N",
    "SE3": "10Y1001A1001A46L",
    "SE4": "10Y1001A1001A47J",
    "SI": "10YSI-ELES-----O",
    "SK": "10YSK-SEPS-----K",
    "XK": "10Y1001C--00100H",
}
AREA_CODE = re.compile(r"\d\dY[A-Z0-9-]{13}")
ZONE_PREFIX = r"(?i)^BZN[| _]*"
_NAMES = {name_key(text): name for name, code in AREA_CODES.items() for text in (name, code)}


def zone_name(text: str) -> str:
    """Return the name under which a zone is stored: DE-LU for `de_lu`, `BZN|DE-LU` or its code."""
    name = re.sub(ZONE_PREFIX, "", text.strip()).upper()
    return _NAMES.get(name_key(name), name)


def area_code(zone: str) -> str:
    """Return the code of a zone that is given by name or code. Raise ValueError if unknown."""
    name = zone_name(zone)
    if not AREA_CODE.fullmatch(code := AREA_CODES.get(name, name)):
        of_country = [known for known in AREA_CODES if known[:2] == name[:2]]
        hint = did_you_mean(name, of_country or AREA_CODES)
        hint = f" Choose from {', '.join(of_country)}." if len(of_country) > 1 else hint
        raise ValueError(f"the zone '{zone}' is not a known bidding zone or an EIC code.{hint}")
    return code


def warn_of_other_zone(file: str, zones: pl.Series, given: str | None) -> None:
    """Warn if the user has given a zone, and the file itself names another."""
    if given and (others := set(zones.drop_nulls().unique()) - {zone_name(given)}):
        named = ", ".join(sorted(others))
        log.warning("%s names its own zone, so it is stored as %s, not %s.", file, named, given)


def with_markets(rows: pl.DataFrame) -> pl.DataFrame:
    """Replace each row's `sequence`, the auction's number if the file gives it, by its `market`.

    The first auction is ENTSO-E, and the second is ENTSO-E-2. If a day has prices of two lengths
    for the same time, the first auction is the one with the coupled market's length.
    """
    sequence, zone, start, hours = map(pl.col, ("sequence", "zone", "start", "hours"))
    is_early = start < QUARTER_HOURS_START
    is_exaa = zone.is_in(SECOND_AUCTION_ZONES) & is_early & (hours == 0.25)
    rows = rows.with_columns(sequence.fill_null(pl.when(is_exaa).then(2).otherwise(1)))
    rows = rows.with_columns(
        has_twin=hours.n_unique().over(sequence, zone, start) > 1,
        day=start.dt.convert_time_zone(MARKET_TIME_ZONE).dt.date(),
    )
    is_other = hours != pl.when(is_early).then(1.0).otherwise(0.25)
    is_second = (sequence == 1) & is_other & pl.col("has_twin").any().over(sequence, zone, "day")
    number = pl.when(is_second).then(2).otherwise(sequence)
    market = pl.when(number > 1).then(pl.format(MARKET + "-{}", number)).otherwise(pl.lit(MARKET))
    return rows.with_columns(market=market).drop("sequence", "has_twin", "day")
