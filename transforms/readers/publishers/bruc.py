"""Read the hydro units of Colonetti's BRUC data set, as minimums for a CEPEL deck's units."""

import polars as pl

from tailrace.transforms.readers.base import Parsed
from tailrace.transforms.readers.tabular.header import Header
from tailrace.transforms.readers.tabular.sheet import Sheet

PLANT, UNIT = "Hydro reservoir ID", "Unit ID"
MINIMUM_COLUMNS = {
    "power_min_mw": "Minimum generation (MW)",
    "flow_min_m3s": "Minimum turbine discharge (m3/s)",
}
# BRUC and the deck rate some units differently, so a minimum is capped at this share of the
# deck's maximum. A higher share stays closer to BRUC, but leaves a narrower operating range.
MAX_SHARE = 0.95


def is_units(header: Header) -> bool:
    return header.has(PLANT, UNIT, *MINIMUM_COLUMNS.values())


def read_units(sheet: Sheet) -> Parsed:
    """Return `unit_limits`, matching a plant's nth unit in the file to its nth in the deck.

    If the deck has more units than the file, the extra ones get the limits of the last.
    """
    units = sheet.options.stored("units")
    if units.is_empty():
        raise sheet.header.error("these limits need a deck's units; name its system with --system")
    # Skip the rows of the closing tags at the end of the file.
    sheet.skip(sheet.text(PLANT).is_null() & sheet.text(UNIT).is_null())
    numbers = sheet.numbers(list(MINIMUM_COLUMNS.values()))
    plant, unit_id = sheet.text(PLANT), sheet.integer(UNIT)
    for name, values in {PLANT: plant, UNIT: unit_id, **numbers}.items():
        sheet.reject(values.is_null(), name, "is empty")
    minimums = {column: numbers[name] for column, name in MINIMUM_COLUMNS.items()}
    given = sheet.rows(plant=plant, unit_id=unit_id, **minimums)

    rank = pl.int_range(pl.len()).over("plant")
    given = given.sort("unit_id", maintain_order=True).with_columns(rank=rank)
    set_and_number = pl.col("unit").str.extract_all(r"\d+").cast(pl.List(pl.Int64), strict=False)
    limits = (
        units.sort(set_and_number, "unit")
        .select("system", "plant", "unit", "power_max_mw", "flow_max_m3s", rank=rank)
        .join(given.group_by("plant").agg(last=pl.max("rank")), on="plant")
        .with_columns(rank=pl.min_horizontal("rank", "last"))
        .join(given, on=["plant", "rank"])
        .select(
            *("file", "line", "system", "plant", "unit"),
            power_min_mw=pl.min_horizontal("power_min_mw", MAX_SHARE * pl.col("power_max_mw")),
            flow_min_m3s=pl.min_horizontal("flow_min_m3s", MAX_SHARE * pl.col("flow_max_m3s")),
        )
    )
    parsed = sheet.parsed(unit_limits=limits.sort("line", "unit"))
    if limits.is_empty() and parsed.rejects.is_empty():
        raise sheet.header.error(f"none of these plants is in the system {sheet.options.system}")
    return parsed
