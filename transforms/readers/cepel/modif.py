"""`modif.dat`: a NEWAVE deck's changes to the cadastre, and its limits by month."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping
from datetime import date

from tailrace.aliases import Row
from tailrace.transforms.readers.base import File
from tailrace.transforms.readers.cepel.cadastre import MAX_UNITS, Entry
from tailrace.transforms.readers.cepel.records import Record, Span, brasilia, overlay, records, top

VOLUMES = {"VOLMIN": "volume_min_hm3", "VOLMAX": "volume_max_hm3"}
NUMBERS = {"PRODESP": "productivity", "PERDHIDR": "loss", "VAZMIN": "outflow_min_m3s"}
# Each holds from its month until the plant's next record of the same kind.
MONTHLY = {
    "VMINT": ("volume_hm3", "lower"),
    "VMAXT": ("volume_hm3", "upper"),
    "VAZMINT": ("outflow_m3s", "lower"),
    "VAZMAXT": ("outflow_m3s", "upper"),
    "TURBMINT": ("turbined_m3s", "lower"),
    "TURBMAXT": ("turbined_m3s", "upper"),
}


def is_modif(file: File) -> bool:
    return bool(re.search(r"(?im)^\s*P\.CHAVE|^ *X+ +X+\s*\n *USINA +\d", top(file)))


def read_modif(
    file: File, entries: Mapping[int, Entry], horizon: Span | None
) -> tuple[list[Row], Counter[str]]:
    """Changes `entries`. Gives rows of `limits`, all soft, and a count of the records left out."""
    monthly: defaultdict[tuple[int, str], list[Record]] = defaultdict(list)
    ignored: Counter[str] = Counter()
    code = None
    for record in records(file):
        kind = record.word(0).upper()
        if kind == "USINA":
            code = record.to_integer(record.word(1), "plant")
        elif code is None or not record.text(1, 10):
            continue  # The header, or a comment, which has no keyword.
        elif code not in entries:
            ignored["records of a plant that confhd.dat leaves out or unchanged"] += 1
        elif kind in MONTHLY and horizon and record.word(2).upper() not in ("PRE", "POS"):
            monthly[code, kind].append(record)
        elif not _change(entries[code], kind, record):
            ignored[kind] += 1
    limits = [
        row
        for (code, kind), changes in monthly.items()
        if horizon
        for row in _limits(entries[code], kind, changes, horizon)
    ]
    return limits, ignored


def _change(entry: Entry, kind: str, record: Record) -> bool:
    """Apply one record. False if it changes something that we do not model."""

    def number(position: int) -> float:
        return record.to_number(record.word(position), f"the value of {kind}")

    def within(position: int, what: str, first: int, last: int) -> int:
        return record.to_bounded(record.word(position), f"the {what} of {kind}", first, last)

    if kind in VOLUMES:
        setattr(entry, VOLUMES[kind], _volume(entry, record, 1))
    elif kind in NUMBERS:
        setattr(entry, NUMBERS[kind], number(1))
    elif kind == "NUMCNJ":
        entry.set_count = within(1, "number of sets", 0, 5)
    elif kind == "NUMMAQ":
        entry.sets[within(2, "set", 1, 5) - 1].units = within(1, "number of units", 0, MAX_UNITS)
    elif kind in ("POTEF", "POTEFE"):
        entry.sets[within(2, "set", 1, 5) - 1].power_mw = number(1)
    elif kind == "VOLCOTA":
        entry.forebay = [number(position) for position in range(1, 6)]
    else:
        return False
    return True


def _volume(entry: Entry, record: Record, position: int) -> float:
    value = record.to_number(record.word(position), "the volume")
    unit = record.word(position + 1).strip("'\"").lower()
    if unit not in ("h", "%"):
        raise record.error("a volume must be followed by its unit, 'h' or '%'")
    return value if unit == "h" else entry.volume_at(value)


def _limits(entry: Entry, kind: str, changes: list[Record], horizon: Span) -> list[Row]:
    quantity, side = MONTHLY[kind]
    layers: list[tuple[Span, Row]] = []
    if kind == "VAZMINT" and entry.outflow_min_m3s is not None:
        # The undated minimum holds only until the first dated one.
        layers.append((horizon, changes[0].origin | {side: entry.outflow_min_m3s}))
        entry.outflow_min_m3s = None
    for record in changes:
        month = record.to_bounded(record.word(1), "the month", 1, 12)
        year = record.to_bounded(record.word(2), "the year", 1900, 2199)
        start = min(max(brasilia(date(year, month, 1), 0), horizon.start), horizon.end)
        if quantity == "volume_hm3":
            value = _volume(entry, record, 3)
        else:
            value = record.to_number(record.word(3), f"the value of {kind}")
        layers.append((Span(start, horizon.end), record.origin | {side: value}))
    common = {"plant": str(entry.code), "quantity": quantity, "soft": True}
    return [common | span.columns | row for span, row in overlay(layers)]
