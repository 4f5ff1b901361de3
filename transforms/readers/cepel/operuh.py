"""Read DESSEM's `operuh.dat` into `limits` (on water) and `power_limits` (on generation)."""

from collections import defaultdict
from collections.abc import Iterator

from tailrace.transforms.readers.base import File
from tailrace.transforms.readers.cepel.builder import Bounds, DeckBuilder, Term
from tailrace.transforms.readers.cepel.records import Record, records
from tailrace.transforms.readers.cepel.spans import Calendar, Span, overlay

# The file's codes for variables, and the quantity that a limit or a ramp on each one becomes.
GENERATION, PUMPED = 7, 8
LIMITED = {
    1: "forebay_m",
    2: "volume_hm3",
    3: "turbined_m3s",
    4: "spilled_m3s",
    5: "diverted_m3s",
    6: "outflow_m3s",
    PUMPED: "pumped_m3s",
}
RAMPED = {1: "forebay_ramp_m_per_h", 3: "turbined_ramp_m3s_per_h", 6: "outflow_ramp_m3s_per_h"}
# One constraint's records by kind: REST (header), ELEM (terms), LIM (limits) and VAR (ramps).
Parts = dict[str, list[Record]]


def read_operuh(deck: DeckBuilder, file: File, pumps: dict[int, str]) -> None:
    """Add the constraints as soft limits. `pumps` gives the plant that each pump draws from."""
    constraints: defaultdict[int, Parts] = defaultdict(lambda: defaultdict(list))
    for record in records(file):
        kind = record.text(8, 13).upper()
        if kind in ("REST", "ELEM", "LIM", "VAR"):
            constraints[record.integer(15, 19, "constraint")][kind].append(record)
        elif record.text(1, 6).upper() != "FIM":
            deck.ignore("operuh", record.text(1, 13))

    for code, parts in constraints.items():
        if reason := _why_unsupported(deck, parts, pumps):
            deck.ignore("operuh", f"REST {reason}")
        elif _variable(parts["ELEM"][0]) == GENERATION:
            _add_generation_limit(deck, code, parts)
        else:
            _add_water_limit(deck, parts, pumps)


def _variable(element: Record) -> int:
    return element.integer(41, 42, "variable")


def _plant(element: Record) -> int:
    return element.integer(21, 23, "plant")


def _factor(element: Record) -> float:
    factor = element.optional(44, 48, "coefficient")
    return 1.0 if factor is None else factor


def _why_unsupported(deck: DeckBuilder, parts: Parts, pumps: dict[int, str]) -> str | None:
    if len(parts["REST"]) != 1 or not parts["ELEM"]:
        return "that is incomplete"
    header, elements = parts["REST"][0], parts["ELEM"]
    variables = set(map(_variable, elements))
    if header.text(24, 24) or header.text(52, 60):
        return "on a mean or over a window"
    if variables == {GENERATION}:
        if parts["VAR"]:
            return "on a ramp of generation"
    elif len(elements) > 1 or _factor(elements[0]) != 1:
        return "on a weighted sum of flows"
    elif not variables <= (RAMPED if parts["VAR"] else LIMITED).keys():
        return "on an inflow, or on a ramp of volume, spill or a channel"
    if any(record.text(38, 57) for record in parts["VAR"]):
        return "on a ramp in percent"
    if not set(map(_plant, elements)) <= (pumps if PUMPED in variables else deck.hydro).keys():
        return "of a plant outside the deck"
    if PUMPED in variables and list(pumps.values()).count(pumps[_plant(elements[0])]) > 1:
        return "on one of a reservoir's several pumps"
    return None


def _bounds(parts: Parts, calendar: Calendar) -> Iterator[tuple[Record, Span, str, float]]:
    """Yield (record, interval, side, value). A blank side leaves the earlier value in force."""
    ramp = bool(parts["VAR"])
    for side, first in (("lower", 58), ("upper", 68)) if ramp else (("lower", 39), ("upper", 49)):
        layers = (
            (calendar.span(record, 20 if ramp else 21), (record, value))
            for record in parts["VAR" if ramp else "LIM"]
            if (value := record.optional(first, first + 9, f"{side} limit")) is not None
        )
        for span, (record, value) in overlay(layers):
            yield record, span, side, -value if ramp and side == "lower" else value


def _add_generation_limit(deck: DeckBuilder, code: int, parts: Parts) -> None:
    terms: defaultdict[Term, float] = defaultdict(float)
    for element in parts["ELEM"]:
        terms[Term("hydro", str(_plant(element)))] += _factor(element)
    pieces = (
        Bounds(record, span, *((value, None) if side == "lower" else (None, value)))
        for record, span, side, value in _bounds(parts, deck.calendar)
    )
    deck.add_power_limit(f"OPERUH {code}", terms, pieces)


def _add_water_limit(deck: DeckBuilder, parts: Parts, pumps: dict[int, str]) -> None:
    element = parts["ELEM"][0]
    quantity = (RAMPED if parts["VAR"] else LIMITED)[_variable(element)]
    plant = pumps[_plant(element)] if quantity == "pumped_m3s" else str(_plant(element))
    entry = deck.hydro[int(plant)]
    flow_ramp = quantity.endswith("m3s_per_h")
    initial = parts["REST"][0].optional(41, 50, "initial value") if flow_ramp else None
    row = {"plant": plant, "quantity": quantity, "initial_m3s": initial}
    for record, span, side, value in _bounds(parts, deck.calendar):
        # Volumes are given in % of the useful volume.
        limit = {side: entry.volume_at(value) if quantity == "volume_hm3" else value, "soft": True}
        deck.add("limits", record, span, **row, **limit)
