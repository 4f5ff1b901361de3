"""The notes that name the rules of hydro units which a study's model leaves out."""

from collections.abc import Callable, Iterable, Sequence

from tailrace.transforms.curves.physics import Plant, Unit

# Each rule's name in a note, with a function that is truthy if a unit has the rule.
UNIT_RULES: dict[str, Callable[[Unit], object]] = {
    "minimum power": lambda unit: unit.power_min_mw,
    "minimum flow": lambda unit: unit.flow_min_m3s,
    "start and stop costs": lambda unit: unit.start_cost or unit.stop_cost,
    "limits on starts": lambda unit: unit.max_starts is not None,
    "minimum up times": lambda unit: unit.rules.min_up_hours,
    "minimum down times": lambda unit: unit.rules.min_down_hours,
    "forbidden zones": lambda unit: unit.rules.forbidden_mw,
    "water for starts": lambda unit: unit.rules.start_water_hm3,
    "idle states": lambda unit: unit.rules.modes,
}


def ignored_rule_notes(plants: Sequence[Plant], rules: Iterable[str], reason: str) -> list[str]:
    """Return a note for each of these `UNIT_RULES` that a unit has. `reason` begins the note."""
    notes = []
    for rule in rules:
        if labels := [p.label for p in plants if any(map(UNIT_RULES[rule], p.units))]:
            notes.append(f"{reason}, so the plan ignores the {rule} of: {', '.join(labels)}.")
    return notes
