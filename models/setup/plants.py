"""A system's plants as a study changes them."""

import unicodedata
from collections.abc import Mapping
from dataclasses import replace
from difflib import get_close_matches
from typing import Protocol

from tailrace.errors import InputError, StudyError
from tailrace.models.setup.keys import CascadeStudy, PlantSpec, UnitsSpec
from tailrace.models.setup.units import with_study
from tailrace.transforms.curves.physics import Plant


class ChoosesPlants(Protocol):
    """The keys of a study, of days or of months, that name plants."""

    @property
    def system(self) -> str | None: ...

    @property
    def plants(self) -> list[str] | None: ...

    @property
    def plant(self) -> Mapping[str, object]: ...


def find_plant(
    plants: Mapping[str, Plant], word: str, system: str | None, key: tuple[str, ...]
) -> str:
    """The id of the plant with this id or name. Case and accents do not matter in a name."""
    if word in plants:
        return word
    wanted = _plain(word)
    found = [p for p in plants.values() if wanted in (_plain(p.name), _plain(p.plant))]
    if len(found) == 1:
        return found[0].plant
    if found:
        raise StudyError(
            f"'{word}' could be plant {' or '.join(p.label for p in found)}; use its id", key
        )
    known = {_plain(text): p for p in plants.values() for text in (p.plant, p.name)}
    nearest = get_close_matches(wanted, known, n=1, cutoff=0.4)
    hint = f" Did you mean {known[nearest[0]].label}?" if nearest else ""
    raise StudyError(f"system '{system}' has no plant '{word}'.{hint}", key)


def chosen_ids(plants: Mapping[str, Plant], study: ChoosesPlants) -> list[str]:
    return [find_plant(plants, word, study.system, ("plants",)) for word in study.plants or plants]


def words_by_id(plants: Mapping[str, Plant], study: ChoosesPlants) -> dict[str, str]:
    """How the study's `[plant.ID]` tables name their plants."""
    words: dict[str, str] = {}
    for word in study.plant:
        name = find_plant(plants, word, study.system, ("plant", word))
        if name in words:
            raise StudyError(f"plant {plants[name].label} has two [plant] tables", ("plant", word))
        words[name] = word
    return words


def specs_by_id(plants: Mapping[str, Plant], study: CascadeStudy) -> dict[str, PlantSpec]:
    """Each plant's `[plant.ID]` table, empty where the study has none."""
    given = {name: study.plant[word] for name, word in words_by_id(plants, study).items()}
    return dict.fromkeys(plants, PlantSpec()) | given


def from_the_top(system: Mapping[str, Plant], study: ChoosesPlants) -> list[Plant]:
    """The study's plants, each before those below it."""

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


def changed(plant: Plant, spec: PlantSpec, all_units: UnitsSpec) -> Plant:
    """Volume limits only widen the reservoir here: narrower ones are limits like any other."""
    keys = {"initial_volume_hm3", "initial_outflow_m3s", "travel_hours"}
    plant = replace(plant, **spec.model_dump(include=keys, exclude_none=True))
    if spec.volume_min_hm3 is not None:
        plant = replace(plant, volume_min_hm3=min(plant.volume_min_hm3, spec.volume_min_hm3))
    if spec.volume_max_hm3 is not None:
        plant = replace(plant, volume_max_hm3=max(plant.volume_max_hm3, spec.volume_max_hm3))
    if plant.initial_volume_hm3 is None and plant.volume_min_hm3 == plant.volume_max_hm3:
        plant = replace(plant, initial_volume_hm3=plant.volume_max_hm3)
    volume = plant.initial_volume_hm3
    if volume is not None and not plant.volume_min_hm3 <= volume <= plant.volume_max_hm3:
        raise StudyError(
            f"initial_volume_hm3 = {volume:g} lies outside the reservoir of plant {plant.label}, "
            f"which holds {plant.volume_min_hm3:g} to {plant.volume_max_hm3:g} hm³",
            ("plant", plant.plant, "initial_volume_hm3"),
        )
    return with_study(plant, spec, all_units)


def _plain(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text.casefold())
    return " ".join("".join(c for c in letters if not unicodedata.combining(c)).split())
