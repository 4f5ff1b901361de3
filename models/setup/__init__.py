"""From a study's keys and a system's tables to the cascade that is modelled and audited."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from statistics import median

import numpy as np
import polars as pl
import xarray as xr

from tailrace.errors import InputError
from tailrace.models.cascade import Cascade
from tailrace.models.horizon import Flags, Horizon
from tailrace.models.setup.limits import limit_rows
from tailrace.models.setup.plants import changed, find_plant, specs_by_id
from tailrace.models.setup.river import River
from tailrace.models.setup.spec import CascadeStudy
from tailrace.models.spec import Inputs
from tailrace.transforms.curves.physics import Plant
from tailrace.transforms.curves.plants import plants_of
from tailrace.transforms.curves.tailrace import Floats


@dataclass(frozen=True, eq=False)
class Setup:
    """`notes` says what had to be assumed."""

    cascade: Cascade
    water_value_per_hm3: xr.DataArray
    notes: list[str]


def set_up(study: CascadeStudy, inputs: Inputs) -> Setup:
    tables, horizon = inputs.tables, study.horizon(inputs)
    system = plants_of(tables)
    specs = specs_by_id(system, study)
    system = {name: changed(plant, specs[name], study.units) for name, plant in system.items()}
    chosen = {
        find_plant(system, word, study.system, ("plants",)) for word in study.plants or system
    }
    plants = _from_the_top([plant for name, plant in system.items() if name in chosen], system)
    for plant in plants:
        if plant.initial_volume_hm3 is None:
            raise InputError(f"plant {plant.label} has no initial_volume_hm3; give it in the study")

    river = River(horizon, system, specs, tables["inflows"], tables["releases"])
    own_start = tables["systems"]["start"].first()
    if own_start not in (None, horizon.start):
        river.notes.append("The study does not start when the deck does, but takes its volumes.")
    values = {plant.plant: specs[plant.plant].water_value_per_hm3 for plant in plants}
    valued = {
        name: (value, study.water_value_per_mwh) != (None, None) for name, value in values.items()
    }
    dated = tables["limits"] if study.operating_limits else tables["limits"].clear()
    inflows = [river.inflow_m3s(plant.plant) for plant in plants]
    cascade = Cascade(
        horizon,
        tuple(plants),
        xr.DataArray(inflows),
        limit_rows(river, plants, tables["plants"], dated, valued),
        outside_m3s={plant.plant: _from_outside(river, plant, chosen) for plant in plants},
        outages=_outages(horizon, tables["maintenance"]),
        held_levels_m=_held_levels(river, [p for p in plants if p.downstream not in chosen]),
        known_lateral_m3s={p.plant: _known_lateral(river, p, chosen) for p in plants if p.laterals},
    )
    travelling = [plant for plant in plants if plant.travel_hours and cascade.receiver(plant)]
    cascade = replace(
        cascade,
        inflow_m3s=xr.DataArray(inflows, [cascade.index, horizon.index]),
        earlier_m3s={plant.plant: river.earlier_m3s(plant) for plant in travelling},
    )
    stated = cascade.by_plant([np.nan if value is None else value for value in values.values()])
    by_energy = (study.water_value_per_mwh or 0) * cascade.mwh_per_hm3
    return Setup(cascade, stated.fillna(by_energy), river.notes)


def _from_the_top(plants: list[Plant], system: Mapping[str, Plant]) -> list[Plant]:
    def plants_below(plant: Plant) -> int:
        return 1 + plants_below(system[plant.downstream]) if plant.downstream else 0

    return sorted(plants, key=plants_below, reverse=True)


def _from_outside(river: River, plant: Plant, chosen: set[str]) -> Floats:
    left_out = (other for other in river.above(plant) if other.plant not in chosen)
    flows = (river.left_out_m3s(other, other.travel_hours) for other in left_out)
    return sum(flows, np.zeros(river.horizon.periods))


def _known_lateral(river: River, plant: Plant, chosen: set[str]) -> Floats:
    total = np.zeros(river.horizon.periods)
    for lateral in plant.laterals:
        if lateral.kind == "inflow":
            total += lateral.factor * river.inflow_m3s(lateral.source)
        elif lateral.source not in chosen:
            total += lateral.factor * river.left_out_m3s(river.plants[lateral.source], 0)
    return total


def _outages(horizon: Horizon, maintenance: pl.DataFrame) -> dict[tuple[str, str], Flags]:
    """A unit is out for the whole of any period that its maintenance touches."""
    outages: dict[tuple[str, str], Flags] = {}
    for plant, unit, begin, end in horizon.spans(maintenance)[
        "plant", "unit", "begin", "end"
    ].rows():
        outages[plant, unit] = outages.get((plant, unit), False) | horizon.touched(begin, end)
    return outages


def _held_levels(river: River, plants: list[Plant]) -> dict[str, float]:
    """For drowned plants whose next reservoir the study leaves out."""
    levels = {}
    for plant in (plant for plant in plants if plant.tailrace.drowned):
        below = river.plants.get(plant.downstream or "")
        if below and below.initial_volume_hm3 is not None:
            level, source = float(below.forebay_m(below.initial_volume_hm3)), "its initial level"
        else:
            level, source = median(plant.tailrace.reference_levels_m), "the middle of its curves"
        levels[plant.plant] = level
        river.notes.append(
            f"The reservoir below plant {plant.label} is held at {source}, {level:.2f} m."
        )
    return levels
