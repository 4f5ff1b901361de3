"""Check that the tables of one system are consistent, within each table and between them."""

from collections.abc import Collection, Iterable, Mapping
from difflib import get_close_matches
from itertools import pairwise

import polars as pl

from tailrace.aliases import Row, Tables
from tailrace.errors import InputError, did_you_mean, format_location
from tailrace.transforms.curves.faults import POINT_TABLES, head_faults
from tailrace.transforms.curves.plants import normalise_name
from tailrace.transforms.curves.rules import units_named
from tailrace.warehouse.schemas import TABLES
from tailrace.warehouse.schemas.curves import CURVE_TABLES
from tailrace.warehouse.schemas.validation import line_column

UNIT_TABLES = ("maintenance", "unit_limits", "unit_modes", "forbidden_zones")
PLANT_TABLES = ("units", *UNIT_TABLES, "limits", "releases", "withdrawals", "future_cuts")
# Each table and column that refers to a plant.
PLANT_COLUMNS = (
    *((name, "plant") for name in (*PLANT_TABLES, "inflow_scenarios", "power_curves")),
    *((table.name, "plant") for table in CURVE_TABLES),
    ("sum_limit_terms", "plant"),
    ("gauge_routing", "plant"),
    ("channels", "from_plant"),
    ("channels", "to_plant"),
)
# The tables whose column `bus` refers to a bus.
GENERATOR_TABLES = ("thermal_units", "renewables")
BUS_TABLES = (
    *("plants", "unit_limits", "channels", *GENERATOR_TABLES),
    *("deficit_tiers", "min_units", "power_limit_terms"),
)
# For each kind of member of an area or a limit: its name in messages, its table and its id column.
MEMBER_KINDS = {
    "hydro": ("plant", "plants", "plant"),
    "thermal": ("thermal unit", "thermal_units", "unit"),
    "renewable": ("renewable", "renewables", "unit"),
    "line": ("line", "lines", "line"),
    "contract": ("contract", "power_contracts", "contract"),
}
# Published costs are rounded, often to the cent, so a straight curve can look slightly concave.
# Smaller tolerances refuse such curves. Larger ones accept curves that are really not convex.
COST_ABS_TOLERANCE, COST_REL_TOLERANCE = 0.01, 1e-5


def check_consistency(tables: Tables) -> None:
    """Raise InputError at the first inconsistency, such as a reference to an unknown plant.

    The tables may be newly read, with `file` and `line`, or stored, without them.
    """
    plants = {row["plant"]: row for row in _rows(tables, "plants")}
    _check_cascade(plants)
    _check_plant_references(tables, plants)
    _check_unit_references(tables)
    _check_reversible_units(tables)
    for fault in head_faults(tables):
        raise _error_at(*fault)
    _check_bus_references(tables)
    _check_power_references(tables)
    _check_river_limits(tables)
    _check_convex_costs(tables)
    _check_start_costs(tables)
    _check_exclusive_units(tables)


def check_no_loops(plants: Mapping[str, Row]) -> None:
    """Raise InputError if the cascade has a loop. Every downstream plant must be in `plants`."""
    loop_free: set[str | None] = {None}
    for plant in plants:
        path: list[str] = []
        while plant not in loop_free:
            if plant in path:
                loop = " -> ".join([*path[path.index(plant) :], plant])
                raise _error_at("plants", plants[plant], f"the cascade runs in a loop: {loop}")
            path.append(plant)
            plant = plants[plant]["downstream"]
        loop_free.update(path)


def _check_cascade(plants: Mapping[str, Row]) -> None:
    for plant, row in plants.items():
        if (downstream := row["downstream"]) is not None and downstream not in plants:
            cause = f"plant '{plant}' flows into '{downstream}', which is not a plant."
            raise _error_at("plants", row, cause + _suggest_plant(downstream, plants))
    check_no_loops(plants)


def _check_plant_references(tables: Tables, plants: Mapping[str, Row]) -> None:
    # CEPEL publishes tailrace curves in a separate file, which may be ingested with no plants.
    # A plant may need its level_volume too, so that may also come first.
    for name, column in (*PLANT_COLUMNS, ("tailrace_curves", "plant")):
        if not plants and name in POINT_TABLES:
            continue
        for row in _rows(tables, name, distinct=column):
            if (plant := row[column]) is not None and plant not in plants:
                hint = _suggest_plant(plant, plants) if plants else " Ingest the plants first."
                raise _error_at(name, row, f"there is no plant '{plant}'.{hint}")


