"""Find rows that no study would read: those of an unknown plant or bus, or of an empty system."""

from collections.abc import Iterator
from contextlib import suppress

import polars as pl

from tailrace.aliases import Row, Tables
from tailrace.errors import InputError, did_you_mean, format_location
from tailrace.flows.storage.plant_names import (
    PlantNames,
    first_rows,
    named_plants,
    plant_references,
)
from tailrace.transforms.readers.consistency import BUS_TABLES
from tailrace.warehouse.checksums import DamagedFileError
from tailrace.warehouse.in_force.data import InForce

# The series of a system's plants, each with its column that names the system.
PLANT_SERIES = {"inflows": "source", "releases": "system", "measurements": "source"}
# A system that has rows in any of these tables can generate power.
GENERATION_TABLES = ("plants", "thermal_units", "renewables")
MAX_NAMED = 5  # More warnings of one table would be complete, but would bury the others.


def refuse_tables_of_another_system(in_force: InForce, path: str, system: str, new: Tables) -> None:
    """Raise InputError if a folder's name would put rows of known plants into an empty system."""
    # A study that starts from measurements reads those of any source.
    named = named_plants({n: rows for n, rows in new.items() if n != "measurements"}, system)
    if not named or any(name in new for name in GENERATION_TABLES):
        return
    with suppress(DamagedFileError):
        if any(in_force.table(name, {"system": system}).height for name in GENERATION_TABLES):
            return
        if owners := _systems_with(in_force, named):
            raise InputError(
                f"{path}: its folder's name would make a system '{system}' with no plants, but "
                f"its plants are in {_either(owners)}. Ingest it with --system {owners[0]}, or "
                f"from a folder of that name. To start a new system, give --system {system}"
            )


def has_unknown_plants(in_force: InForce, system: str, batch: str) -> bool:
    """Return whether a batch has series of no plant, which the present plants may now explain."""
    with suppress(DamagedFileError):
        stored = in_force.series_parts.filter(batch=batch)["table_name"]
        series = {n: in_force.series(n).filter(batch=batch) for n in PLANT_SERIES if n in stored}
        if named := named_plants({n: rows.collect() for n, rows in series.items()}, system):
            names = ("plants", "stations", "lateral_flows")
            tables = {name: in_force.table(name, {"system": system}) for name in names}
            return bool(tables["plants"].height and named - _sites(tables))
    return False


def unused_row_warnings(
    before: InForce, path: str, system: str, tables: Tables, new: Tables
) -> Iterator[str]:
    """Yield warnings about the `new` tables of a source. `tables` are all those of its system."""
    if not any(tables[name].height for name in GENERATION_TABLES):
        others = _systems_with(before, named_plants(new, system)) or _systems(before)
        advice = f" If these rows belong to {_either(others)}, use --system." if others else ""
        yield (
            f"{path}: system '{system}' has no plants, hydro or other, so no study can use it "
            f"until they are ingested with --system {system}.{advice}"
        )
        return
    plants, sites = PlantNames(tables["plants"]), _sites(tables)
    for name in (name for name in PLANT_SERIES if name in tables):
        for column, applies in plant_references(name, tables[name], system).items():
            rows = first_rows(tables[name], column, applies)
            unknown = [row for row in rows if row[column] not in sites]
            for row in unknown[:MAX_NAMED]:
                yield _unknown_plant(name, row, row[column], system, plants)
            if rest := [f"'{row[column]}'" for row in unknown[MAX_NAMED:]]:
                yield f"{path}: no study uses the {name} of {', '.join(rest)} either."
    if "demand" in tables:
        yield from _unknown_buses(before, system, tables, is_new="demand" in new)


def _unknown_plant(name: str, row: Row, text: str, system: str, plants: PlantNames) -> str:
    if "file" not in row and len(found := plants.find(text)) == 1:
        return (
            f"The {name} of '{text}' were ingested before its plant, so no study uses them. "
            f"Ingest their file again to store them under {plants.label(found[0])}."
        )
    return (
        f"{_origin(name, row)}: system '{system}' has no plant '{text}', so no study uses its "
        f"{name}.{plants.suggestion(text)}"
    )


def _unknown_buses(before: InForce, system: str, tables: Tables, is_new: bool) -> Iterator[str]:
    """Yield a warning for each zone of demand that nothing else in the system names.

    In a system with no `buses`, such a zone becomes a bus that nothing can supply.
    """
    buses = set(tables["buses"]["bus"])
    known = buses or {bus for name in BUS_TABLES for bus in tables[name]["bus"].drop_nulls()}
    if not known and is_new:
        known = set(before.table("demand", {"source": system})["zone"])
    rows = first_rows(tables["demand"], "zone", pl.col("source") == system)
    unknown = [row for row in rows if known and row["zone"] not in known]
    effect = "a study will refuse its demand" if buses else "its demand makes a bus of its own"
    for row in unknown[:MAX_NAMED]:
        yield (
            f"{_origin('demand', row)}: system '{system}' has no bus '{row['zone']}', so {effect}."
            + (did_you_mean(row["zone"], sorted(known)) or f" It has {_either(sorted(known))}.")
        )
    if rest := [f"'{row['zone']}'" for row in unknown[MAX_NAMED:]]:
        yield f"These zones of demand are not buses of system '{system}' either: {', '.join(rest)}."


def _origin(name: str, row: Row) -> str:
    return format_location(row.get("file") or f"The stored table {name}", row.get("line"))


def _sites(tables: Tables) -> set[str]:
    """Return the ids of the plants, of the gauging stations, and of the sites of lateral flows."""
    ids = {"plants": "plant", "stations": "station", "lateral_flows": "site"}
    return {site for name, column in ids.items() for site in tables[name][column].drop_nulls()}


def _systems(in_force: InForce) -> list[str]:
    """Return the systems that can generate power."""
    current = in_force.current_batches.filter(pl.col("table_name").is_in(GENERATION_TABLES))
    return sorted(set(current["system"]))


def _systems_with(in_force: InForce, named: set[str]) -> list[str]:
    """Return the systems that have the most of these plants, if any has one."""
    counts = {
        str(system): sum(map(bool, map(PlantNames(plants).find, named)))
        for (system,), plants in in_force.table("plants", {}).group_by("system")
    }
    return sorted(name for name, count in counts.items() if 0 < count == max(counts.values()))


def _either(names: list[str]) -> str:
    listed = " or ".join(f"'{name}'" for name in names[:MAX_NAMED])
    return listed + (" and more" if len(names) > MAX_NAMED else "")
