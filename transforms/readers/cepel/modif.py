"""Read NEWAVE's `modif.dat`: changes to the cadastre, and monthly rows of `limits`."""

import re
from collections import Counter, defaultdict
from datetime import date

from tailrace.aliases import Row
from tailrace.transforms.readers.base import File
from tailrace.transforms.readers.cepel.cadastre import MAX_UNITS, Cadastre, CadastreEntry
from tailrace.transforms.readers.cepel.overrides import Override
from tailrace.transforms.readers.cepel.records import first_lines, records
from tailrace.transforms.readers.cepel.spans import Span, brasilia_time, overlay

# The attribute of the cadastre that each keyword sets.
VOLUMES = {"VOLMIN": "volume_min_hm3", "VOLMAX": "volume_max_hm3"}
NUMBERS = {"PRODESP": "productivity", "PERDHIDR": "loss", "VAZMIN": "outflow_min_m3s"}
# Each of these limits applies from its month until the plant's next record of the same kind.
MONTHLY = {
    "VMINT": ("volume_hm3", "lower"),
    "VMAXT": ("volume_hm3", "upper"),
    "VAZMINT": ("outflow_m3s", "lower"),
    "VAZMAXT": ("outflow_m3s", "upper"),
    "TURBMINT": ("turbined_m3s", "lower"),
    "TURBMAXT": ("turbined_m3s", "upper"),
}


def is_modif(file: File) -> bool:
    return bool(re.search(r"(?im)^\s*P\.CHAVE|^ *X+ +X+\s*\n *USINA +\d", first_lines(file)))


def read_modif(
    file: File, entries: Cadastre, horizon: Span | None
) -> tuple[list[Row], Counter[str]]:
    """Change `entries`, and return soft rows of `limits` and a count of the ignored records."""
    monthly: defaultdict[tuple[int, str], list[Override]] = defaultdict(list)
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
            monthly[code, kind].append(Override(kind, record))
        elif not _apply(entries[code], Override(kind, record)):
            ignored[kind] += 1
    limits: list[Row] = []
    for (code, kind), changes in monthly.items():
        limits += _limits(entries[code], kind, changes, horizon) if horizon else []
    return limits, ignored


def _apply(entry: CadastreEntry, override: Override) -> bool:
    """Apply one record to `entry`. Return False if its kind is not read."""
    kind, number, integer = override.kind, override.number, override.integer
    if kind in VOLUMES:
        setattr(entry, VOLUMES[kind], _volume_hm3(entry, override, 1))
    elif kind in NUMBERS:
        setattr(entry, NUMBERS[kind], number(1))
    elif kind == "NUMCNJ":
        entry.set_count = integer(1, "number of sets", 0, 5)
    elif kind == "NUMMAQ":
        entry.sets[integer(2, "set", 1, 5) - 1].units = integer(1, "number of units", 0, MAX_UNITS)
    elif kind in ("POTEF", "POTEFE"):
        entry.sets[integer(2, "set", 1, 5) - 1].power_mw = number(1)
    elif kind == "VOLCOTA":
        entry.forebay = [number(position) for position in range(1, 6)]
    else:
        return False
    return True


def _volume_hm3(entry: CadastreEntry, override: Override, position: int) -> float:
    value = override.number(position, "volume")
    unit = override.values.word(position + 1).strip("'\"").lower()
    if unit not in ("h", "%"):
        raise override.values.error("a volume must be followed by its unit, 'h' (hm³) or '%'")
    return value if unit == "h" else entry.volume_at(value)


def _limits(entry: CadastreEntry, kind: str, changes: list[Override], horizon: Span) -> list[Row]:
    quantity, side = MONTHLY[kind]
    layers: list[tuple[Span, Row]] = []
    if kind == "VAZMINT" and entry.outflow_min_m3s is not None:
        # The undated minimum applies only until the first dated one.
        layers.append((horizon, changes[0].values.origin | {side: entry.outflow_min_m3s}))
        entry.outflow_min_m3s = None
    for change in changes:
        month, year = change.integer(1, "month", 1, 12), change.integer(2, "year", 1900, 2199)
        start = min(max(brasilia_time(date(year, month, 1)), horizon.start), horizon.end)
        value = _volume_hm3(entry, change, 3) if quantity == "volume_hm3" else change.number(3)
        layers.append((Span(start, horizon.end), change.values.origin | {side: value}))
    common = {"plant": str(entry.code), "quantity": quantity, "soft": True}
    return [common | span.columns | row for span, row in overlay(layers)]
