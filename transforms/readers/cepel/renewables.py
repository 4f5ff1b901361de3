"""Wind, solar and small plants: `renovaveis.dat`, the PQ records, or failing those, `pdo_sist`."""

import re
from collections import defaultdict
from collections.abc import Mapping
from zoneinfo import ZoneInfo

import numpy as np

from tailrace.errors import InputError
from tailrace.transforms.readers.base import BRASILIA, File
from tailrace.transforms.readers.cepel.case import Case
from tailrace.transforms.readers.cepel.records import (
    Record,
    Span,
    cut,
    grouped,
    overlay,
    records,
    top,
)

# ONS ends each plant's name with its type.
KINDS = {"UEE": "wind", "EOL": "wind", "UFV": "solar"}
REPORTED = ("grenova", "gfixbar")
Output = list[tuple[Span, Record, float]]


def read_renewables(case: Case, roles: Mapping[str, File]) -> None:
    if not case.submarkets:
        return
    if "renovaveis" in roles:
        _forecasts(case, roles["renovaveis"])
    elif "pdo_sist" in roles:
        _reported(case, roles["pdo_sist"])

    small: defaultdict[str, Output] = defaultdict(list)
    for listed in grouped(case.take("PQ"), 5, 7, "plant").values():
        for span, record in case.calendar.holding(listed, 25):
            if record.integer(20, 24, "submarket") in case.submarkets:
                power = record.number(41, 50, "generation")
                small[case.bus(record, 20, 24)].append((span, record, power))
            else:
                case.skip("entdados", "PQ at a bus of the grid")
    for bus, output in small.items():
        _add_sum(case, f"{bus}-small", bus, "other", output, curtailable=False)


def _forecasts(case: Case, file: File) -> None:
    """Thousands of plants become one for each submarket, kind and right to curtail."""
    by_kind: dict[str, dict[int, list[Record]]] = {}
    for record in records(file):
        of_kind = by_kind.setdefault(record.field(0).upper(), {})
        of_kind.setdefault(record.to_integer(record.field(1), "plant"), []).append(record)
    plants, zones = by_kind.pop("EOLICA", {}), by_kind.pop("EOLICASUBM", {})

    groups: defaultdict[tuple[str, str, bool], Output] = defaultdict(list)
    for code, listed in by_kind.pop("EOLICA-GERACAO", {}).items():
        if code not in plants or code not in zones:
            raise listed[0].error(f"plant {code} needs an EOLICA and an EOLICASUBM record")
        plant, zone = plants[code][-1], zones[code][-1]
        if (bus := zone.field(2).upper()) not in case.submarkets.values():
            raise zone.error(f"submarket {bus!r} has no SIST record")
        most = plant.to_number(plant.field(3), "capacity") if plant.field(3) else np.inf
        if plant.field(4) and plant.to_number(plant.field(4), "capacity factor") != 1:
            case.skip("renovaveis", "EOLICA's capacity factor")
        kind = KINDS.get(plant.field(2)[-3:].upper(), "other")
        spans = (case.calendar.span_of(r, [r.field(at) for at in range(2, 8)]) for r in listed)
        groups[bus, kind, plant.field(5) == "1"] += [
            (span, record, min(record.to_number(record.field(8), "generation"), most))
            for span, record in overlay(zip(spans, listed, strict=True))
        ]
    for (bus, kind, curtailable), output in groups.items():
        unit = f"{bus}-{kind}" + ("" if curtailable else "-fixed")
        _add_sum(case, unit, bus, kind, output, curtailable)
    for kind, rest in by_kind.items():
        case.skip("renovaveis", kind, sum(map(len, rest.values())))


def _add_sum(case: Case, unit: str, bus: str, kind: str, output: Output, curtailable: bool) -> None:
    horizon = case.calendar.horizon
    pieces = cut(horizon, (span for span, _, _ in output))
    place = {piece.start: index for index, piece in enumerate(pieces)} | {horizon.end: len(pieces)}
    total_mw = np.zeros(len(pieces))
    for span, record, power in output:
        if power < 0:
            raise record.error(f"generation {power:g} is negative")
        if part := span.shared(horizon):
            total_mw[place[part.start] : place[part.end]] += power
    for span, power in zip(pieces, total_mw.round(6).tolist(), strict=True) if output else ():
        powers = {"available_mw": power, "must_take_mw": 0.0 if curtailable else power}
        case.add("renewables", output[0][1], span, unit=unit, bus=bus, kind=kind, **powers)


def _reported(case: Case, file: File) -> None:
    """What DESSEM's own run took, after its curtailment."""
    periods = case.general.periods
    day = f"{periods[0].start.astimezone(ZoneInfo(BRASILIA)):%d/%m/%Y}"
    if (dated := re.search(r"Data do Caso: *(\d\d/\d\d/\d{4})", top(file))) and dated[1] != day:
        raise InputError(f"{file.path}: this report is of {dated[1]}, and the deck of {day}")

    columns: dict[str, int] = {}
    zones: defaultdict[str, Output] = defaultdict(list)
    for record in records(file):
        if not record.field(0).isdecimal():  # the names are spread over two rows
            columns |= {name.strip().lower(): n for n, name in enumerate(record.content.split(";"))}
        elif columns.keys() >= {"sist", *REPORTED}:
            span = periods[record.to_bounded(record.field(0), "period", 1, len(periods)) - 1]
            power = sum(record.to_number(record.field(columns[name]), name) for name in REPORTED)
            zones[record.field(columns["sist"]).upper()].append((span, record, power))
    for bus in case.submarkets.values():
        if [span for span, _, _ in zones[bus]] != periods:
            raise InputError(
                f"{file.path}: it must give Grenova for {bus} in each of the deck's "
                f"{len(periods)} periods; the file may be cut short"
            )
        if any(power for _, _, power in zones[bus]):
            _add_sum(case, f"{bus}-reported", bus, "other", zones[bus], curtailable=True)
