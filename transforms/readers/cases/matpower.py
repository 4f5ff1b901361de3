"""Read a MATPOWER case (Zimmerman, Murillo-Sánchez and Thomas, 2011) as one hour of DC dispatch.

The `.m` file gives `buses`, `lines`, `thermal_units`, `thermal_costs` and `power_limits`.
Version 2 of the format assigns the fields of a structure, and version 1 plain variables.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator

from numpy.polynomial import Polynomial

from tailrace.aliases import Row
from tailrace.errors import InputError
from tailrace.transforms.readers.base import File, Options, Parsed, merge_ignored_records, to_frames
from tailrace.transforms.readers.cases.pglib_uc import UNDATED
from tailrace.transforms.readers.cepel.records import Record
from tailrace.transforms.readers.encoding import decode, preview

FORMAT = "MATPOWER case"
ONLY_HOUR: Row = {"start": UNDATED, "hours": 1.0}
# The fields of a case that are not listed in `ignored_records`.
FIELDS = {"version", "baseMVA", "bus", "gen", "branch", "gencost", "dcline", "bus_name"}
# MATPOWER's codes for an isolated bus and for its two cost models.
ISOLATED, PIECEWISE, POLYNOMIAL = 4, 1, 2
# The base power of `lines.reactance_pu`.
TABLE_BASE_MVA = 100
# The relative error of the chords that replace a curved cost. Less error needs more segments.
COST_TOLERANCE = 1e-4
# That error is relative to at least this share of the maximum cost. A smaller share is more
# accurate where the cost is near zero, but needs more segments there.
MIN_COST_SHARE = 0.01
Points = list[tuple[float, float]]  # of a cost curve: (power in MW, cost per hour)
# These two follow the name of the structure, if the case has one.
ASSIGNMENT = r"(\w+)\s*=\s*(\[?)(.*)"
MATRIX_EDIT = r"(bus|gen|branch|gencost|dcline)\s*\(.*\)\s*=[^=]"
STRUCTURE_FIELD = re.compile(r"(?m)^\s*\w+\.(baseMVA|bus)\s*=")


def is_case(file: File) -> bool:
    top = preview(file, 65_536)
    return bool(STRUCTURE_FIELD.search(top) or re.search(r"(?m)^\s*baseMVA\s*=", top))


def read_case(file: File, options: Options) -> Parsed:
    """Read a case. If it joins another system, that system keeps its own loads and generators."""
    given = _matrices(file)
    joins = not set(options.stored("systems")["format"]) <= {FORMAT}
    for name in ("baseMVA", "bus", "branch", *(() if joins else ("gen", "gencost"))):
        if name not in given or (name != "branch" and not given[name]):
            raise InputError(f"{file.path}: the case has no {name}, which a dispatch needs")
    ignored = Counter({name: len(rows) or 1 for name, rows in given.items() if name not in FIELDS})

    buses = _buses(given["bus"])
    if joins and options.stored("demand").height:
        loads = sum(row["demand_mw"] != 0 for row in buses.values())
        ignored["load, as the system has its own"] = loads
        buses = {bus: row | {"demand_mw": 0.0} for bus, row in buses.items()}
    isolated = {_bus(row, 1) for row in given["bus"]} - buses.keys()
    rows = defaultdict(list, lines=list(_branches(given, isolated, ignored)))
    _add_dc_lines(rows, given.get("dcline", []), isolated, ignored)
    if joins and "power_limits" in rows:  # they apply to the case's own hour only
        del rows["power_limit_terms"]
        ignored["a dcline's least flow"] = len(rows.pop("power_limits"))
    has_own_units = options.stored("thermal_units")["unit"].str.contains(r"^gen-\d+$").not_().any()
    if joins and (has_own_units or not given.get("gencost")):
        ignored["gen, as the system has its own or gencost is missing"] = len(given.get("gen", []))
    else:
        rows |= _generators(given, buses, isolated)
    rows["buses"] = list(buses.values())
    rows["ignored_records"] = merge_ignored_records(file, ignored, options)
    if not joins:
        horizon = ONLY_HOUR | {"step_hours": 1.0, "periods": 1}
        rows["systems"] = [horizon | {"format": FORMAT, "currency": "USD"}]
    return Parsed(to_frames(rows, str(options.system)))


def _bus(row: Record, column: int) -> str:
    return str(row.to_integer(row.word(column - 1), f"the bus (column {column})"))


def _buses(listed: list[Record]) -> dict[str, Row]:
    """Return the connected buses by id. A shunt conductance is a load, at nominal voltage."""
    buses: dict[str, Row] = {}
    for row in (row for row in listed if _cell(row, 2, "type") != ISOLATED):
        if (bus := _bus(row, 1)) in buses:
            raise row.error(f"bus {bus} is already on line {buses[bus]['line']}")
        buses[bus] = row.origin | {
            "bus": bus,
            "demand_mw": _cell(row, 3, "Pd") + _cell(row, 5, "Gs"),
        }
    return buses


def _line(row: Record, name: str) -> Row:
    ends = {"from_bus": _bus(row, 1), "to_bus": _bus(row, 2)}
    return ends | {"file": row.file, "file_line": row.line, "line": name}


def _rating(row: Record, column: int, what: str) -> float | None:
    return None if row.word(column - 1).lower().lstrip("+-") == "inf" else _cell(row, column, what)


def _branches(
    given: dict[str, list[Record]], isolated: set[str], ignored: Counter[str]
) -> Iterator[Row]:
    if (base_mva := _cell(given["baseMVA"][0], 1, "baseMVA")) <= 0:
        raise given["baseMVA"][0].error("baseMVA must be above 0")
    # In version 1, these columns hold the flows of a solved case.
    is_version_1 = any(row.content.strip("'\" \t\r") == "1" for row in given.get("version", []))
    angle_columns = () if is_version_1 else (12, 13)
    for number, row in enumerate(given["branch"], start=1):
        if _cell(row, 11, "status") <= 0 or isolated & {_bus(row, 1), _bus(row, 2)}:
            continue
        rating, tap = _rating(row, 6, "rateA") or None, _cell(row, 9, "ratio") or 1
        yield _line(row, str(number)) | {
            "reactance_pu": _cell(row, 4, "x") * tap * (TABLE_BASE_MVA / base_mva),
            "shift_deg": _cell(row, 10, "angle"),
            "forward_mw": rating,
            "backward_mw": rating,
        }
        angles = (_rating(row, at, "angle limit") or 0 for at in angle_columns if row.word(at - 1))
        ignored["a branch's angle limits"] += any(0 < abs(angle) < 360 for angle in angles)


def _add_dc_lines(
    rows: dict[str, list[Row]], listed: list[Record], isolated: set[str], ignored: Counter[str]
) -> None:
    for number, row in enumerate(listed, start=1):
        if _cell(row, 3, "status") <= 0 or isolated & {_bus(row, 1), _bus(row, 2)}:
            continue
        name, min_mw, max_mw = f"dc-{number}", _rating(row, 10, "Pmin"), _rating(row, 11, "Pmax")
        forward, backward = max_mw and max(max_mw, 0), min_mw and max(-min_mw, 0)
        rows["lines"].append(_line(row, name) | {"forward_mw": forward, "backward_mw": backward})
        if (min_mw or 0) > 0 or (max_mw or 0) < 0:
            limit = row.origin | {"limit_id": name}
            bounds = ONLY_HOUR | {"lower_mw": min_mw, "upper_mw": max_mw}
            rows["power_limits"].append(limit | bounds)
            rows["power_limit_terms"].append(limit | {"kind": "line", "member": name})
        ignored["a dcline's losses"] += any(_cell(row, at, "loss") for at in (16, 17))


def _generators(
    given: dict[str, list[Record]], buses: dict[str, Row], isolated: set[str]
) -> dict[str, list[Row]]:
    """Return rows by table. A negative Pmin becomes a fixed load and raises the unit's range."""
    listed, costs = given.get("gen", []), given["gencost"]
    if len(costs) < len(listed):
        raise costs[-1].error(f"gencost has {len(costs)} rows for {len(listed)} generators")
    units, points = [], []
    for number, (row, cost) in enumerate(zip(listed, costs, strict=False), start=1):
        if _cell(row, 8, "status") <= 0 or (bus := _bus(row, 1)) in isolated:
            continue
        if bus not in buses:
            raise row.error(f"there is no bus {bus}")
        min_mw, max_mw = _cell(row, 10, "Pmin"), _cell(row, 9, "Pmax")
        if min_mw > max_mw:
            raise row.error(f"Pmin {min_mw:g} exceeds Pmax {max_mw:g}")
        drawn = max(-min_mw, 0)
        buses[bus]["demand_mw"] += drawn
        unit = {"unit": f"gen-{number}"}
        linear, curve = _cost(cost, min_mw, max_mw)
        values = {
            "bus": bus,
            "power_min_mw": min_mw + drawn,
            "power_max_mw": max_mw + drawn,
            "cost_per_h": float(linear(-drawn)),
            "cost_per_mwh": float(linear.deriv()(0)),
            "must_run": True,
            "initially_on": True,
        }
        units.append(row.origin | unit | values)
        curve = _from_zero([(power + drawn, hourly) for power, hourly in curve])
        points += [cost.origin | unit | {"power_mw": p, "cost_per_h": c} for p, c in curve]
    return {"thermal_units": units, "thermal_costs": points}


