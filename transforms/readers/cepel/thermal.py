"""A DESSEM deck's thermal units: `termdat`, `operut`, `ptoper`, and the UT and MT records."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import date

from tailrace.aliases import Row
from tailrace.errors import InputError
from tailrace.transforms.readers.base import File
from tailrace.transforms.readers.cepel.case import Bounds, Case, Term, bound
from tailrace.transforms.readers.cepel.records import (
    Record,
    Span,
    brasilia,
    cut,
    grouped,
    records,
    records_by_kind,
    value_at,
)

RAMP_RECORD, IN_MW = "1", ("", "1")


def read_thermal(case: Case, roles: Mapping[str, File]) -> None:
    if not (
        case.submarkets and "UT" in case.general.rest and roles.keys() >= {"termdat", "operut"}
    ):
        for stem in roles.keys() & {"termdat", "operut", "ptoper"}:
            case.skip(stem, "*")
        return
    units, entries = _cadastre(case, roles["termdat"])
    blocks = _blocks(case, roles["operut"])
    _initial_states(case, units, blocks["INIT"])
    _offers(case, units, blocks["OPER"])
    listed = grouped(case.take("UT"), 5, 7, "plant")
    _outages(case, units, entries, set(listed))
    _plant_limits(case, units, listed)
    if "ptoper" in roles:
        _set_points(case, roles["ptoper"])
    case.rows["thermal_units"] = list(units.values())


def plant_terms(case: Case, plant: int) -> dict[Term, float]:
    return {Term("thermal", unit): 1.0 for unit in case.thermal[plant]}


def _unit_id(record: Record, plant: tuple[int, int], unit: tuple[int, int]) -> str:
    return f"{record.integer(*plant, 'plant')}-{record.integer(*unit, 'unit')}"


def _cadastre(case: Case, file: File) -> tuple[dict[str, Row], dict[str, Record]]:
    """Each unit's row and its record.

    The units of a plant with CADCONF records are its configurations, of which one runs at a time.
    """
    by_kind = records_by_kind(file)
    plants = {record.integer(9, 11, "plant"): record for record in by_kind.pop("CADUSIT", [])}
    configurations = {_unit_id(record, (9, 11), (13, 15)) for record in by_kind.pop("CADCONF", [])}

    units: dict[str, Row] = {}
    entries: dict[str, Record] = {}
    for record in by_kind.pop("CADUNIDT", []):
        code, unit = record.integer(10, 12, "plant"), _unit_id(record, (10, 12), (13, 15))
        if code not in plants:
            raise record.error(f"plant {code} has no CADUSIT record")
        if unit in units:
            raise record.error(f"unit {unit} is already on line {entries[unit].line}")
        case.thermal.setdefault(code, []).append(unit)
        entries[unit] = record
        units[unit] = record.origin | {
            "unit": unit,
            "name": plants[code].text(13, 24),
            "bus": case.bus(plants[code], 26, 27),
            "power_max_mw": record.number(34, 43, "capacity"),
            "power_min_mw": record.optional(45, 54, "minimum") or 0.0,
            "min_up_hours": record.optional(56, 60, "time on"),
            "min_down_hours": record.optional(62, 66, "time off"),
            "start_cost": record.optional(68, 77, "start cost"),
            "stop_cost": record.optional(90, 99, "stop cost"),
            "ramp_up_mw_per_h": record.optional(101, 110, "ramp up") or None,
            "ramp_down_mw_per_h": record.optional(112, 121, "ramp down") or None,
            "exclusive": str(code) if unit in configurations else None,
        }
        for what, text in (
            ("hot start cost", record.text(79, 88)),
            ("limit on oscillations", record.text(123, 126)),
            ("ramp between configurations", record.text(132, 141)),
        ):
            case.skip("termdat", f"CADUNIDT's {what}", bool(text.strip("0. ")))
    case.ignored["termdat"].update({kind: len(rest) for kind, rest in by_kind.items()})
    return units, entries


def _blocks(case: Case, file: File) -> dict[str, list[Record]]:
    blocks: dict[str, list[Record]] = {"INIT": [], "OPER": []}
    inside = None
    for record in records(file):
        word = record.word(0).upper()
        if word in blocks:
            inside = word
        elif word == "FIM":
            inside = None
        elif inside:
            blocks[inside].append(record)
        else:
            case.skip("operut", word)
    if inside or not blocks["OPER"]:
        cause = f"its {inside} block has no FIM" if inside else "it has no OPER block of costs"
        raise InputError(f"{file.path}: {cause}; the file may be cut short")
    return blocks


def _initial_states(case: Case, units: dict[str, Row], listed: list[Record]) -> None:
    for record in listed:
        if (row := units.get(_unit_id(record, (1, 3), (19, 21)))) is None:
            case.skip("operut", "INIT of a unit that termdat lacks")
            continue
        on = bool(record.optional(25, 26, "state"))
        hours, power = record.optional(42, 46, "time"), record.optional(30, 39, "power")
        if hours is not None:
            hours += (record.optional(49, 49, "half-hour") or 0) / 2
        if on and power is not None:
            # A unit below its minimum is on a start or stop trajectory, which we do not follow.
            power = min(max(power, row["power_min_mw"]), row["power_max_mw"])
        row |= {"initially_on": on, "initial_hours": hours, "initial_power_mw": power if on else 0}

    running: set[str] = set()
    for row in sorted(units.values(), key=lambda row: -(row.get("initial_power_mw") or 0)):
        if row["exclusive"] and row.get("initially_on"):
            if row["exclusive"] in running:
                row |= {"initially_on": False, "initial_hours": None, "initial_power_mw": 0}
                case.skip("operut", "INIT of a second configuration that is on")
            running.add(row["exclusive"])


def _offers(case: Case, units: dict[str, Row], listed: list[Record]) -> None:
    """The first cost is the unit's own. While it has no cost, it is out of service."""
    offers: defaultdict[str, list[Record]] = defaultdict(list)
    for record in listed:
        code, number = record.integer(1, 3, "plant"), record.optional(18, 19, "unit")
        named = [f"{code}-{number:g}"] if number else case.thermal.get(code, [""])
        for unit in named:
            offers[unit].append(record)
        case.skip("operut", "OPER of a unit that termdat lacks", named[0] not in units)

    for unit, row in units.items():
        # Each field is overlaid alone: a record that leaves one blank does not lift it.
        fields = {
            name: [
                (span, (record, record.number(first, first + 9, name)))
                for span, record in case.calendar.holding(
                    (record for record in offers[unit] if record.text(first, first + 9)), 21
                )
            ]
            for name, first in (("power_min_mw", 37), ("power_max_mw", 47), ("cost_per_mwh", 57))
        }
        row["cost_per_mwh"] = next((cost for _, (_, cost) in fields["cost_per_mwh"]), 0.0)
        for span in cut(case.calendar.horizon, (s for held in fields.values() for s, _ in held)):
            found = {name: at for name in fields if (at := value_at(fields[name], span.start))}
            changes = {name: value for name, (_, value) in found.items() if value != row[name]}
            if "cost_per_mwh" not in found:
                changes = {"power_max_mw": 0.0}
            if changes:
                origin = next((record.origin for record, _ in found.values()), row)
                where = {"file": origin["file"], "line": origin["line"], "unit": unit}
                case.rows["thermal_limits"].append(where | span.columns | changes)


