"""Warn about values whose size shows that they are in the wrong unit. Nothing is converted.

A tighter threshold would question real systems, and a looser one would miss more wrong units.
"""

from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from itertools import islice

import polars as pl

from tailrace.aliases import Row, Tables
from tailrace.errors import InputError, format_location
from tailrace.transforms.curves.efficiency import WATER_MW_PER_M3S_M
from tailrace.transforms.curves.physics import Plant, Point
from tailrace.transforms.curves.plants import TYPICAL_MW_PER_M3S_M, build_plants

# These lie just beyond the largest reservoir, river, plant and head in the world.
MAX_VOLUME_HM3, MAX_FLOW_M3S, MAX_PLANT_MW, MAX_HEAD_M = 250_000, 400_000, 25_000, 2_000
# A specific productivity that is given as a constant one makes a head of about 1 m.
MIN_HEAD_M = 1.2
# The range of a specific productivity, as an efficiency. The top allows for rounding to 0.01.
MIN_EFFICIENCY, MAX_EFFICIENCY = 0.3, 1.1
# The years that the units may need to empty a reservoir. No plant of ONS's needs more than 1.5.
MAX_STORAGE_YEARS = 10
HM3_PER_M3S_YEAR = 31.5576
# The median and the peak of a flow, as multiples of what the plant's units take.
MAX_MEDIAN_FLOW_RATIO, MAX_PEAK_FLOW_RATIO = 20, 200
# The factor by which a plant's power may differ from what its units' flow and its head give.
MAX_POWER_RATIO = 10
# The median demand, as a multiple of all the system's capacity.
MAX_DEMAND_RATIO = 30
# Prices whose median and peak are both below these look like prices of a kWh.
MIN_MEDIAN_PRICE, MIN_PEAK_PRICE = 1, 2
# In these currencies, a higher median looks like cents.
MAX_MEDIAN_PRICE, STRONG_CURRENCIES = 5_000, ("BRL", "EUR", "USD", "GBP", "CHF", "CAD", "AUD")
MAX_WARNINGS = 5  # For one table. More would be complete, but one wrong unit causes them all.

# The tables of a plant's flows, each with its column that names the plant.
FLOW_TABLES = {"inflows": "site"} | dict.fromkeys(
    ("inflow_scenarios", "releases", "withdrawals"), "plant"
)
# The tables of prices, each with its column of prices and those that name a series.
PRICE_TABLES = {
    "prices": ("price", ("market", "zone", "currency")),
    "price_scenarios": ("price", ("currency",)),
    "contracts": ("price", ()),
    "thermal_units": ("cost_per_mwh", ()),
}
Finding = tuple[Row, str]  # a row that shows the mistake, and the warning


def size_warnings(
    tables: Tables, checked: Collection[str], only_plants: Collection[str] | None = None
) -> Iterator[str]:
    """Yield warnings about the `checked` ones among a system's tables, or among shared series."""
    plants: dict[str, Plant] = {}
    if "plants" in tables and {"plants", "units", *FLOW_TABLES}.intersection(checked):
        with suppress(InputError):  # The plants are not yet whole, which has its own warning.
            plants = build_plants(tables)
    plants = {name: p for name, p in plants.items() if only_plants is None or name in only_plants}
    found: dict[str, Iterator[Finding]] = {}
    if plants and {"plants", "units"}.intersection(checked):
        rows = (row for row in tables["plants"].to_dicts() if row["plant"] in plants)
        causes = (_plant_cause(plants[row["plant"]], row) for row in rows)
        found["plants"] = (({}, cause) for cause in causes if cause)
    for name in (name for name in checked if name in tables and tables[name].height):
        if name in FLOW_TABLES:
            found[name] = _flows(name, tables[name], plants)
        elif name in PRICE_TABLES:
            found[name] = _prices(name, tables[name])
        elif name == "demand" and "plants" in tables:
            found[name] = _demand(tables)
    if "thermal_units" in checked:
        found["power of thermal units"] = _thermal_power(tables["thermal_units"])
    for name, findings in found.items():
        for row, cause in islice(findings, MAX_WARNINGS):
            where = f"{format_location(row['file'], row['line'])}: " if "file" in row else ""
            yield where + (cause if where else cause[0].upper() + cause[1:])
        if rest := sum(1 for _ in findings):
            yield f"There are {rest:,} more such warnings about the {name}."


def _head_m(plant: Plant) -> float:
    return float(plant.net_head_m(Point(plant.volume_max_hm3)))


def _full_flow_m3s(plant: Plant) -> float | None:
    """Return about the flow that all the plant's units take, if it has units and a head."""
    mw_per_m3s = plant.productivity_mw_per_m3s_m * _head_m(plant)
    if not (plant.units and mw_per_m3s > 0):
        return None
    return sum(unit.flow_max_m3s or unit.power_max_mw / mw_per_m3s for unit in plant.units)


