"""A system's plants as a study changes them."""

import unicodedata
from collections.abc import Mapping
from dataclasses import replace
from difflib import get_close_matches

from tailrace.errors import StudyError
from tailrace.models.setup.spec import CascadeStudy, PlantSpec, UnitsSpec
from tailrace.models.setup.units import with_study
from tailrace.transforms.curves.physics import Plant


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


def specs_by_id(plants: Mapping[str, Plant], study: CascadeStudy) -> dict[str, PlantSpec]:
    """Each plant's `[plant.ID]` table, empty where the study has none."""
    given: dict[str, PlantSpec] = {}
    for word, spec in study.plant.items():
        name = find_plant(plants, word, study.system, ("plant", word))
        if name in given:
            raise StudyError(f"plant {plants[name].label} has two [plant] tables", ("plant", word))
        given[name] = spec
    return dict.fromkeys(plants, PlantSpec()) | given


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
