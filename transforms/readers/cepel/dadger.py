"""Read the first week of DECOMP's `dadger.rvN` into `plants` and `lateral_flows`."""

from collections import Counter
from datetime import date, timedelta

from tailrace.aliases import Row
from tailrace.transforms.readers.base import File
from tailrace.transforms.readers.cepel.cadastre import Cadastre, CadastreEntry, cascade_rows
from tailrace.transforms.readers.cepel.overrides import Override, apply_ac
from tailrace.transforms.readers.cepel.records import MONTHS, Record, records_by_kind
from tailrace.transforms.readers.cepel.spans import brasilia_time


def read_dadger(file: File, cadastre: Cadastre) -> tuple[dict[str, list[Row]], Counter[str]]:
    """Return rows by table, and a count of the ignored records. AC records change `cadastre`."""
    by_kind = records_by_kind(file, 2, required={"DT": "start date", "UH": "hydro plants"})
    day = _date(by_kind.pop("DT")[0])
    # An operating week belongs to the month in which it ends.
    month = MONTHS[(day + timedelta(days=6)).month - 1]
    ignored: Counter[str] = Counter()
    for record in by_kind.pop("AC", []):
        entry = cadastre.get(record.integer(5, 7, "plant"))
        if record.text(70, 72).upper() not in ("", month) or record.text(74, 75) not in ("", "1"):
            ignored["AC of a later week"] += 1
        elif entry is None or not _apply_ac(entry, record):
            ignored[f"AC {record.text(10, 15)}"] += 1

    listed = {}
    for record in by_kind.pop("UH"):
        if (code := record.integer(5, 7, "plant")) not in cadastre and record.text(10, 11):
            raise record.error(f"plant {code} is not in the cadastre")
        # A plant in no equivalent reservoir (REE) is listed only to match NEWAVE's configuration.
        if record.text(10, 11):
            listed[code] = record, record.optional(15, 24, "initial volume") or 0.0

    entries = [cadastre[code] for code in listed]
    influences = (record for kind in ("VL", "VU", "VA") for record in by_kind.pop(kind, []))
    laterals = [row for record in influences for row in _lateral_rows(record, entries, ignored)]
    ignored.update({kind: len(rest) for kind, rest in by_kind.items()})
    systems, plants = [{"start": brasilia_time(day)}], cascade_rows(cadastre, listed)
    return {"systems": systems, "plants": plants, "lateral_flows": laterals}, ignored


def _date(record: Record) -> date:
    day, month = record.integer(5, 6, "day"), record.integer(10, 11, "month")
    try:
        return date(record.integer(15, 18, "year"), month, day)
    except ValueError as error:
        raise record.error(f"{record.text(5, 18)!r} is not a date") from error


def _apply_ac(entry: CadastreEntry, record: Record) -> bool:
    """Apply an AC record as in DESSEM, but coefficients count from 1 and a date follows them."""
    override = Override.from_ac(record, last_column=69)
    if override.kind == "NUMPOS":
        entry.station = override.integer(0, "station", 0, 600)
    elif override.kind == "COTVOL":
        term = override.integer(0, "coefficient", 1, 5)
        entry.forebay[term - 1] = override.number(1)
    else:
        return override.kind != "COTVAZ" and apply_ac(entry, override)
    return True


def _lateral_rows(record: Record, entries: list[CadastreEntry], ignored: Counter[str]) -> list[Row]:
    """Read a VL (own turbined flow), VU (a plant's outflow) or VA (a station's inflow) record."""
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
