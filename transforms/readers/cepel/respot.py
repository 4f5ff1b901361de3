"""`respot.dat` and `areacont.dat`: the spinning reserve of each control area, and its members."""

from collections import defaultdict
from collections.abc import Mapping

from tailrace.transforms.readers.base import File
from tailrace.transforms.readers.cepel.case import Case
from tailrace.transforms.readers.cepel.records import Record, grouped, records, records_by_kind

ENDS = ("FIM", "9999")


def read_reserves(case: Case, roles: Mapping[str, File]) -> None:
    members = _members(case, roles["areacont"]) if "areacont" in roles else {}
    kinds = records_by_kind(roles["respot"]).items() if "respot" in roles else ()
    by_kind = {kind: listed for kind, listed in kinds if kind not in ENDS}
    windows = grouped(by_kind.pop("RP", []), 5, 7, "area")
    for area, listed in grouped(by_kind.pop("LM", []), 5, 7, "area").items():
        # In our tables an area with no members would have every unit.
        if not members.get(area) or area not in windows:
            case.skip("respot", "LM of an area with no plants or no RP", len(listed))
            continue
        active = case.calendar.holding(windows[area], 10)
        for span, record in case.calendar.holding(listed, 10):
            for part in filter(None, (span.shared(window) for window, _ in active)):
                reserve = record.number(26, 35, "reserve")
                case.add("reserves", record, part, area=str(area), up_mw=reserve, soft=True)
        for (kind, member), record in members[area].items():
            case.add("area_members", record, area=str(area), kind=kind, member=member)
    for kind, rest in by_kind.items():
        case.skip("respot", kind, len(rest))


def _members(case: Case, file: File) -> dict[int, dict[tuple[str, str], Record]]:
    members: defaultdict[int, dict[tuple[str, str], Record]] = defaultdict(dict)
    block = None
    for record in records(file):
        if (word := record.word(0).upper()) in ("AREA", "USINA", *ENDS):
            block = word
        elif block == "USINA":
            area, kind = record.integer(1, 3, "area"), record.text(8, 8).upper()
            code = record.integer(10, 12, "plant") if kind in ("H", "T") else None
            if kind == "H" and code in case.general.listed and not record.text(5, 6):
                members[area]["hydro", str(code)] = record
            elif kind == "T" and code in case.thermal:
                members[area] |= {("thermal", unit): record for unit in case.thermal[code]}
            else:
                case.skip("areacont", "USINA that is not a whole plant of the deck")
    return members
