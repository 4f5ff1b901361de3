"""A MATPOWER case (Zimmerman, Murillo-Sánchez and Thomas, 2011), as a DC dispatch of one hour."""

import re
from collections import Counter
from collections.abc import Iterator

from numpy.polynomial import Polynomial

from tailrace.aliases import Row
from tailrace.errors import InputError
from tailrace.transforms.readers.base import File, Options, Parsed
from tailrace.transforms.readers.cases.matlab import cell, matrices
from tailrace.transforms.readers.cases.pglib_uc import UNDATED
from tailrace.transforms.readers.cepel.records import Record
from tailrace.transforms.readers.encoding import preview
from tailrace.transforms.readers.frames import also_ignored, to_frames

FORMAT = "MATPOWER case"
ONLY_HOUR: Row = {"start": UNDATED, "hours": 1.0}
READ = {"version", "baseMVA", "bus", "gen", "branch", "gencost", "dcline", "bus_name"}
ISOLATED, PIECEWISE, POLYNOMIAL = 4, 1, 2
OUR_BASE_MVA = 100
COST_TOLERANCE = 1e-4
# No chord is within a share of a cost that falls to zero, so this share of the greatest stands in.
MIN_COST_SHARE = 0.01


def is_case(file: File) -> bool:
    return re.search(r"(?m)^\s*\w+\.(baseMVA|bus)\s*=", preview(file, 65_536)) is not None


def read_case(file: File, options: Options) -> Parsed:
    """In a system from elsewhere, the case's loads and generators give way to the system's own."""
    given = matrices(file)
    joins = not set(options.stored("systems")["format"]) <= {FORMAT}
    for name in ("baseMVA", "bus", "branch", *(() if joins else ("gen", "gencost"))):
        if name not in given or (name != "branch" and not given[name]):
            raise InputError(f"{file.path}: the case has no {name}, which a dispatch needs")
    ignored = Counter({name: max(len(rows), 1) for name, rows in given.items() if name not in READ})

    buses = _buses(given["bus"])
    if joins and options.stored("demand").height:
        ignored["load, as the system has its own"] = sum(
            b["demand_mw"] != 0 for b in buses.values()
        )
        buses = {bus: row | {"demand_mw": 0.0} for bus, row in buses.items()}
    isolated = {_bus(row, 1) for row in given["bus"]} - buses.keys()
    rows = {"lines": list(_branches(given, isolated, ignored))}
    _dc_lines(rows, given.get("dcline", []), isolated, ignored)
    if joins and "power_limits" in rows:  # they hold for the case's own hour only
        del rows["power_limit_terms"]
        ignored["a dcline's least flow"] = len(rows.pop("power_limits"))
    others = options.stored("thermal_units")["unit"].str.contains(r"^gen-\d+$").not_().any()
    if joins and (others or not given.get("gencost")):
        ignored["gen, as the system has its own or gencost is missing"] = len(given.get("gen", []))
    else:
        rows |= _generators(given, buses, isolated)
    rows["buses"] = list(buses.values())
    rows["ignored_records"] = also_ignored(file, ignored, options)
    if not joins:
        horizon = ONLY_HOUR | {"step_hours": 1.0, "periods": 1}
        rows["systems"] = [horizon | {"format": FORMAT, "currency": "USD"}]
    return Parsed(to_frames(rows, str(options.system)))


def _bus(row: Record, column: int) -> str:
    return str(row.to_integer(row.word(column - 1), f"the bus (column {column})"))


def _buses(listed: list[Record]) -> dict[str, Row]:
    """A shunt's conductance is a load at the nominal voltage."""
    buses: dict[str, Row] = {}
    for row in (row for row in listed if cell(row, 2, "type") != ISOLATED):
        if (bus := _bus(row, 1)) in buses:
            raise row.error(f"bus {bus} is already on line {buses[bus]['line']}")
        buses[bus] = row.origin | {"bus": bus, "demand_mw": cell(row, 3, "Pd") + cell(row, 5, "Gs")}
    return buses


def _line(row: Record, name: str) -> Row:
    ends = {"from_bus": _bus(row, 1), "to_bus": _bus(row, 2)}
    return ends | {"file": row.file, "file_line": row.line, "line": name}


def _rating(row: Record, column: int, what: str) -> float | None:
    return None if row.word(column - 1).lower().lstrip("+-") == "inf" else cell(row, column, what)


