"""Read NEWAVE's `confhd.dat`, which selects `plants`, and the horizon in `dger.dat` (`systems`)."""

import re
from dataclasses import dataclass
from datetime import date

from tailrace.errors import InputError
from tailrace.transforms.readers.base import File
from tailrace.transforms.readers.cepel.cadastre import Cadastre, with_plant_codes
from tailrace.transforms.readers.cepel.records import Record, first_lines, records
from tailrace.transforms.readers.cepel.spans import Span, brasilia_time

EXISTING, EXPANDING, UNBUILT, EXCLUDED = "EX", "EE", "NE", "NC"


@dataclass(frozen=True)
class ListedPlant:
    """A plant's line in `confhd.dat`. `modif.dat` applies to it only if it is `modified`."""

    record: Record
    initial_pct: float
    status: str
    modified: bool


def is_confhd(file: File) -> bool:
    return bool(re.search(r"(?i)NUM\s+NOME\s+POSTO\s+JUS", first_lines(file)))


def read_confhd(file: File, cadastre: Cadastre) -> dict[int, ListedPlant]:
    """Return the deck's plants, and set their stations and downstream plants in `cadastre`."""
    listed: dict[int, ListedPlant] = {}
    body = (r for r in records(file) if not re.match(r"(?i)\s*(NUM\s|XXX)", r.content))
    for code, record in with_plant_codes(body, 1, 5, cadastre):
        status = record.text(45, 46).upper()
        if status not in (EXISTING, EXPANDING, UNBUILT, EXCLUDED):
            raise record.error(f"the status (columns 45-46) {status!r} is not EX, EE, NE or NC")
        entry = cadastre[code]
        entry.station = record.integer(20, 23, "station")
        entry.downstream = record.integer(26, 29, "downstream plant")
        modified = bool(record.integer(50, 53, "flag for modif.dat"))
        initial_pct = record.number(36, 41, "initial volume")
        listed[code] = ListedPlant(record, initial_pct, status, modified)

    for code, plant in listed.items():
        if (below := cadastre[code].downstream) and below not in listed:
            raise plant.record.error(
                f"plant {code} flows into {below}, which is not listed; the file may be cut short"
            )
    if not listed:
        raise InputError(f"{file.path}: no plant is listed")
    return {code: plant for code, plant in listed.items() if plant.status != EXCLUDED}


def is_dger(file: File) -> bool:
    return bool(re.search(r"(?im)^ANO INICIO DO ESTUDO", first_lines(file)))


def read_dger(file: File) -> tuple[Span, int | None]:
    """Return the study's horizon, and the first year of the flow history if it is given."""
    lines = {record.text(1, 21).upper(): record for record in records(file)}

    def value(label: str, minimum: int, maximum: int) -> int:
        record = next((record for text, record in lines.items() if label in text), None)
        if record is None:
            raise InputError(f"{file.path}: the line '{label}' is missing")
        return record.to_bounded(record.text(22, 25), f"{label} (columns 22-25)", minimum, maximum)

    year, month = value("ANO INICIO DO EST", 1900, 2199), value("MES INICIO DO EST", 1, 12)
    end = date(year + value("ANOS DO EST", 1, 100), 1, 1)
    history = "ANO INICIAL HIST"
    first_year = value(history, 1800, 2199) if any(history in text for text in lines) else None
    return Span(brasilia_time(date(year, month, 1)), brasilia_time(end)), first_year
