"""`dadvaz.dat`: a DESSEM deck's start and its inflows."""

from collections import defaultdict
from datetime import date, datetime
from itertools import dropwhile, takewhile

from tailrace.aliases import Row
from tailrace.errors import InputError
from tailrace.transforms.readers.base import File
from tailrace.transforms.readers.cepel.records import (
    Calendar,
    Record,
    Span,
    brasilia,
    overlay,
    records,
)

INCREMENTAL, NATURAL, REGULATED = 1, 2, 3


def read_start(file: File) -> datetime:
    record = next(iter(_after_ruler(file, "XX  XX  XX  XXXX")), None)
    if record is None:
        raise InputError(f"{file.path}: the study's date is missing from the header")
    hour = record.integer(1, 2, "hour")
    day, month = record.integer(5, 6, "day"), record.integer(9, 10, "month")
    year = record.integer(13, 16, "year")
    try:
        if year < 1900 or not 0 <= hour < 24:
            raise ValueError(year, hour)
        return brasilia(date(year, month, day), hour)
    except (ValueError, OverflowError):
        raise record.error(f"{record.text(1, 16)!r} is not an hour, day, month and year") from None


def read_inflows(
    file: File, calendar: Calendar, downstream: dict[str, str | None]
) -> tuple[list[Row], set[str]]:
    """Rows of `inflows` for the deck's plants, and the plants whose inflow is regulated.

    A regulated inflow already holds the releases from upstream. A natural one is made incremental.
    """
    layers: defaultdict[str, list[tuple[Span, Record]]] = defaultdict(list)
    kinds: dict[str, int] = {}
    body = _after_ruler(file, "XXX XXXXXXXXXXXX")
    for record in takewhile(lambda r: r.text(1, 4).upper() not in ("FIM", "9999"), body):
        plant, kind = str(record.integer(1, 3, "plant")), record.integer(20, 20, "kind of inflow")
        if kind not in (INCREMENTAL, NATURAL, REGULATED) or kinds.setdefault(plant, kind) != kind:
            raise record.error(f"plant {plant} needs one kind of inflow, 1, 2 or 3, throughout")
        layers[plant].append((calendar.span(record, 25), record))
    if absent := [plant for plant in downstream if plant not in layers]:
        raise InputError(f"{file.path}: plant {absent[0]} has no inflow; the file may be cut short")

    edges = sorted({e for ls in layers.values() for span, _ in ls for e in (span.start, span.end)})
    series = {plant: list(overlay(layers[plant])) for plant in downstream}

    def given(plant: str, when: datetime, asker: Record) -> float:
        for span, record in series[plant]:
            if span.start <= when < span.end:
                return record.number(45, 53, "inflow")
        raise asker.error(f"this natural inflow needs that of plant {plant}, which has a gap")

    def from_upstream(plant: str, when: datetime, asker: Record) -> float:
        return sum(
            given(above, when, asker)
            + (from_upstream(above, when, asker) if kinds[above] == INCREMENTAL else 0)
            for above, below in downstream.items()
            if below == plant
        )

    rows = []
    for plant, pieces in series.items():
        for span, record in pieces:
            cuts = [edge for edge in edges if span.start <= edge <= span.end]
            natural = kinds[plant] == NATURAL
            for part in map(Span, cuts, cuts[1:]) if natural else [span]:
                flow = record.number(45, 53, "inflow")
                flow -= from_upstream(plant, part.start, record) if natural else 0
                rows.append({**record.origin, "site": plant, **part.columns, "flow_m3s": flow})
    return rows, {plant for plant in downstream if kinds[plant] == REGULATED}


def _after_ruler(file: File, ruler: str) -> list[Record]:
    """The records below the header's line of X's that starts like `ruler`."""
    return list(dropwhile(lambda r: not r.content.upper().startswith(ruler), records(file)))[1:]