def _check_unit_references(tables: Tables) -> None:
    units = {(row["plant"], row["unit"]) for row in _rows(tables, "units")}
    for name in UNIT_TABLES:
        for row in _rows(tables, name):
            if row["unit"] is not None and (row["plant"], row["unit"]) not in units:
                known = sorted(unit for plant, unit in units if plant == row["plant"])
                cause = f"plant '{row['plant']}' has no unit '{row['unit']}'."
                raise _error_at(name, row, cause + did_you_mean(row["unit"], known))


def _check_reversible_units(tables: Tables) -> None:
    """Raise unless each pump's unit belongs to the plant that it fills, and has no other pump."""
    units: dict[str, dict[str, Row]] = {}
    for row in _rows(tables, "units"):
        units.setdefault(row["plant"], {})[row["unit"]] = row
    pumps: dict[tuple[str, str], str] = {}
    for row in (row for row in _rows(tables, "channels") if row["unit"] is not None):
        pump, plant, text = row["channel"], row["to_plant"], row["unit"]
        own = units.get(plant, {})
        if not (names := units_named(text, list(own))):
            owners = [other for other, ids in units.items() if units_named(text, list(ids))]
            hint = did_you_mean(text, own)
            if owners:
                owner = row["from_plant"] if row["from_plant"] in owners else owners[0]
                hint = (
                    f" It is a unit of plant '{owner}', but a pump's unit belongs to its to_plant."
                )
            cause = f"pump '{pump}' fills plant '{plant}', which has no unit '{text}'.{hint}"
            raise _error_at("channels", row, cause)
        for name in names:
            where = f"unit '{name}' of plant '{plant}'"
            if (other := pumps.setdefault((plant, name), pump)) != pump:
                cause = f"{where} has two pumps, '{other}' and '{pump}', but can have only one"
                raise _error_at("channels", row, cause)
            if row["initially_on"] and own[name]["initially_on"]:
                cause = f"pump '{pump}' and {where} are one machine, but both are initially on"
                raise _error_at("channels", row, cause)


def _check_bus_references(tables: Tables) -> None:
    buses = _ids(tables, "buses", "bus")
    for end in ("from_bus", "to_bus"):
        _require_known(tables, "lines", end, buses, "bus")
    if not buses:  # The grid may be ingested later.
        return
    for name in BUS_TABLES:
        _require_known(tables, name, "bus", buses, "bus")
    for name in GENERATOR_TABLES if len(buses) > 1 else ():
        for row in _rows(tables, name, distinct="bus"):
            if row["bus"] is None:
                raise _error_at(name, row, f"'{row['unit']}' needs a bus, as there are several")
    if "demand" in tables:
        system_demand = tables["demand"].filter(source=tables["buses"]["system"][0])
        _require_known({"demand": system_demand}, "demand", "zone", buses, "bus")


def _check_power_references(tables: Tables) -> None:
    thermal_units = _ids(tables, "thermal_units", "unit")
    for name in ("thermal_costs", "thermal_start_costs", "thermal_trajectories", "thermal_limits"):
        _require_known(tables, name, "unit", thermal_units, "thermal unit")
    for name in (name for name in ("area_members", "power_limit_terms") if name in tables):
        for kind, (noun, table, column) in MEMBER_KINDS.items():
            members = {name: tables[name].filter(kind=kind)}
            _require_known(members, name, "member", _ids(tables, table, column), noun)
    # Unchecked, a misspelt area would include every unit, and a misspelt term would be left out.
    if areas := _ids(tables, "reserves", "area") | _ids(tables, "min_units", "area"):
        noun = "reserve or minimum number of units for area"
        _require_known(tables, "area_members", "area", areas, noun)
    with_terms = _ids(tables, "power_limit_terms", "limit_id")
    _require_known(tables, "power_limits", "limit_id", with_terms, "term for the limit")
    if limits := _ids(tables, "power_limits", "limit_id"):
        _require_known(tables, "power_limit_terms", "limit_id", limits, "limit")


