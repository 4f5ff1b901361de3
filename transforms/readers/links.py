"""Checks that span the rows and the tables of one system."""

from collections.abc import Iterable, Mapping
from typing import Any

import polars as pl

from tailrace.errors import InputError, suggest
from tailrace.warehouse.schemas.curves import CURVE_TABLES

Row = dict[str, Any]

OF_PLANTS = ("units", "maintenance", "limits", "releases", *(t.name for t in CURVE_TABLES))
OF_PLANTS += ("inflow_scenarios", "power_curves")


def check_links(tables: Mapping[str, pl.DataFrame]) -> None:
    """Raises InputError at the first broken link. Frames need not have `file` and `line`."""
    plants = {row["plant"]: row for row in _rows(tables, "plants")}
    for row in plants.values():
        if row["downstream"] is not None and row["downstream"] not in plants:
            cause = (
                f"plant '{row['plant']}' flows into '{row['downstream']}', which is not a plant."
            )
            raise _error("plants", row, cause + _nearest(row["downstream"], plants))
    refuse_loops(plants)

    # CEPEL publishes its curves as a file of their own, which may be ingested with no plants.
    for name in (*OF_PLANTS, "tailrace_curves") if plants else OF_PLANTS:
        for row in _rows(tables, name, distinct="plant"):
            if row["plant"] not in plants:
                hint = _nearest(row["plant"], plants) if plants else " Ingest the plants first."
                raise _error(name, row, f"there is no plant '{row['plant']}'.{hint}")

    units = {(row["plant"], row["unit"]) for row in _rows(tables, "units")}
    for row in _rows(tables, "maintenance"):
        if (row["plant"], row["unit"]) not in units:
            hint = suggest(row["unit"], sorted(u for plant, u in units if plant == row["plant"]))
            cause = f"plant '{row['plant']}' has no unit '{row['unit']}'.{hint}"
            raise _error("maintenance", row, cause)

    with_curves = {row["plant"] for row in _rows(tables, "tailrace_curves", distinct="plant")}
    for plant, row in plants.items():
        if row["tailrace_m"] is None and plant not in with_curves:
            raise _error(
                "plants", row, f"plant '{plant}' has neither tailrace_m nor tailrace curves"
            )


def _rows(tables: Mapping[str, pl.DataFrame], name: str, distinct: str = "") -> Iterable[Row]:
    frame = tables.get(name, pl.DataFrame())
    if distinct and frame.height:
        frame = frame.unique(distinct, keep="first", maintain_order=True)
    return frame.iter_rows(named=True)


def refuse_loops(plants: Mapping[str, Row]) -> None:
    """`plants` holds rows by id, and every downstream plant is among them."""
    reach_the_sea: set[str | None] = {None}
    for plant in plants:
        course: list[str] = []
        while plant not in reach_the_sea:
            if plant in course:
                loop = " -> ".join([*course[course.index(plant) :], plant])
                raise _error("plants", plants[plant], f"the cascade runs in a loop: {loop}")
            course.append(plant)
            plant = plants[plant]["downstream"]
        reach_the_sea.update(course)


def _nearest(word: str, plants: dict[str, Row]) -> str:
    """Someone may have written a plant's name where its id belongs."""
    named = (plant for plant, row in plants.items() if row["name"].casefold() == word.casefold())
    return suggest(next(named, word), plants)


def _error(table: str, row: Row, cause: str) -> InputError:
    where = row.get("file") or f"the stored table {table}"
    line = f", line {row['line']}" if row.get("line") else ""
    return InputError(f"{where}{line}: {cause}")
