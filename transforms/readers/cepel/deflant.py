"""`deflant.dat`: the releases before a DESSEM deck's start."""

from collections import Counter, defaultdict
from collections.abc import Container
from datetime import datetime, timedelta

from tailrace.aliases import Row
from tailrace.transforms.readers.base import File
from tailrace.transforms.readers.cepel.records import Calendar, Record, Span, overlay, records

# Day numbers are read as the latest that are not after the start, for up to four weeks.
LOOK_BACK = timedelta(days=27)


def read_deflant(
    file: File, start: datetime, plants: Container[str]
) -> tuple[list[Row], Counter[str]]:
    """Rows of `releases`, and a count of the records left out."""
    calendar = Calendar(Span(start - LOOK_BACK, start))
    layers: defaultdict[str, list[tuple[Span, Record]]] = defaultdict(list)
    ignored: Counter[str] = Counter()
    for record in records(file):
        if record.text(1, 6).upper() != "DEFANT":
            raise record.error(f"{record.text(1, 6)!r} is not a DEFANT record")
        plant = str(record.integer(10, 12, "plant"))
        if plant in plants and record.text(20, 20).upper() == "H":
            layers[plant].append((calendar.span(record, 25), record))
        else:
            ignored["DEFANT to a river section or off the cascade"] += 1
    rows = [
        record.origin | span.columns | {"plant": plant, "flow_m3s": record.number(45, 54, "flow")}
        for plant, layer in layers.items()
        for span, record in overlay(layer)
    ]
    return rows, ignored