def _from_zero(curve: Points) -> Points:
    """Return the same curve with no point below 0 MW, where the unit cannot run."""
    below = sorted(point for point in curve if point[0] < 0)
    kept = sorted(point for point in curve if point[0] >= 0)
    if not below:
        return curve
    (low, low_cost), (high, high_cost) = (below[-1:] + below + kept[:1])[-2:]
    slope = (high_cost - low_cost) / (high - low) if high > low else 0.0
    at_zero, above = low_cost - slope * low, [point for point in kept if point[0] > 0]
    # A curve continues along its last segment, so any further point of that line keeps its slope.
    return [(0.0, at_zero), *(above or [(1.0, at_zero + slope)])]


def _cost(row: Record, min_mw: float, max_mw: float) -> tuple[Polynomial, Points]:
    """Return a linear cost and no points, or a zero cost and the points of a curve."""
    model = row.to_bounded(row.word(0), "the cost's model (column 1)", PIECEWISE, POLYNOMIAL)
    count = row.to_bounded(row.word(3), "the number of terms (column 4)", 1, 1000)
    values = [_cell(row, 5 + n, "cost") for n in range(count * (2 if model == PIECEWISE else 1))]
    if model == PIECEWISE:
        return Polynomial([0]), list(zip(values[::2], values[1::2], strict=True))
    cost = Polynomial(values[::-1]).trim()
    if cost.degree() < 2:
        return cost, []
    floor = MIN_COST_SHARE * max(abs(cost(mw)) for mw in (min_mw, (min_mw + max_mw) / 2, max_mw))
    powers, pending = [min_mw], [max_mw] if max_mw > min_mw else []
    while pending:
        low, high = powers[-1], pending[-1]
        middle = (low + high) / 2
        ends = cost(low), cost(high)
        error = sum(ends) / 2 - cost(middle)
        if error > COST_TOLERANCE * max(min(map(abs, ends)), floor):
            pending.append(middle)
        elif error < -COST_TOLERANCE * floor:
            raise row.error("the cost is not convex")
        else:
            powers.append(pending.pop())
    return Polynomial([0]), [(power, float(cost(power))) for power in powers]


