"""Checks that span the tables of a power system."""

from collections.abc import Collection
from itertools import pairwise

import polars as pl

from tailrace.aliases import Tables
from tailrace.errors import suggest
from tailrace.transforms.readers.located import error_at, rows_of

# The columns that name a bus. A system may be given its grid later.
AT_BUSES = (
    "plants",
    "unit_limits",
    "channels",
    "thermal_units",
    "renewables",
    "deficit_tiers",
    "min_units",
    "power_limit_terms",
)
# By kind of member: what it is called, and the column that lists them.
MEMBERS = {
    "hydro": ("plant", "plants", "plant"),
    "thermal": ("thermal unit", "thermal_units", "unit"),
    "renewable": ("renewable", "renewables", "unit"),
    "line": ("line", "lines", "line"),
}
# Published curves are rounded, often to the cent, which can bend a straight one the wrong way.
ROUNDING, ROUNDING_SHARE = 0.01, 1e-5


def check_power_links(tables: Tables) -> None:
    _buses(tables)
    thermal = _ids(tables, "thermal_units", "unit")
    for name in ("thermal_costs", "thermal_start_costs", "thermal_limits"):
        _known(tables, name, "unit", thermal, "thermal unit")
    for name in (name for name in ("area_members", "power_limit_terms") if name in tables):
        for kind, (noun, table, column) in MEMBERS.items():
            of_kind = {name: tables[name].filter(kind=kind)}
            _known(of_kind, name, "member", _ids(tables, table, column), noun)
    # A misspelt area would stand for every unit, and a misspelt term would drop out of its sum.
    if areas := _ids(tables, "reserves", "area") | _ids(tables, "min_units", "area"):
        _known(tables, "area_members", "area", areas, "reserve or least number of units for area")
    terms = _ids(tables, "power_limit_terms", "limit_id")
    _known(tables, "power_limits", "limit_id", terms, "term for the limit")
    if limits := _ids(tables, "power_limits", "limit_id"):
        _known(tables, "power_limit_terms", "limit_id", limits, "limit")
    _convex_costs(tables)
    _rising_start_costs(tables)
    _one_configuration_on(tables)


def _ids(tables: Tables, name: str, column: str) -> set[str]:
    return set(tables[name][column].unique()) if name in tables else set()


def _known(tables: Tables, name: str, column: str, ids: Collection[str], noun: str) -> None:
    for row in rows_of(tables, name, distinct=column):
        if (value := row[column]) is not None and value not in ids:
            raise error_at(name, row, f"there is no {noun} '{value}'.{suggest(value, sorted(ids))}")


def _buses(tables: Tables) -> None:
    buses = _ids(tables, "buses", "bus")
    for end in ("from_bus", "to_bus"):
        _known(tables, "lines", end, buses, "bus")
    if not buses:
        return
    for name in AT_BUSES:
        _known(tables, name, "bus", buses, "bus")
    for name in ("thermal_units", "renewables") if len(buses) > 1 else ():
        for row in rows_of(tables, name, distinct="bus"):
            if row["bus"] is None:
                raise error_at(name, row, f"'{row['unit']}' needs a bus, as there are several")
    if "demand" in tables:
        own = tables["demand"].filter(source=tables["buses"]["system"][0])
        _known({"demand": own}, "demand", "zone", buses, "bus")


def _by_unit(tables: Tables, name: str, order: str) -> list[pl.DataFrame]:
    return tables[name].sort(order).partition_by("unit") if name in tables else []


def _convex_costs(tables: Tables) -> None:
    for curve in _by_unit(tables, "thermal_costs", "power_mw"):
        power, cost = curve["power_mw"].to_numpy(), curve["cost_per_h"].to_numpy()
        share = (power[1:-1] - power[:-2]) / (power[2:] - power[:-2])
        chord = cost[:-2] + share * (cost[2:] - cost[:-2])
        if (bent := cost[1:-1] > chord + ROUNDING + ROUNDING_SHARE * abs(chord)).any():
            row = curve.row(int(bent.argmax()) + 1, named=True)
            cause = f"the cost of '{row['unit']}' is not convex: its slope falls at"
            raise error_at("thermal_costs", row, f"{cause} {row['power_mw']:g} MW")


def _rising_start_costs(tables: Tables) -> None:
    for starts in _by_unit(tables, "thermal_start_costs", "off_hours"):
        for warmer, row in pairwise(starts.iter_rows(named=True)):
            if row["cost"] < warmer["cost"]:
                cause = f"the start cost of '{row['unit']}' falls at {row['off_hours']:g} hours off"
                raise error_at("thermal_start_costs", row, cause)


def _one_configuration_on(tables: Tables) -> None:
    first: dict[str, str] = {}
    for row in rows_of(tables, "thermal_units"):
        if row["exclusive"] and row["initially_on"]:
            other = first.setdefault(row["exclusive"], row["unit"])
            if other != row["unit"]:
                cause = f"'{row['unit']}' and '{other}' exclude each other, but both begin on"
                raise error_at("thermal_units", row, cause)
