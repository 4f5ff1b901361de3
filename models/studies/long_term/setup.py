"""From a long-term study's keys and a system's tables to its basin and its inflows."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from tailrace.aliases import Floats, Tables
from tailrace.errors import StudyError
from tailrace.models.case.keys import Inputs
from tailrace.models.setup.boundary import held_levels
from tailrace.models.setup.keys import PlantSpec, UnitsSpec
from tailrace.models.setup.limits import limit_rows
from tailrace.models.setup.plants import changed, from_the_top, words_by_id
from tailrace.models.setup.river import River
from tailrace.models.studies.long_term.bounds import QUANTITIES, bounds_of
from tailrace.models.studies.long_term.keys import LongTermKeys
from tailrace.models.studies.long_term.model import Basin
from tailrace.models.studies.long_term.months import Months
from tailrace.models.studies.long_term.thermal import thermal_of
from tailrace.transforms.curves.physics import Plant
from tailrace.transforms.curves.plants import plants_of

# Short-term detail that this study leaves out, with the column that names the plant.
IGNORED = {"maintenance": "plant", "withdrawals": "plant", "channels": "from_plant"}


@dataclass(frozen=True, eq=False)
class Setup:
    """Inflows are by month, plant and year. When they are known, both sets are that one year."""

    basin: Basin
    train_m3s: Floats
    test_m3s: Floats
    scenarios: list[str]
    uncertain: bool
    notes: list[str]


def set_up(study: LongTermKeys, inputs: Inputs) -> Setup:
    tables, months = inputs.tables, study.horizon(inputs)
    system = plants_of(tables)
    specs = _specs(system, study)
    system = {name: changed(plant, specs[name], UnitsSpec()) for name, plant in system.items()}
    river = River(months, system, specs, tables["inflows"], tables["releases"])
    plants = _chosen(river, study)
    if tables["systems"]["start"].first() not in (None, months.start) and any(
        p.volume_max_hm3 > p.volume_min_hm3 and specs[p.plant].initial_volume_hm3 is None
        for p in plants
    ):
        river.notes.append("The study does not start when the deck does, but takes its volumes.")
    names = [plant.plant for plant in plants]
    for table, column in IGNORED.items():
        if tables[table][column].is_in(names).any():
            river.notes.append(f"The system's table of {table} is not applied.")

    uncertain = study.train_years is not None
    known = [study.inflow_year or months.local_edges[0].year] * 2
    train_years, test_years = (
        range(first, last + 1)
        for first, last in (study.train_years or known, study.test_years or known)
    )
    train, test = (
        _inflows(river, months, plants, years) * study.inflow_pct / 100
        for years in (train_years, test_years)
    )

    stated = [specs[plant.plant].water_value_per_hm3 for plant in plants]
    all_valued = uncertain or study.water_value_per_mwh is not None
    valued = {p.plant: all_valued or v is not None for p, v in zip(plants, stated, strict=True)}
    dated = tables["limits"] if study.operating_limits else tables["limits"].clear()
    # Ramps and a plant's last outflow mean nothing over a month.
    limits = limit_rows(replace(river, notes=[]), plants, tables["plants"], dated, valued)
    limits = limits.filter(pl.col("quantity").is_in(QUANTITIES))
    demand = _demand(study, months, plants, tables)
    basin = Basin(
        months,
        tuple(plants),
        tuple(_receiver(system, plant, names) for plant in plants),
        held_levels(river, [plant for plant in plants if plant.downstream not in names]),
        limits,
        bounds_of(limits, plants, study.months),
        demand,
        thermal_of(study.thermal, demand.max()),
        np.zeros(len(plants)),
    )

    per_mwh = study.water_value_per_mwh
    open_ended = [
        n for n in basin.reservoirs if stated[n] is None and specs[names[n]].end_volume_hm3 is None
    ]
    values = (per_mwh or 0) * basin.mwh_per_hm3
    if per_mwh is None and uncertain and open_ended:
        per_mwh = _usual_marginal_cost(basin, train)
        values[open_ended] = per_mwh * basin.mwh_per_hm3[open_ended]
        river.notes.append(
            f"Water left at the end is worth {per_mwh:,.2f} {study.thermal.currency}/MWh, the "
            "marginal cost at mean inflow and mean demand."
        )
    values = np.array([v if own is None else own for v, own in zip(values, stated, strict=True)])
    scenarios = [str(year) for year in test_years] if uncertain else ["base"]
    basin = replace(basin, end_value_per_hm3=values)
    return Setup(basin, train, test, scenarios, uncertain, river.notes)


def _specs(system: Mapping[str, Plant], study: LongTermKeys) -> dict[str, PlantSpec]:
    words = words_by_id(system, study)
    given = {name: PlantSpec(**study.plant[word].model_dump()) for name, word in words.items()}
    return dict.fromkeys(system, PlantSpec()) | given


def _chosen(river: River, study: LongTermKeys) -> list[Plant]:
    plants = from_the_top(river.plants, study)
    for plant in plants:
        if plant.laterals:
            river.notes.append(f"Lateral flows do not raise the tailrace of plant {plant.label}.")
    if not any(plant.volume_max_hm3 > plant.volume_min_hm3 for plant in plants):
        raise StudyError("none of the study's plants can store water", ("plants",))
    return [replace(plant, laterals=()) for plant in plants]


def _receiver(system: Mapping[str, Plant], plant: Plant, names: list[str]) -> int | None:
    """The study's next plant down the river, seen through those that it leaves out."""
    below = system.get(plant.downstream or "")
    if below is None or below.inflow_includes_upstream:
        return None
    return names.index(below.plant) if below.plant in names else _receiver(system, below, names)


def _inflows(river: River, months: Months, plants: list[Plant], years: range) -> Floats:
    """Each plant's own inflow, and that of the plants left out above it, which store nothing."""
    edges = [months.edges_in(year) for year in years]
    names = {plant.plant for plant in plants}

    def gathered(plant: Plant) -> Floats:
        if (constant := river.specs[plant.plant].inflow_m3s) is not None:
            own = np.full((len(years), months.periods), constant)
        else:
            rows, what = (
                river.inflows.filter(site=plant.plant),
                f"the inflow of plant {plant.label}",
            )
            record = months.steps(rows, "flow_m3s", what, edges[0][0], edges[-1][-1])
            own = np.array([record.mean(of_year) for of_year in edges])
        return sum((gathered(p) for p in river.above(plant) if p.plant not in names), own)

    for plant in plants:
        if any(other.plant not in names for other in river.above(plant)):
            river.notes.append(
                f"The plants left out above plant {plant.label} pass on what they receive."
            )
    return np.array([gathered(plant) for plant in plants]).transpose(2, 0, 1)


def _demand(study: LongTermKeys, months: Months, plants: list[Plant], tables: Tables) -> Floats:
    if study.demand:
        demand = months.mean(tables["demand"], "power_mw", f"the demand {study.demand}")
        if demand.min() <= 0:
            raise StudyError(f"the demand {study.demand} is not above zero", ("demand",))
        return demand
    by_month = np.resize(study.demand_mw or [sum(plant.capacity_mw for plant in plants)], 12)
    return np.array([by_month[edge.month - 1] for edge in months.local_edges[:-1]], float)


def _usual_marginal_cost(basin: Basin, years_m3s: Floats) -> float:
    natural = years_m3s.mean(axis=(0, 2)) @ basin.passes
    hydro = np.minimum(natural * basin.mw_per_m3s, [plant.capacity_mw for plant in basin.plants])
    return float(basin.thermal.marginal(max(basin.demand_mw.mean() - hydro.sum(), 0)))
