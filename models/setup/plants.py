"""The plants that a study chooses, and the changes that its keys make to them."""

from collections.abc import Mapping
from dataclasses import replace
from difflib import get_close_matches
from typing import Protocol

from tailrace.errors import InputError, StudyError
from tailrace.models.setup.keys import CascadeStudy, PlantSpec, UnitsSpec
from tailrace.models.setup.units import apply_unit_keys
from tailrace.transforms.curves.physics import Plant
from tailrace.transforms.curves.plants import normalise_name


class PlantKeys(Protocol):
    """The keys by which a short-term or long-term study names plants."""

    @property
    def system(self) -> str | None: ...

    @property
    def plants(self) -> list[str] | None: ...

    @property
    def plant(self) -> Mapping[str, object]: ...


def find_plant(
    plants: Mapping[str, Plant], text: str, system: str | None, key: tuple[str, ...]
) -> str:
    """Return the id of the plant with this id or name, ignoring case and accents.

    `key` is the study key to which an error points.
    """
    if text in plants:
        return text
    normalised = normalise_name(text)
    found = [p for p in plants.values() if normalised in map(normalise_name, (p.name, p.plant))]
    if len(found) == 1:
        return found[0].plant
    if found:
        labels = " or ".join(plant.label for plant in found)
        raise StudyError(f"'{text}' could be plant {labels}; use its id", key)
    known = {normalise_name(name): p for p in plants.values() for name in (p.plant, p.name)}
    nearest = get_close_matches(normalised, known, n=1, cutoff=0.4)
    hint = f" Did you mean {known[nearest[0]].label}?" if nearest else ""
    raise StudyError(f"system '{system}' has no plant '{text}'.{hint}", key)


def chosen_ids(plants: Mapping[str, Plant], study: PlantKeys) -> list[str]:
    """Return the ids of the study's plants, which by default are all the system's plants."""
    return [find_plant(plants, text, study.system, ("plants",)) for text in study.plants or plants]


def plant_table_names(plants: Mapping[str, Plant], study: PlantKeys) -> dict[str, str]:
    """Return the ID written in each `[plant.ID]` table, which may be a name, by plant id."""
    written: dict[str, str] = {}
    for text in study.plant:
        name = find_plant(plants, text, study.system, ("plant", text))
        if name in written:
            raise StudyError(f"plant {plants[name].label} has two [plant] tables", ("plant", text))
        written[name] = text
    return written


def specs_by_id(plants: Mapping[str, Plant], study: CascadeStudy) -> dict[str, PlantSpec]:
    """Return each plant's `[plant.ID]` table, with the study's `spill` where it has none."""
    given = {name: study.plant[text] for name, text in plant_table_names(plants, study).items()}
    specs = dict.fromkeys(plants, PlantSpec()) | given
    return {
        name: spec.model_copy(update={"spill": spec.spill or study.spill})
        for name, spec in specs.items()
    }


def plants_upstream_first(system: Mapping[str, Plant], study: PlantKeys) -> list[Plant]:
    """Return the study's plants, ordered from upstream to downstream."""

    def plants_below(plant: Plant) -> int:
        return 1 + plants_below(system[plant.downstream]) if plant.downstream else 0

    chosen = set(chosen_ids(system, study))
    plants = [plant for name, plant in system.items() if name in chosen]
    plants.sort(key=plants_below, reverse=True)
    for plant in plants:
        if plant.initial_volume_hm3 is None:
            raise InputError(f"plant {plant.label} has no initial_volume_hm3; give it in the study")
    if not any(plant.units for plant in plants):
        raise StudyError("none of the study's plants has a generating unit", ("plants",))
    return plants


def apply_plant_keys(plant: Plant, spec: PlantSpec, all_units: UnitsSpec) -> Plant:
    """Return a plant with the study's keys applied to it and to its units.

    Volume limits can only widen the reservoir here. Narrower ones become operating limits.
    """
    keys = {"initial_volume_hm3", "initial_outflow_m3s", "travel_hours", "cost_per_mwh"}
    keys.add("spillway_volume_hm3")
    plant = replace(plant, **spec.model_dump(include=keys, exclude_none=True))
    plant = replace(plant, spills_only_when_full=spec.spill == "when-full")
    if spec.volume_min_hm3 is not None:
        plant = replace(plant, volume_min_hm3=min(plant.volume_min_hm3, spec.volume_min_hm3))
    if spec.volume_max_hm3 is not None:
        plant = replace(plant, volume_max_hm3=max(plant.volume_max_hm3, spec.volume_max_hm3))
    if plant.initial_volume_hm3 is None and plant.volume_min_hm3 == plant.volume_max_hm3:
        plant = replace(plant, initial_volume_hm3=plant.volume_max_hm3)
    if (plant.spillway_volume_hm3 or 0) > plant.volume_max_hm3:
        raise StudyError(
            f"spillway_volume_hm3 = {plant.spillway_volume_hm3:g} is above the maximum volume of "
            f"plant {plant.label}, {plant.volume_max_hm3:g} hm³",
            ("plant", plant.plant, "spillway_volume_hm3"),
        )
    volume = plant.initial_volume_hm3
    if volume is not None and not plant.volume_min_hm3 <= volume <= plant.volume_max_hm3:
        raise StudyError(
            f"initial_volume_hm3 = {volume:g} lies outside the reservoir of plant {plant.label}, "
            f"which holds {plant.volume_min_hm3:g} to {plant.volume_max_hm3:g} hm³",
            ("plant", plant.plant, "initial_volume_hm3"),
        )
    return apply_unit_keys(plant, spec, all_units)
