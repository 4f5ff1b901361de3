"""`confhd.dat` and `dger.dat`: the plants of a NEWAVE deck, and its dates."""

import re
from dataclasses import dataclass
from datetime import date

from tailrace.errors import InputError
from tailrace.transforms.readers.base import File
from tailrace.transforms.readers.cepel.cadastre import Entry
from tailrace.transforms.readers.cepel.records import Record, Span, brasilia, records, top

EXISTING, EXPANDING, UNBUILT, LEFT_OUT = "EX", "EE", "NE", "NC"


@dataclass(frozen=True)
class Configured:
    record: Record
    initial_pct: float
    status: str
    modified: bool


def is_confhd(file: File) -> bool:
    return bool(re.search(r"(?i)NUM\s+NOME\s+POSTO\s+JUS", top(file)))


def read_confhd(file: File, cadastre: dict[int, Entry]) -> dict[int, Configured]:
    """The deck's plants. Sets their stations and downstream plants in `cadastre`."""
    listed: dict[int, Configured] = {}
    for record in records(file):
        if re.match(r"(?i)\s*(NUM\s|XXX)", record.content):
            continue
        code = record.integer(1, 5, "plant")
        if code not in cadastre:
            raise record.error(f"plant {code} is not in the cadastre")
        if code in listed:
            raise record.error(f"plant {code} is already on line {listed[code].record.line}")
        status = record.text(45, 46).upper()
        if status not in (EXISTING, EXPANDING, UNBUILT, LEFT_OUT):
            raise record.error(f"the status (columns 45-46) {status!r} is not EX, EE, NE or NC")
        entry = cadastre[code]
        entry.station = record.integer(20, 23, "station")
        entry.downstream = record.integer(26, 29, "downstream plant")
        modified = bool(record.integer(50, 53, "flag for modif.dat"))
        listed[code] = Configured(record, record.number(36, 41, "initial volume"), status, modified)

    for code, plant in listed.items():
        if (below := cadastre[code].downstream) and below not in listed:
            raise plant.record.error(
                f"plant {code} flows into {below}, which is not listed; the file may be cut short"
            )
    if not listed:
        raise InputError(f"{file.path}: no plant is listed")
    return {code: plant for code, plant in listed.items() if plant.status != LEFT_OUT}


def is_dger(file: File) -> bool:
    return bool(re.search(r"(?im)^ANO INICIO DO ESTUDO", top(file)))


def read_dger(file: File) -> tuple[Span, int | None]:
    """The study's horizon, and the first year of the history of flows if it is given."""
    lines = {record.text(1, 21).upper(): record for record in records(file)}

    def value(label: str, least: int, most: int) -> int:
        record = next((record for text, record in lines.items() if label in text), None)
        if record is None:
            raise InputError(f"{file.path}: the line '{label}' is missing")
        number = record.integer(22, 25, label)
        if not least <= number <= most:
            raise record.error(f"{label} must be {least} to {most}, not {number}")
        return number

    year, month = value("ANO INICIO DO EST", 1900, 2199), value("MES INICIO DO EST", 1, 12)
    end = date(year + value("ANOS DO EST", 1, 100), 1, 1)
    history = "ANO INICIAL HIST"
    first_year = value(history, 1800, 2199) if any(history in text for text in lines) else None
    return Span(brasilia(date(year, month, 1), 0), brasilia(end, 0)), first_year