def _plant_cause(plant: Plant, row: Row) -> str | None:
    """Return the first warning about a plant. One wrong unit would cause several."""
    subject, volume, head = f"plant {plant.label} has", plant.volume_max_hm3, _head_m(plant)
    volume_advice = "Volumes must be in hm³ (millions of m³), not in m³ or thousands of m³."
    if volume > MAX_VOLUME_HM3:
        return f"{subject} {volume:,.0f} hm³, more than any real reservoir. {volume_advice}"
    if (power := plant.capacity_mw) > MAX_PLANT_MW:
        return f"{subject} {power:,.0f} MW, more than any real plant. Power must be in MW, not kW."
    if not plant.units:
        return None
    specific = plant.productivity_mw_per_m3s_m
    if not MIN_EFFICIENCY <= (efficiency := specific / WATER_MW_PER_M3S_M) <= MAX_EFFICIENCY:
        return (
            f"{subject} a productivity_mw_per_m3s_m of {specific:g}, which is an efficiency of "
            f"{efficiency:.0%}. In MW per m³/s per m of head, it is about {TYPICAL_MW_PER_M3S_M}."
        )
    if head > MAX_HEAD_M or (row.get("constant_head") and head < MIN_HEAD_M):
        return (
            f"{subject} {specific * head:,.4g} MW per m³/s, which needs a head of {head:,.1f} m. "
            "Heads and levels must be in m. productivity_mw_per_m3s must be in MW per m³/s, not in "
            "kW per m³/s, in MWh per hm³ or for each m of head."
        )
    if (flow := _full_flow_m3s(plant)) is None:
        return None
    if not 1 / MAX_POWER_RATIO < power / (from_flow := specific * head * flow) < MAX_POWER_RATIO:
        return (
            f"{subject} units of {power:,g} MW, but their {flow:,.1f} m³/s give {from_flow:,.1f} "
            "MW. Power must be in MW, not kW or GW, and flow in m³/s, not l/s or m³/h."
        )
    if (years := (volume - plant.volume_min_hm3) / (flow * HM3_PER_M3S_YEAR)) > MAX_STORAGE_YEARS:
        return (
            f"{subject} {volume:,.0f} hm³, which its units of {power:,g} MW would need {years:,.0f}"
            f" years to empty. {volume_advice} Power must be in MW, not GW."
        )
    if (required := row["outflow_min_m3s"] or 0) > MAX_MEDIAN_FLOW_RATIO * flow:
        return (
            f"{subject} an outflow_min_m3s of {required:,.0f}, {required / flow:,.0f} times what "
            "its units take. Flows must be in m³/s, not l/s or m³/h."
        )
    return None


def _summaries(rows: pl.DataFrame, column: str, series: Collection[str]) -> list[Row]:
    """Return each series' `median` and `peak` size, with the origin of its peak.

    Each file or batch is taken alone, so that a long history does not hide one wrong update.
    """
    size, by = pl.col(column).abs(), [*series, *(n for n in ("file", "batch") if n in rows)]
    line = [pl.col("line").get(size.arg_max())] if "line" in rows else []
    groups = rows.lazy().filter(size > 0).group_by(*by, whole=pl.lit(True), maintain_order=True)
    return groups.agg(*line, median=size.median(), peak=size.max()).collect().to_dicts()


def _flows(name: str, rows: pl.DataFrame, plants: Mapping[str, Plant]) -> Iterator[Finding]:
    for row in _summaries(rows, "flow_m3s", [FLOW_TABLES[name]]):
        if (plant := plants.get(row[FLOW_TABLES[name]])) is None:
            continue
        peak, full = row["peak"], _full_flow_m3s(plant)
        if full and (
            row["median"] > MAX_MEDIAN_FLOW_RATIO * full or peak > MAX_PEAK_FLOW_RATIO * full
        ):
            scale = f"{peak / full:,.0f} times the {full:,.4g} m³/s that its units take"
        elif peak > MAX_FLOW_M3S:
            scale = "more than any real river"
        else:
            continue
        subject = f"the {name} of plant {plant.label} reach {peak:,.0f} m³/s"
        yield row, f"{subject}, {scale}. Check the unit: flows must be in m³/s, not l/s or m³/h."


def _prices(name: str, rows: pl.DataFrame) -> Iterator[Finding]:
    column, series = PRICE_TABLES[name]
    for row in _summaries(rows, column, series):
        median, currency = row["median"], row.get("currency")
        if median < MIN_MEDIAN_PRICE and row["peak"] < MIN_PEAK_PRICE:
            advice = "it must be for one MWh, not one kWh"
        elif median > MAX_MEDIAN_PRICE and currency in STRONG_CURRENCIES:
            advice = f"it must be in {currency} for one MWh, not in cents or for one GWh"
        else:
            continue
        subject = f"{row['market']}/{row['zone']}" if "market" in row else name
        yield row, f"the median {column} of {subject} is {median:,g}. Check the unit: {advice}."


def _demand(tables: Tables) -> Iterator[Finding]:
    hydro = max(tables["units"]["power_max_mw"].sum(), tables["plants"]["capacity_mw"].sum())
    renewable = tables["renewables"].group_by("unit").agg(pl.max("available_mw"))["available_mw"]
    thermal = tables["thermal_units"]["power_max_mw"].sum()
    capacity = float(hydro) + float(thermal) + float(renewable.sum())
    for row in _summaries(tables["demand"], "power_mw", ["zone"]):
        if capacity and row["median"] > MAX_DEMAND_RATIO * capacity:
            subject = f"the demand of {row['zone']} reaches {row['peak']:,.0f} MW"
            advice = "Check the unit: power must be in MW, not kW."
            yield row, f"{subject}, but the system can generate {capacity:,g} MW. {advice}"


def _thermal_power(units: pl.DataFrame) -> Iterator[Finding]:
    for row in units.filter(pl.col("power_max_mw") > MAX_PLANT_MW).to_dicts():
        subject = f"thermal unit {row['unit']} has {row['power_max_mw']:,.0f} MW"
        yield row, f"{subject}, more than any real plant. Power must be in MW, not kW."
