"""Read DESSEM's `deflant.dat`, the outflows before the start, into `releases`."""

from collections import defaultdict
from datetime import timedelta

from tailrace.transforms.readers.base import File
from tailrace.transforms.readers.cepel.builder import DeckBuilder
from tailrace.transforms.readers.cepel.records import records
from tailrace.transforms.readers.cepel.spans import Calendar, Span, overlay

# Records give a day but no month. No day number repeats in these days before the start.
LOOK_BACK = timedelta(days=27)


def read_deflant(deck: DeckBuilder, file: File) -> None:
    start = deck.calendar.horizon.start
    calendar = Calendar(Span(start - LOOK_BACK, start))
    layers = defaultdict(list)
    for record in records(file):
        if record.text(1, 6).upper() != "DEFANT":
            raise record.error(f"{record.text(1, 6)!r} is not a DEFANT record")
        code = record.integer(10, 12, "plant")
        if code in deck.hydro and record.text(20, 20).upper() == "H":
            layers[str(code)].append((calendar.span(record, 25), record))
        else:
            deck.ignore("deflant", "DEFANT to a river section or off the cascade")
    for plant, of_plant in layers.items():
        for span, record in overlay(of_plant):
            deck.add("releases", record, span, plant=plant, flow_m3s=record.number(45, 54, "flow"))
    # The file lists all the water in transit, so a plant that it leaves out has none.
    with_releases = {row["plant"] for row in deck.rows["releases"]}
    for row in deck.plants:
        if row.get("travel_hours") and row["plant"] not in with_releases:
            row["initial_outflow_m3s"] = 0.0
