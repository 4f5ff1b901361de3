"""The hydro units of Colonetti's BRUC data set, as minimums for the units of a CEPEL deck."""

import polars as pl

from tailrace.transforms.readers.base import Parsed
from tailrace.transforms.readers.tabular.header import Header
from tailrace.transforms.readers.tabular.sheet import Sheet

PLANT, UNIT = "Hydro reservoir ID", "Unit ID"
LEAST = {
    "power_min_mw": "Minimum generation (MW)",
    "flow_min_m3s": "Minimum turbine discharge (m3/s)",
}
# The two sources rate some units differently, and a unit must keep a range to run in.
HIGHEST_SHARE = 0.95


def is_units(header: Header) -> bool:
    return header.has(PLANT, UNIT, *LEAST.values())


def read_units(sheet: Sheet) -> Parsed:
    """A plant's nth unit in the file is its nth in the deck. The last serves for any beyond."""
    units = sheet.options.stored("units")
    if units.is_empty():
        raise sheet.header.error("these limits need a deck's units; name its system with --system")
    # The tags that close the file have rows of their own.
    sheet.skip(sheet.text(PLANT).is_null() & sheet.text(UNIT).is_null())
    numbers = sheet.numbers(list(LEAST.values()))
    plant, place = sheet.text(PLANT), sheet.whole(UNIT)
    for name, values in {PLANT: plant, UNIT: place, **numbers}.items():
        sheet.reject(values.is_null(), name, "is empty")
    least = {column: numbers[name] for column, name in LEAST.items()}
    given = sheet.rows(plant=plant, place=place, **least)

    nth = pl.int_range(pl.len()).over("plant")
    given = given.sort("place", maintain_order=True).with_columns(nth=nth)
    set_and_number = pl.col("unit").str.extract_all(r"\d+").cast(pl.List(pl.Int64), strict=False)
    limits = (
        units.sort(set_and_number, "unit")
        .select("system", "plant", "unit", "power_max_mw", "flow_max_m3s", nth=nth)
        .join(given.group_by("plant").agg(last=pl.max("nth")), on="plant")
        .with_columns(nth=pl.min_horizontal("nth", "last"))
        .join(given, on=["plant", "nth"])
        .select(
            *("file", "line", "system", "plant", "unit"),
            power_min_mw=pl.min_horizontal("power_min_mw", HIGHEST_SHARE * pl.col("power_max_mw")),
            flow_min_m3s=pl.min_horizontal("flow_min_m3s", HIGHEST_SHARE * pl.col("flow_max_m3s")),
        )
    )
    parsed = sheet.parsed(unit_limits=limits.sort("line", "unit"))
    if limits.is_empty() and parsed.rejects.is_empty():
        raise sheet.header.error(f"none of these plants is in the system {sheet.options.system}")
    return parsed
