"""Water that leaves the river in a DESSEM deck: diversions, pumps, uses and evaporation."""

from collections.abc import Mapping
from datetime import timedelta
from zoneinfo import ZoneInfo

import numpy as np
from numpy.polynomial.polynomial import polyval

from tailrace.aliases import Row
from tailrace.errors import InputError
from tailrace.transforms.readers.base import BRASILIA, File
from tailrace.transforms.readers.cepel.cadastre import Entry
from tailrace.transforms.readers.cepel.case import UNLIMITED, Case, bound
from tailrace.transforms.readers.cepel.records import Record, Span, brasilia, grouped, records

# The open canal of Pereira Barreto joins the lakes of Ilha Solteira and Três Irmãos.
CANAL = (34, 43)
M3_PER_MM_KM2 = 1000


def read_waterways(case: Case, roles: Mapping[str, File]) -> dict[int, str]:
    """Returns the plant that each pumping station draws from."""
    entries = {entry.code: entry for entry in case.general.entries}
    pumps = _pumps(case)
    _diversions(case, entries)
    if "ils_tri" in roles and entries.keys() >= set(CANAL):
        _canal(case, entries, roles["ils_tri"])
    elif "ils_tri" in roles:
        case.skip("ils_tri", "*")
    _evaporation(case, entries)

    for code, listed in _of_plants(case, "DA").items():
        for span, record in case.calendar.holding(listed, 9):
            if flow := record.number(25, 34, "withdrawal"):
                case.add("withdrawals", record, span, plant=str(code), kind="use", flow_m3s=flow)
    for code, listed in _of_plants(case, "VE").items():
        for span, record in case.calendar.holding(listed, 9):
            if (percent := record.number(25, 34, "flood-control volume")) < 100:
                limit = {"quantity": "volume_hm3", "upper": entries[code].volume_at(percent)}
                case.add("limits", record, span, plant=str(code), soft=True, **limit)
    return pumps


def _of_plants(case: Case, kind: str) -> dict[int, list[Record]]:
    groups = grouped(case.take(kind), 5, 7, "plant")
    for code in groups.keys() - case.general.listed.keys():
        case.skip("entdados", f"{kind} of a plant outside the deck", len(groups.pop(code)))
    return groups


def _level_m(case: Case, entry: Entry) -> float:
    percent = case.general.listed[entry.code].number(30, 39, "initial volume")
    return float(polyval(entry.volume_at(percent), entry.forebay))


def _pumps(case: Case) -> dict[int, str]:
    sources = {}
    for record in case.take("USIE"):
        code = record.integer(6, 8, "station")
        above, below = record.integer(30, 32, "upper plant"), record.integer(35, 37, "lower plant")
        if not {above, below} <= case.general.listed.keys():
            case.skip("entdados", "USIE of a plant outside the deck")
            continue
        sources[code] = str(below)
        case.add(
            "channels",
            record,
            channel=f"pump-{code}",
            kind="pump",
            from_plant=str(below),
            to_plant=str(above),
            flow_max_m3s=bound(record, 50, "greatest flow"),
            mw_per_m3s=record.number(60, 69, "consumption"),
            bus=case.bus(record, 10, 11) if case.submarkets else None,
        )
        if least := record.optional(40, 49, "least flow"):
            limit = {"quantity": "pumped_m3s", "lower": least, "soft": True}
            case.add("limits", record, case.calendar.horizon, plant=str(below), **limit)
    return sources


def _diversions(case: Case, entries: dict[int, Entry]) -> None:
    """The cadastre also names the way of each pump, and the canal. Neither is a free diversion."""
    pumped = {(int(row["from_plant"]), int(row["to_plant"])) for row in case.rows["channels"]}
    changed = _of_plants(case, "AC DESVIO")
    for code, entry in entries.items():
        origin, target, most = entry.origin, entry.diverts_to, None
        for record in changed.get(code, []):
            words = [*record.content[15:].split(), "", ""]
            origin, target = record.origin, record.to_integer(words[0], "the plant of DESVIO")
            most = record.to_number(words[1], "the limit of DESVIO") if words[1] else None
        if not target or (code, target) in pumped or {code, target} == set(CANAL):
            continue
        if target not in entries:
            case.skip("hidr", "a diversion to a plant outside the deck")
            continue
        most = None if most is None or most >= UNLIMITED else most
        case.rows["channels"].append(origin | _diversion(code, target, most))


def _diversion(source: int, target: int, most_m3s: float | None) -> Row:
    ends = {"from_plant": str(source), "to_plant": str(target)}
    return ends | {"channel": f"{source}-{target}", "kind": "diversion", "flow_max_m3s": most_m3s}


def _canal(case: Case, entries: dict[int, Entry], file: File) -> None:
    """Up to the flow that the two initial levels drive, from the higher lake to the lower.

    `ils_tri.dat` tabulates it by the higher level, across, and the difference in cm, down.
    """
    (low_m, low), (high_m, high) = sorted((_level_m(case, entries[code]), code) for code in CANAL)
    rest = records(file)
    header = next(rest, None)
    if header is None or header.word(0).upper() != "NIV" or not header.word(1):
        raise InputError(f"{file.path}: the canal's table must begin with its NIV record")
    levels = [header.to_number(word, "level") for word in header.content.split()[1:]]
    drops_cm, flows_m3s = [0.0], [0.0]
    for record in (record for record in rest if record.text(1, 3).isdecimal()):
        cells = [record.optional(5 + 7 * n, 10 + 7 * n, "flow") for n in range(len(levels))]
        if None not in cells:
            drops_cm.append(record.number(1, 3, "difference"))
            flows_m3s.append(float(np.interp(high_m, levels, np.array(cells))))
    most = float(np.interp(100 * (high_m - low_m), drops_cm, flows_m3s))
    case.rows["channels"].append(header.origin | _diversion(high, low, most))


def _evaporation(case: Case, entries: dict[int, Entry]) -> None:
    """The month's depth, spread evenly over it, on the lake's area at the initial level."""
    changed = _of_plants(case, "AC COFEVA")
    months = _months(case.calendar.horizon)
    for code, entry in entries.items():
        listed = case.general.listed[code]
        if listed.text(40, 40) != "1":
            continue
        depths_mm = list(entry.evaporation_mm)
        for record in changed.get(code, []):
            month, depth, *_ = [*record.content[15:].split(), "", ""]
            number = record.to_bounded(month, "the month of COFEVA", 1, 12)
            depths_mm[number - 1] = record.to_number(depth, "the value of COFEVA")
        area_km2 = max(float(polyval(_level_m(case, entry), entry.area_km2)), 0)
        for number, whole in months.items():
            volume_m3 = M3_PER_MM_KM2 * depths_mm[number - 1] * area_km2
            if flow := volume_m3 / (whole.end - whole.start).total_seconds():
                row = {"plant": str(code), "kind": "evaporation", "flow_m3s": flow}
                case.add("withdrawals", listed, whole.shared(case.calendar.horizon), **row)


def _months(horizon: Span) -> dict[int, Span]:
    """The calendar months that the horizon touches, by number."""
    months = {}
    first = horizon.start.astimezone(ZoneInfo(BRASILIA)).date().replace(day=1)
    while brasilia(first, 0) < horizon.end:
        following = (first + timedelta(days=31)).replace(day=1)
        months[first.month] = Span(brasilia(first, 0), brasilia(following, 0))
        first = following
    return months