def _branches(
    given: dict[str, list[Record]], isolated: set[str], ignored: Counter[str]
) -> Iterator[Row]:
    if (base_mva := cell(given["baseMVA"][0], 1, "baseMVA")) <= 0:
        raise given["baseMVA"][0].error("baseMVA must be above 0")
    for number, row in enumerate(given["branch"], start=1):
        if cell(row, 11, "status") <= 0 or isolated & {_bus(row, 1), _bus(row, 2)}:
            continue
        rating, tap = _rating(row, 6, "rateA") or None, cell(row, 9, "ratio") or 1
        yield _line(row, str(number)) | {
            "reactance_pu": cell(row, 4, "x") * tap * (OUR_BASE_MVA / base_mva),
            "shift_deg": cell(row, 10, "angle"),
            "forward_mw": rating,
            "backward_mw": rating,
        }
        angles = (_rating(row, at, "angle limit") or 0 for at in (12, 13) if row.word(at - 1))
        ignored["a branch's angle limits"] += any(0 < abs(angle) < 360 for angle in angles)


def _dc_lines(
    rows: dict[str, list[Row]], listed: list[Record], isolated: set[str], ignored: Counter[str]
) -> None:
    for number, row in enumerate(listed, start=1):
        if cell(row, 3, "status") <= 0 or isolated & {_bus(row, 1), _bus(row, 2)}:
            continue
        name, least, most = f"dc-{number}", _rating(row, 10, "Pmin"), _rating(row, 11, "Pmax")
        limits = {"forward_mw": most and max(most, 0), "backward_mw": least and max(-least, 0)}
        rows["lines"].append(_line(row, name) | limits)
        if (least or 0) > 0 or (most or 0) < 0:
            limit = row.origin | {"limit_id": name}
            bounds = ONLY_HOUR | {"lower_mw": least, "upper_mw": most}
            rows.setdefault("power_limits", []).append(limit | bounds)
            term = {"kind": "line", "member": name}
            rows.setdefault("power_limit_terms", []).append(limit | term)
        ignored["a dcline's losses"] += any(cell(row, at, "loss") for at in (16, 17))


def _generators(
    given: dict[str, list[Record]], buses: dict[str, Row], isolated: set[str]
) -> dict[str, list[Row]]:
    """One that can draw power becomes a load of that size, and a unit that much larger."""
    listed, costs = given.get("gen", []), given["gencost"]
    if len(costs) < len(listed):
        raise costs[-1].error(f"gencost has {len(costs)} rows for {len(listed)} generators")
    units, points = [], []
    for number, (row, cost) in enumerate(zip(listed, costs, strict=False), start=1):
        if cell(row, 8, "status") <= 0 or (bus := _bus(row, 1)) in isolated:
            continue
        if bus not in buses:
            raise row.error(f"there is no bus {bus}")
        least, most = cell(row, 10, "Pmin"), cell(row, 9, "Pmax")
        if least > most:
            raise row.error(f"Pmin {least:g} exceeds Pmax {most:g}")
        drawn = max(-least, 0)
        buses[bus]["demand_mw"] += drawn
        unit = {"unit": f"gen-{number}"}
        linear, curve = _cost(cost, least, most)
        units.append(
            {
                **row.origin,
                **unit,
                "bus": bus,
                "power_min_mw": least + drawn,
                "power_max_mw": most + drawn,
                "cost_per_h": float(linear(-drawn)),
                "cost_per_mwh": float(linear.deriv()(0)),
                "must_run": True,
                "initially_on": True,
            }
        )
        points += [cost.origin | unit | {"power_mw": p + drawn, "cost_per_h": c} for p, c in curve]
    return {"thermal_units": units, "thermal_costs": points}


def _cost(row: Record, least: float, most: float) -> tuple[Polynomial, list[tuple[float, float]]]:
    """A straight line, or else the points of a curve."""
    model = row.to_bounded(row.word(0), "the cost's model (column 1)", PIECEWISE, POLYNOMIAL)
    count = row.to_bounded(row.word(3), "the number of terms (column 4)", 1, 1000)
    values = [cell(row, 5 + n, "cost") for n in range(count * (2 if model == PIECEWISE else 1))]
    if model == PIECEWISE:
        return Polynomial([0]), list(zip(values[::2], values[1::2], strict=True))
    cost = Polynomial(values[::-1]).trim()
    if cost.degree() < 2:
        return cost, []
    floor = MIN_COST_SHARE * max(abs(cost(power)) for power in (least, (least + most) / 2, most))
    powers, ahead = [least], [most] if most > least else []
    while ahead:
        low, high = powers[-1], ahead[-1]
        middle = (low + high) / 2
        ends = cost(low), cost(high)
        if sum(ends) / 2 - cost(middle) > COST_TOLERANCE * max(min(map(abs, ends)), floor):
            ahead.append(middle)
        elif sum(ends) / 2 - cost(middle) < -COST_TOLERANCE * floor:
            raise row.error("the cost is not convex")
        else:
            powers.append(ahead.pop())
    return Polynomial([0]), [(power, float(cost(power))) for power in powers]
