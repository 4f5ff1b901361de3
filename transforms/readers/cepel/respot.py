"""Read DESSEM's `respot.dat` into `reserves`, and `areacont.dat` into `area_members`."""

from collections import defaultdict

from tailrace.transforms.readers.base import File
from tailrace.transforms.readers.cepel.builder import DeckBuilder
from tailrace.transforms.readers.cepel.records import Record, group_by, records, records_by_kind

END_MARKS = ("FIM", "9999")


def read_reserves(deck: DeckBuilder, roles: dict[str, File]) -> None:
    """Add each control area's spinning reserve (LM records) while its RP record is in force."""
    members = _members(deck, roles["areacont"]) if "areacont" in roles else {}
    kinds = records_by_kind(roles["respot"]).items() if "respot" in roles else ()
    by_kind = {kind: listed for kind, listed in kinds if kind not in END_MARKS}
    windows = group_by(by_kind.pop("RP", []), 5, 7, "area")
    for area, listed in group_by(by_kind.pop("LM", []), 5, 7, "area").items():
        # In `area_members`, an area with no rows would include every unit.
        if not members.get(area) or area not in windows:
            deck.ignore("respot", "LM of an area with no plants or no RP", len(listed))
            continue
        active = deck.calendar.timeline(windows[area], 10)
        for span, record in deck.calendar.timeline(listed, 10):
            for part in filter(None, (span.overlap(window) for window, _ in active)):
                reserve = record.number(26, 35, "reserve")
                deck.add("reserves", record, part, area=str(area), up_mw=reserve, soft=True)
        for (kind, member), record in members[area].items():
            deck.add("area_members", record, area=str(area), kind=kind, member=member)
    for kind, rest in by_kind.items():
        deck.ignore("respot", kind, len(rest))


def _members(deck: DeckBuilder, file: File) -> dict[int, dict[tuple[str, str], Record]]:
    members: defaultdict[int, dict[tuple[str, str], Record]] = defaultdict(dict)
    block = None
    for record in records(file):
        if (word := record.word(0).upper()) in ("AREA", "USINA", *END_MARKS):
            block = word
        elif block == "USINA":
            area, kind = record.integer(1, 3, "area"), record.text(8, 8).upper()
            code = record.integer(10, 12, "plant") if kind in ("H", "T") else None
            if kind == "H" and code in deck.hydro and not record.text(5, 6):
                members[area]["hydro", str(code)] = record
            elif kind == "T" and code in deck.thermal:
                members[area] |= {("thermal", unit): record for unit in deck.thermal[code]}
            else:
                deck.ignore("areacont", "USINA that is not a whole plant of the deck")
    return members