def _check_river_limits(tables: Tables) -> None:
    """Raise if a limit on a sum or at a gauge would be lost for lack of its other rows."""
    with_terms = _ids(tables, "sum_limit_terms", "limit_id")
    _require_known(tables, "sum_limits", "limit_id", with_terms, "term for the limit")
    if limits := _ids(tables, "sum_limits", "limit_id"):
        _require_known(tables, "sum_limit_terms", "limit_id", limits, "limit")
    for name in ("gauge_routing", "gauge_limits", "gauge_levels"):
        _require_known(tables, name, "gauge", _ids(tables, "gauges", "gauge"), "gauge")
    routed = _ids(tables, "gauge_routing", "gauge")
    _require_known(tables, "gauge_limits", "gauge", routed, "row of gauge_routing for the gauge")


def _check_convex_costs(tables: Tables) -> None:
    """Raise if a point of a cost curve is above the chord between its two neighbours."""
    for curve in _by_unit(tables, "thermal_costs", "power_mw"):
        power, cost = curve["power_mw"].to_numpy(), curve["cost_per_h"].to_numpy()
        share = (power[1:-1] - power[:-2]) / (power[2:] - power[:-2])
        chord = cost[:-2] + share * (cost[2:] - cost[:-2])
        concave = cost[1:-1] > chord + COST_ABS_TOLERANCE + COST_REL_TOLERANCE * abs(chord)
        if concave.any():
            row = curve.row(int(concave.argmax()) + 1, named=True)
            cause = f"the cost of '{row['unit']}' is not convex: its slope falls at"
            raise _error_at("thermal_costs", row, f"{cause} {row['power_mw']:g} MW")


def _check_start_costs(tables: Tables) -> None:
    for starts in _by_unit(tables, "thermal_start_costs", "off_hours"):
        for warmer, row in pairwise(starts.iter_rows(named=True)):
            if row["cost"] < warmer["cost"]:
                cause = f"the start cost of '{row['unit']}' falls at {row['off_hours']:g} hours off"
                raise _error_at("thermal_start_costs", row, cause)


def _check_exclusive_units(tables: Tables) -> None:
    first_on: dict[str, str] = {}
    for row in _rows(tables, "thermal_units"):
        if row["exclusive"] and row["initially_on"]:
            other = first_on.setdefault(row["exclusive"], row["unit"])
            if other != row["unit"]:
                cause = f"'{row['unit']}' and '{other}' exclude each other, but both are"
                raise _error_at("thermal_units", row, f"{cause} initially on")


def _require_known(tables: Tables, name: str, column: str, ids: Collection[str], noun: str) -> None:
    """Raise if `column` of the table `name` has a value that is not in `ids`."""
    for row in _rows(tables, name, distinct=column):
        if (value := row[column]) is not None and value not in ids:
            hint = did_you_mean(value, sorted(ids))
            raise _error_at(name, row, f"there is no {noun} '{value}'.{hint}")


def _suggest_plant(word: str, plants: Mapping[str, Row]) -> str:
    """Suggest the id of the plant whose name or id is most like `word`."""
    ids = {normalise_name(row[key]): p for key in ("name", "plant") for p, row in plants.items()}
    nearest = get_close_matches(normalise_name(word), ids, n=1, cutoff=0.5)
    return f" Did you mean '{ids[nearest[0]]}'?" if nearest else ""


def _rows(tables: Tables, name: str, distinct: str = "") -> Iterable[Row]:
    """Return the table's rows, or only the first row for each value of the column `distinct`."""
    frame = tables.get(name, pl.DataFrame())
    if distinct and frame.height:
        frame = frame.unique(distinct, keep="first", maintain_order=True)
    return frame.iter_rows(named=True)


def _ids(tables: Tables, name: str, column: str) -> set[str]:
    return set(tables[name][column].unique()) if name in tables else set()


def _by_unit(tables: Tables, name: str, order: str) -> list[pl.DataFrame]:
    return tables[name].sort(order).partition_by("unit") if name in tables else []


def _error_at(table: str, row: Row, cause: str) -> InputError:
    file = row.get("file") or f"the stored table {table}"
    return InputError(f"{format_location(file, row.get(line_column(TABLES[table])))}: {cause}")
