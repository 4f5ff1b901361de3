"""`operuh.dat`: a DESSEM deck's operating limits, where each bounds one quantity of one plant."""

from collections import Counter, defaultdict
from collections.abc import Iterator

from tailrace.transforms.readers.base import File
from tailrace.transforms.readers.cepel.cadastre import Entry
from tailrace.transforms.readers.cepel.records import Calendar, Record, Row, overlay, records

LIMITED = {1: "forebay_m", 2: "volume_hm3", 3: "turbined_m3s", 4: "spilled_m3s", 6: "outflow_m3s"}
RAMPED = {3: "turbined_ramp_m3s_per_h", 6: "outflow_ramp_m3s_per_h"}


def read_operuh(
    file: File, calendar: Calendar, entries: dict[int, Entry]
) -> tuple[list[Row], Counter[str]]:
    """Rows of `limits`, all soft, and a count of the restrictions left out."""
    restrictions: defaultdict[int, defaultdict[str, list[Record]]] = defaultdict(
        lambda: defaultdict(list)
    )
    ignored: Counter[str] = Counter()
    for record in records(file):
        kind = record.text(8, 13).upper()
        if kind in ("REST", "ELEM", "LIM", "VAR"):
            restrictions[record.integer(15, 19, "restriction")][kind].append(record)
        elif record.text(1, 6).upper() != "FIM":
            ignored[record.text(1, 13)] += 1

    rows: list[Row] = []
    for parts in restrictions.values():
        if reason := _unsupported(parts, entries):
            ignored[f"REST {reason}"] += 1
        else:
            rows.extend(_limits(parts, calendar, entries))
    return rows, ignored


def _unsupported(parts: dict[str, list[Record]], entries: dict[int, Entry]) -> str | None:
    if len(parts["REST"]) != 1 or not parts["ELEM"]:
        return "that is incomplete"
    header, element = parts["REST"][0], parts["ELEM"][0]
    if len(parts["ELEM"]) > 1 or element.optional(44, 48, "coefficient") not in (1, None):
        return "on a weighted sum"
    if header.text(24, 24) or header.text(52, 60):
        return "on a mean or over a window"
    if element.integer(41, 42, "variable") not in (RAMPED if parts["VAR"] else LIMITED):
        return "on a diversion, inflow, pump or level ramp"
    if any(record.text(38, 57) for record in parts["VAR"]):
        return "on a ramp in percent"
    if element.integer(21, 23, "plant") not in entries:
        return "of a plant outside the deck"
    return None


def _limits(
    parts: dict[str, list[Record]], calendar: Calendar, entries: dict[int, Entry]
) -> Iterator[Row]:
    element = parts["ELEM"][0]
    entry = entries[element.integer(21, 23, "plant")]
    variable = element.integer(41, 42, "variable")
    ramp = bool(parts["VAR"])
    quantity = (RAMPED if ramp else LIMITED)[variable]

    def bound(record: Record, side: str, first: int) -> float | None:
        value = record.optional(first, first + 9, f"{side} limit")
        if value is None:
            return None
        if quantity == "volume_hm3":  # given in % of the useful volume
            return entry.volume_at(value)
        return -value if ramp and side == "lower" else value

    # Each side is overlaid alone: a record that leaves one side blank does not lift it.
    for side, first in (("lower", 58), ("upper", 68)) if ramp else (("lower", 39), ("upper", 49)):
        layers = (
            (calendar.span(record, 20 if ramp else 21), (record, value))
            for record in parts["VAR" if ramp else "LIM"]
            if (value := bound(record, side, first)) is not None
        )
        for span, (record, value) in overlay(layers):
            yield {
                **record.origin,
                **span.columns,
                "plant": str(entry.code),
                "quantity": quantity,
                side: value,
                "initial_m3s": parts["REST"][0].optional(41, 50, "initial value") if ramp else None,
                "soft": True,
            }
