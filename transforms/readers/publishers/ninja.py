"""Read Renewables.ninja's wind power at one location. The file is hourly, in kW and UTC."""

import re

from tailrace.transforms.readers.base import Parsed
from tailrace.transforms.readers.tabular import clock
from tailrace.transforms.readers.tabular.header import Header
from tailrace.transforms.readers.tabular.sheet import Sheet

SOLAR = r"(?i)ninja.(?:solar|pv)|irradiance"


def is_wind(header: Header) -> bool:
    solar = re.search(SOLAR, f"{header.above} {header.title} {header.names}")
    return header.has("time", "electricity") and not solar


def site(header: Header) -> str:
    """Return the latitude and longitude in the comment above the header, or the file's name."""
    point = re.search(r"[)\uff09]\s*-\s*(-?\d+\.\d+)[\s,;\"]+(-?\d+\.\d+)", header.above)
    return f"{point[1]},{point[2]}" if point else header.title


def read_wind(sheet: Sheet) -> Parsed:
    start, kilowatts = sheet.times("time", "UTC"), sheet.number("electricity")
    if site(sheet.header) == sheet.header.title:
        sheet.warn(f"no comment gives the location, so the site is named '{sheet.header.title}'")
    rows = sheet.rows(
        source="Renewables.ninja",
        site=site(sheet.header),
        kind="actual",
        start=start,
        hours=clock.infer_hours(start, "UTC").fill_null(1.0),
        power_mw=kilowatts / 1000,
    )
    return sheet.parsed(wind=rows)