def _matrices(file: File) -> dict[str, list[Record]]:
    """Return the rows of each `mpc.NAME = [...]` by name. A plain value is a matrix of one row."""
    source = decode(file)
    has_structure = STRUCTURE_FIELD.search(source) is not None
    prefix = r"\s*\w+\." if has_structure else r"\s*"
    found = {} if has_structure else {"version": [Record(file.path, 1, "1")]}
    current, continued, commented = None, "", False
    for line, text in enumerate(source.split("\n"), start=1):
        if text.strip() in ("%{", "%}"):
            commented = text.strip() == "%{"
        code, dots, _ = ("" if commented else text.partition("%")[0]).partition("...")
        code, continued = ("", f"{continued} {code}") if dots else (f"{continued} {code}", "")
        if current is None:
            if edit := re.match(prefix + MATRIX_EDIT, code):
                raise Record(file.path, line, code).error(
                    f"this code changes {edit[1]}, but code is not run; "
                    "save the case with MATPOWER's savecase"
                )
            if not (assigned := re.match(prefix + ASSIGNMENT, code)):
                continue
            current, code = assigned[1], assigned[3] + ("" if assigned[2] else "]")
            found[current] = []
        cells, closed, _ = code.replace(",", " ").partition("]")
        found[current] += [Record(file.path, line, row) for row in cells.split(";") if row.strip()]
        if closed:
            current = None
    if current:
        raise InputError(f"{file.path}: the matrix {current} never ends; the file may be cut short")
    for name in sorted(found.keys() & {"bus", "gen", "branch", "dcline"}):
        widths = [len(row.content.split()) for row in found[name]]
        for row, width in zip(found[name], widths, strict=True):
            if width != widths[0]:
                raise row.error(f"this row of {name} has {width} values; row 1 has {widths[0]}")
    return found


def _cell(row: Record, column: int, what: str) -> float:
    """Return the number in a column. Columns count from 1, as in MATPOWER's manual."""
    return row.to_number(row.word(column - 1), f"{what} (column {column})")
