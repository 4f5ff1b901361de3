"""The hydro side of DECOMP's `dadger`, as it stands in the study's first week."""

from collections import Counter
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta

from tailrace.aliases import Row
from tailrace.errors import InputError
from tailrace.transforms.readers.base import File
from tailrace.transforms.readers.cepel.cadastre import Entry, placed_rows
from tailrace.transforms.readers.cepel.overrides import override
from tailrace.transforms.readers.cepel.records import MONTHS, Record, brasilia, records_by_kind


@dataclass(frozen=True)
class Dadger:
    start: datetime
    entries: list[Entry]
    plants: list[Row]
    lateral_flows: list[Row]
    ignored: Counter[str]


def read_dadger(file: File, cadastre: dict[int, Entry]) -> Dadger:
    """Applies the deck's overrides to `cadastre`."""
    by_kind = records_by_kind(file, 2)
    for kind, what in (("DT", "start date"), ("UH", "hydro plants")):
        if kind not in by_kind:
            raise InputError(f"{file.path}: there are no {kind} records, so no {what}")

    day = _date(by_kind.pop("DT")[0])
    # An operating week belongs to the month in which it ends.
    month = MONTHS[(day + timedelta(days=6)).month - 1]
    ignored: Counter[str] = Counter()
    for record in by_kind.pop("AC", []):
        entry = cadastre.get(record.integer(5, 7, "plant"))
        if record.text(70, 72).upper() not in ("", month) or record.text(74, 75) not in ("", "1"):
            ignored["AC of a later week"] += 1
        elif entry is None or not _override(entry, record):
            ignored[f"AC {record.text(10, 15)}"] += 1

    listed = {}
    for record in by_kind.pop("UH"):
        if (code := record.integer(5, 7, "plant")) not in cadastre and record.text(10, 11):
            raise record.error(f"plant {code} is not in the cadastre")
        # A plant in no reservoir group is there only to match NEWAVE's configuration.
        if record.text(10, 11):
            listed[code] = record, record.optional(15, 24, "initial volume") or 0.0

    entries = [cadastre[code] for code in listed]
    laterals = [
        row
        for kind in ("VL", "VU", "VA")
        for record in by_kind.pop(kind, [])
        for row in _lateral(record, entries, ignored)
    ]
    ignored.update({kind: len(rest) for kind, rest in by_kind.items()})
    return Dadger(brasilia(day, 0), entries, placed_rows(cadastre, listed), laterals, ignored)


def _date(record: Record) -> date:
    day, month = record.integer(5, 6, "day"), record.integer(10, 11, "month")
    try:
        return date(record.integer(15, 18, "year"), month, day)
    except ValueError as error:
        raise record.error(f"{record.text(5, 18)!r} is not a date") from error


def _override(entry: Entry, record: Record) -> bool:
    """As in DESSEM, except that coefficients count from 1 and a date follows the values."""
    kind, words = record.text(10, 15).upper(), [*record.text(16, 69).split(), "", ""]
    if kind == "NUMPOS":
        entry.station = record.to_bounded(words[0], "the station of NUMPOS", 0, 600)
    elif kind == "COTVOL":
        term = record.to_bounded(words[0], "the coefficient of COTVOL", 1, 5)
        entry.forebay[term - 1] = record.to_number(words[1], "the value of COTVOL")
    else:
        return kind != "COTVAZ" and override(entry, replace(record, content=record.content[:69]))
    return True


def _lateral(record: Record, entries: list[Entry], ignored: Counter[str]) -> list[Row]:
    """VL weighs the plant's turbined flow, VU another's outflow, and VA a station's inflow."""
    kind, words = record.text(1, 2).upper(), [*record.content[2:].split(), "", "", ""]
    codes = {entry.code: entry.code for entry in entries}
    code = record.to_integer(words.pop(0), "plant")
    if kind == "VL":
        site, row = code, {"kind": "turbined", "factor": record.to_number(words[0], "factor")}
    else:
        sites = codes if kind == "VU" else {entry.station: entry.code for entry in entries}
        site = sites.get(record.to_integer(words[0], "the influencing plant or station"), 0)
        flow = "outflow" if kind == "VU" else "inflow"
        row = {"kind": flow, "site": str(site), "factor": record.to_number(words[1], "factor")}
    if code not in codes or not site:
        ignored[f"{kind} of a plant that is not in the deck"] += 1
        return []
    return [record.origin | {"plant": str(code)} | row]
