"""The state at a study's start, expressed as study keys and rows of `releases`."""

from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any, TypeVar
from zoneinfo import ZoneInfo

import polars as pl

from tailrace.errors import StudyError
from tailrace.flows.planning.study_file import START_FROM
from tailrace.models.case.keys import Inputs
from tailrace.models.setup.keys import CascadeStudy
from tailrace.models.setup.plants import (
    apply_plant_keys,
    chosen_ids,
    plant_table_names,
    specs_by_id,
)
from tailrace.models.setup.units import apply_unit_tables
from tailrace.transforms.curves.physics import Plant
from tailrace.transforms.curves.plants import build_plants
from tailrace.warehouse.schemas.run_state import RUN_RELEASES, RUN_STARTS_USED
from tailrace.warehouse.schemas.series import RELEASES

Keys = dict[str, Any]
AnyCascadeStudy = TypeVar("AnyCascadeStudy", bound=CascadeStudy)


@dataclass(frozen=True)
class InitialState:
    """A study's initial state. `plants` and `thermal` hold `[plant.ID]` and `[thermal.ID]`."""

    plants: dict[str, Keys] = field(default_factory=dict)
    thermal: dict[str, Keys] = field(default_factory=dict)
    releases: pl.DataFrame = field(default_factory=RUN_RELEASES.empty)
    starts_used: pl.DataFrame = field(default_factory=RUN_STARTS_USED.empty)
    notes: list[str] = field(default_factory=list)
    run_id: str | None = None

    def apply_to_study(self, study: AnyCascadeStudy, inputs: Inputs) -> AnyCascadeStudy:
        """Return the study with this state in place of its own initial values."""
        keys, system = study.model_dump(exclude_none=True), build_plants(inputs.tables)
        own = {name: keys["plant"][word] for name, word in plant_table_names(system, study).items()}
        keys["plant"] = _deep_merge(own, self.plants)
        if self.thermal:
            keys["thermal"] = _deep_merge(keys["thermal"], self.thermal)
        return study.model_validate(keys)

    def apply_to_inputs(self, inputs: Inputs, system: str) -> Inputs:
        """Return the inputs with this state's releases last, where they take precedence."""
        stored = inputs.tables[RELEASES.name]
        carried = self.releases.with_columns(system=pl.lit(system))
        releases = pl.concat([stored, carried], how="diagonal")
        return replace(inputs, tables={**inputs.tables, RELEASES.name: releases})


def _deep_merge(own: Keys, carried: Keys) -> Keys:
    return own | {
        key: _deep_merge(own.get(key) or {}, value) if isinstance(value, dict) else value
        for key, value in carried.items()
    }


def study_plants(study: CascadeStudy, inputs: Inputs) -> dict[str, Plant]:
    """Return the study's plants, with the changes that its keys make to them."""
    system = apply_unit_tables(build_plants(inputs.tables), inputs.tables)
    specs = specs_by_id(system, study)
    chosen = chosen_ids(system, study)
    return {name: apply_plant_keys(system[name], specs[name], study.units) for name in chosen}


def clip_volume(plant: Plant, volume_hm3: float, notes: list[str]) -> float:
    """Return the volume clipped to the plant's limits. Add a note if that changes it."""
    volume = min(max(volume_hm3, plant.volume_min_hm3), plant.volume_max_hm3)
    if abs(volume - volume_hm3) > 1e-4:
        notes.append(
            f"Plant {plant.label} starts at its limit of {volume:,.2f} hm³, and not at the "
            f"{volume_hm3:,.2f} hm³ that it was given."
        )
    return volume


def start_from_error(message: str) -> StudyError:
    return StudyError(message, (START_FROM,))


def local_time(study: CascadeStudy, moment: datetime) -> datetime:
    return moment.astimezone(ZoneInfo(study.timezone or "UTC"))
