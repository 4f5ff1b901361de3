"""Checks that span the rows and the tables of one system."""

from collections.abc import Mapping

from tailrace.aliases import Row, Tables
from tailrace.errors import suggest
from tailrace.transforms.readers.located import error_at, rows_of
from tailrace.transforms.readers.power_links import check_power_links
from tailrace.warehouse.schemas.curves import CURVE_TABLES

OF_UNITS = ("maintenance", "unit_limits", "unit_modes", "forbidden_zones")
OF_PLANTS = ("units", *OF_UNITS, "limits", "releases", "withdrawals", "future_cuts")
OF_MARKETS = ("inflow_scenarios", "power_curves")
PLANT_COLUMNS = (
    *((name, "plant") for name in (*OF_PLANTS, *OF_MARKETS)),
    *((table.name, "plant") for table in CURVE_TABLES),
    ("channels", "from_plant"),
    ("channels", "to_plant"),
)


def check_links(tables: Tables) -> None:
    """Raises InputError at the first broken link. Frames need not have `file` and `line`."""
    plants = {row["plant"]: row for row in rows_of(tables, "plants")}
    for row in plants.values():
        if row["downstream"] is not None and row["downstream"] not in plants:
            cause = (
                f"plant '{row['plant']}' flows into '{row['downstream']}', which is not a plant."
            )
            raise error_at("plants", row, cause + _nearest(row["downstream"], plants))
    refuse_loops(plants)

    # CEPEL publishes its curves as a file of their own, which may be ingested with no plants.
    for name, column in (*PLANT_COLUMNS, ("tailrace_curves", "plant")) if plants else PLANT_COLUMNS:
        for row in rows_of(tables, name, distinct=column):
            if (plant := row[column]) is not None and plant not in plants:
                hint = _nearest(plant, plants) if plants else " Ingest the plants first."
                raise error_at(name, row, f"there is no plant '{plant}'.{hint}")

    units = {(row["plant"], row["unit"]) for row in rows_of(tables, "units")}
    for name in OF_UNITS:
        for row in rows_of(tables, name):
            if row["unit"] is not None and (row["plant"], row["unit"]) not in units:
                own = sorted(unit for plant, unit in units if plant == row["plant"])
                cause = f"plant '{row['plant']}' has no unit '{row['unit']}'."
                raise error_at(name, row, cause + suggest(row["unit"], own))

    with_curves = {row["plant"] for row in rows_of(tables, "tailrace_curves", distinct="plant")}
    for plant, row in plants.items():
        if row["tailrace_m"] is None and plant not in with_curves:
            raise error_at(
                "plants", row, f"plant '{plant}' has neither tailrace_m nor tailrace curves"
            )
    check_power_links(tables)


def refuse_loops(plants: Mapping[str, Row]) -> None:
    """`plants` holds rows by id, and every downstream plant is among them."""
    reach_the_sea: set[str | None] = {None}
    for plant in plants:
        course: list[str] = []
        while plant not in reach_the_sea:
            if plant in course:
                loop = " -> ".join([*course[course.index(plant) :], plant])
                raise error_at("plants", plants[plant], f"the cascade runs in a loop: {loop}")
            course.append(plant)
            plant = plants[plant]["downstream"]
        reach_the_sea.update(course)


def _nearest(word: str, plants: dict[str, Row]) -> str:
    """Someone may have written a plant's name where its id belongs."""
    named = (plant for plant, row in plants.items() if row["name"].casefold() == word.casefold())
    return suggest(next(named, word), plants)