def _outages(
    case: Case, units: dict[str, Row], entries: dict[str, Record], in_study: set[int]
) -> None:
    """Maintenance, units that are not commissioned yet, and plants that UT leaves out."""
    horizon = case.calendar.horizon
    for unit, record in entries.items():
        studied = record.integer(10, 12, "plant") in in_study
        if span := _before_service(record, horizon) if studied else horizon:
            case.add("thermal_limits", record, span, unit=unit, power_max_mw=0.0)
    for record in case.take("MT"):
        unit = _unit_id(record, (5, 7), (9, 11))
        # In a plant of configurations the number is that of a machine, not of one of our units.
        if unit not in units or units[unit]["exclusive"]:
            case.skip("entdados", "MT of a machine that is not a unit of termdat")
        elif not record.optional(30, 30, "availability") and (
            span := case.calendar.span(record, 14).shared(horizon)
        ):
            case.add("thermal_limits", record, span, unit=unit, power_max_mw=0.0)


def _before_service(record: Record, horizon: Span) -> Span | None:
    if not record.text(17, 26):
        return None
    fields = ((17, 20, "year"), (22, 23, "month"), (25, 26, "day"))
    year, month, day = (record.integer(*field) for field in fields)
    hours = (record.optional(28, 29, "hour") or 0) + (record.optional(31, 31, "half") or 0) / 2
    try:
        return Span(horizon.start, brasilia(date(year, month, day), hours)).shared(horizon)
    except (ValueError, OverflowError):
        raise record.error(f"{record.text(17, 31)!r} is not a year, month and day") from None


def _plant_limits(case: Case, units: dict[str, Row], listed: dict[int, list[Record]]) -> None:
    """Bounds that the units' own capacity already keeps are left out."""
    for code, given in listed.items():
        if code not in case.thermal:
            case.skip("entdados", "UT of a plant that termdat lacks", len(given))
            continue
        usable = [r for r in given if r.text(26, 26) != RAMP_RECORD and r.text(47, 47) in IN_MW]
        case.skip("entdados", "UT that gives a ramp or a percentage", len(given) - len(usable))
        rows = [units[unit] for unit in case.thermal[code]]
        capacity = sum(row["power_max_mw"] for row in rows if not row["exclusive"])
        capacity += max((row["power_max_mw"] for row in rows if row["exclusive"]), default=0)
        pieces = []
        for span, record in case.calendar.holding(usable, 28):
            lower, upper = bound(record, 48, "minimum"), bound(record, 58, "maximum")
            binds = upper is not None and upper < capacity
            pieces.append(Bounds(record, span, lower or None, upper if binds else None))
        case.limit(f"UT {code}", plant_terms(case, code), pieces)


def _set_points(case: Case, file: File) -> None:
    usable = []
    for record in records(file):
        kind = tuple(record.text(*at).upper() for at in ((1, 6), (8, 13), (19, 24)))
        if kind == ("PTOPER", "USIT", "GERA") and record.integer(15, 17, "plant") in case.thermal:
            usable.append(record)
        elif kind[0] != "FIM":
            case.skip("ptoper", "PTOPER of anything but a thermal plant's generation")
    for code, listed in grouped(usable, 15, 17, "plant").items():
        pieces = (
            Bounds(record, span, power := record.number(42, 51, "set point"), power)
            for span, record in case.calendar.holding(listed, 26)
        )
        case.limit(f"PTOPER {code}", plant_terms(case, code), pieces)
