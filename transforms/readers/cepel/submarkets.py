"""The zones of `entdados.dat`: their demand, deficit costs and exchanges, and Itaipu's split."""

import math
from collections import defaultdict

from tailrace.transforms.readers.cepel.case import Bounds, Case, Term, bound
from tailrace.transforms.readers.cepel.records import Record, Span, cut, grouped, value_at

# Itaipu's first set runs at 50 Hz. Its second, at 60 Hz, feeds the node of Ivaiporã.
ITAIPU, IVAIPORA = 66, "IV"
SET_AT_50_HZ, SET_AT_60_HZ = 1, 2


def read_submarkets(case: Case, system: str) -> None:
    for record in case.take("SIST"):
        bus = case.submarkets[record.integer(8, 9, "submarket")] = record.text(11, 12).upper()
        case.add("buses", record, bus=bus or None, name=record.text(17, 26) or None)
    if not case.submarkets:
        return
    _place_plants(case)
    _exchanges(case)
    _deficit(case)
    _demand(case, system, _itaipu(case))


def line_id(one: str, other: str) -> str:
    return f"{one}-{other}"


def itaipu_sets(case: Case) -> dict[int, Term]:
    """Each of Itaipu's sets as a term, if they are at different buses."""
    if ITAIPU not in case.general.listed or all(b["bus"] != IVAIPORA for b in case.rows["buses"]):
        return {}
    return {
        SET_AT_50_HZ: Term("hydro", str(ITAIPU), _itaipu_bus(case)),
        SET_AT_60_HZ: Term("hydro", str(ITAIPU), IVAIPORA),
    }


def _itaipu_bus(case: Case) -> str:
    return next(str(row["bus"]) for row in case.general.plants if row["plant"] == str(ITAIPU))


def _place_plants(case: Case) -> None:
    """UH names an equivalent reservoir, or in a deck that has none, the submarket itself."""
    zones = {ree.integer(7, 8, "REE"): case.bus(ree, 10, 11) for ree in case.take("REE")}
    for row in case.general.plants:
        record = case.general.listed[int(row["plant"])]
        if not zones:
            row["bus"] = case.bus(record, 25, 26)
        elif (number := record.integer(25, 26, "REE")) in zones:
            row["bus"] = zones[number]
        else:
            raise record.error(f"equivalent reservoir {number} has no REE record")


def _exchanges(case: Case) -> None:
    pairs: dict[tuple[str, str], list[Record]] = {}
    for record in case.take("IA"):
        one, other = record.text(5, 6).upper(), record.text(10, 11).upper()
        pairs.setdefault((other, one) if (other, one) in pairs else (one, other), []).append(record)
        for bus in (one, other):
            if bus == IVAIPORA and all(row["bus"] != bus for row in case.rows["buses"]):
                case.add("buses", record, bus=bus, name="IVAIPORA")
            elif bus not in (*case.submarkets.values(), IVAIPORA):
                raise record.error(f"submarket {bus!r} has no SIST record")

    for (one, other), listed in pairs.items():
        held = case.calendar.holding(listed, 14)
        pieces = []
        for span in cut(case.calendar.horizon, (span for span, _ in held)):
            holds = value_at(held, span.start)
            # While no record holds there is no exchange.
            there, back = (bound(holds, at, "limit") if holds else 0.0 for at in (30, 40))
            if holds and holds.text(5, 6).upper() != one:
                there, back = back, there
            pieces.append(Bounds(holds or listed[0], span, None if back is None else -back, there))
        lower = min((piece.lower_mw for piece in pieces), key=lambda mw: _or(mw, -math.inf))
        upper = max((piece.upper_mw for piece in pieces), key=lambda mw: _or(mw, math.inf))
        line = line_id(one, other)
        widest = {"forward_mw": upper, "backward_mw": None if lower is None else -lower + 0.0}
        ends = {"from_bus": one, "to_bus": other}
        case.add("lines", listed[0], None, line=line, file_line=listed[0].line, **ends, **widest)
        tighter = (piece for piece in pieces if (piece.lower_mw, piece.upper_mw) != (lower, upper))
        case.limit(f"IA {line}", {Term("line", line): 1.0}, tighter, soft=False)


def _or(value: float | None, otherwise: float) -> float:
    return otherwise if value is None else value


def _deficit(case: Case) -> None:
    for of_zone in grouped(case.take("CD"), 4, 5, "submarket").values():
        for tier, listed in grouped(of_zone, 7, 8, "tier").items():
            held = [record for _, record in case.calendar.holding(listed, 10)]
            if not held:
                continue
            cost, depth = held[0].number(26, 35, "cost"), held[0].optional(36, 45, "depth")
            if depth != 0:
                bus = case.bus(held[0], 4, 5)
                case.add(
                    "deficit_tiers", held[0], bus=bus, tier=tier, share_pct=depth, cost_per_mwh=cost
                )
            later = {record for record in held if record.text(26, 45) != held[0].text(26, 45)}
            case.skip("entdados", "CD that changes within the horizon", len(later))


def _itaipu(case: Case) -> list[tuple[Span, float]]:
    """Splits the plant, and returns the load of ANDE, Paraguay's utility, which DP leaves out."""
    if ITAIPU not in case.general.listed:
        return []
    held = case.calendar.holding(case.take("RI"), 9)
    ande = [(span, record.optional(67, 76, "ANDE's load") or 0.0) for span, record in held]
    if not (sets := itaipu_sets(case)):
        case.skip("entdados", "RI's bounds, in a deck with no exchange at IV", len(held))
        return ande
    entry = next(entry for entry in case.general.entries if entry.code == ITAIPU)
    for unit in (row["unit"] for row in entry.unit_rows()):
        if unit.startswith(f"{SET_AT_60_HZ}-"):
            origin = case.general.listed[ITAIPU]
            case.add("unit_limits", origin, plant=str(ITAIPU), unit=unit, bus=IVAIPORA)

    at_50_hz, at_60_hz = [], []
    for (span, record), (_, load) in zip(held, ande, strict=True):
        low_50, high_50, low_60, high_60 = (bound(record, at, "limit") for at in (27, 37, 47, 57))
        # Only the 50 Hz set can serve ANDE.
        low_50 = max(low_50 or 0, min(load, _or(high_50, math.inf)))
        at_50_hz.append(Bounds(record, span, low_50, high_50))
        at_60_hz.append(Bounds(record, span, low_60, high_60))
    case.limit("RI 50 Hz", {sets[SET_AT_50_HZ]: 1.0}, at_50_hz)
    case.limit("RI 60 Hz", {sets[SET_AT_60_HZ]: 1.0}, at_60_hz)
    return ande


def _demand(case: Case, system: str, ande: list[tuple[Span, float]]) -> None:
    zones: defaultdict[str, list[Record]] = defaultdict(list)
    for record in case.take("DP"):
        zones[case.bus(record, 5, 6)].append(record)
    for bus, listed in zones.items():
        held = case.calendar.holding(listed, 9)
        extra = ande if ande and bus == _itaipu_bus(case) else []
        for span in cut(case.calendar.horizon, (span for span, _ in (*held, *extra))):
            if holds := value_at(held, span.start):
                load = holds.number(25, 34, "demand") + (value_at(extra, span.start) or 0)
                case.add("demand", holds, span, source=system, zone=bus, power_mw=load)
