"""The hydro side of `entdados.dat`: plants, initial volumes, travel times and maintenance."""

from collections import Counter
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import accumulate

from tailrace.aliases import Row
from tailrace.errors import InputError
from tailrace.transforms.readers.base import File
from tailrace.transforms.readers.cepel.cadastre import Entry, placed_rows
from tailrace.transforms.readers.cepel.overrides import override
from tailrace.transforms.readers.cepel.records import Calendar, Record, Span, records_by_kind

LONGEST_HORIZON_HOURS = 24 * 28


@dataclass(frozen=True)
class General:
    """`listed` holds each plant's UH record, and `rest` the records not read yet, by kind."""

    calendar: Calendar
    periods: list[Span]
    listed: dict[int, Record]
    rest: dict[str, list[Record]]
    entries: list[Entry]
    plants: list[Row]
    maintenance: list[Row]
    ignored: Counter[str]


def read_entdados(file: File, cadastre: dict[int, Entry], start: datetime) -> General:
    """Applies the deck's overrides to `cadastre`."""
    by_kind = records_by_kind(file)
    for kind, what in (("TM", "periods"), ("UH", "hydro plants")):
        if kind not in by_kind:
            raise InputError(f"{file.path}: there are no {kind} records, so no {what}")

    periods = _periods(by_kind.pop("TM"), start)
    calendar = Calendar(Span(start, periods[-1].end))
    ignored: Counter[str] = Counter()
    for record in by_kind.pop("AC", []):
        entry = cadastre.get(record.integer(5, 7, "plant"))
        if entry is None or not override(entry, record):
            by_kind[f"AC {record.text(10, 15).upper()}"].append(record)

    listed = _listed(by_kind.pop("UH"), cadastre)
    initial = {code: (uh, uh.number(30, 39, "initial volume")) for code, uh in listed.items()}
    plants = {int(row["plant"]): row for row in placed_rows(cadastre, initial)}
    for record in by_kind.pop("TVIAG", []):
        plant = plants.get(record.integer(7, 9, "plant"))
        to_plant = record.text(15, 15).upper() == "H"
        if plant and to_plant and plant["downstream"] == str(record.integer(11, 13, "next plant")):
            plant["travel_hours"] = record.number(20, 22, "travel time")
        else:
            ignored["TVIAG to a river section or off the cascade"] += 1

    entries = [cadastre[code] for code in listed]
    units = {(row["plant"], row["unit"]) for entry in entries for row in entry.unit_rows()}
    maintenance = []
    for record in by_kind.pop("MH", []):
        outage = _outage(record, calendar)
        if (outage["plant"], outage["unit"]) not in units:
            ignored["MH of a unit that the cadastre lacks"] += 1
        elif outage["hours"] and not record.optional(31, 31, "availability"):
            maintenance.append(outage)

    rows = list(plants.values())
    return General(calendar, periods, listed, dict(by_kind), entries, rows, maintenance, ignored)


def _periods(listed: list[Record], start: datetime) -> list[Span]:
    hours = [record.optional(20, 24, "duration") or 1.0 for record in listed]
    if min(hours) < 0:
        raise listed[hours.index(min(hours))].error("the period's duration is negative")
    if sum(hours) > LONGEST_HORIZON_HOURS:
        raise listed[-1].error(f"the periods add up to {sum(hours):g} hours")
    edges = [start + timedelta(hours=elapsed) for elapsed in accumulate(hours, initial=0.0)]
    return list(map(Span, edges, edges[1:]))


def _listed(plants: list[Record], cadastre: dict[int, Entry]) -> dict[int, Record]:
    listed: dict[int, Record] = {}
    for record in plants:
        code = record.integer(5, 7, "plant")
        if code not in cadastre:
            raise record.error(f"plant {code} is not in the cadastre")
        if code in listed:
            raise record.error(f"plant {code} is already on line {listed[code].line}")
        listed[code] = record
    return listed


def _outage(record: Record, calendar: Calendar) -> Row:
    return {
        **record.origin,
        "plant": str(record.integer(5, 7, "plant")),
        "unit": f"{record.integer(10, 11, 'set')}-{record.integer(13, 14, 'unit')}",
        **calendar.span(record, 15).columns,
    }
