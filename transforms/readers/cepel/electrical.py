"""The RE records of `entdados.dat`: bounds on weighted sums of generation and exchanges."""

from collections import Counter, defaultdict

from tailrace.transforms.readers.cepel.case import Bounds, Case, Term, bound
from tailrace.transforms.readers.cepel.records import Record, Span, cut, grouped, value_at
from tailrace.transforms.readers.cepel.submarkets import ITAIPU, itaipu_sets, line_id
from tailrace.transforms.readers.cepel.thermal import plant_terms

# By kind of term: the columns at which its interval, its member and its factor begin.
TERMS = {
    "FH": (9, 25, 35),
    "FT": (9, 25, 35),
    "FI": (9, 25, 35),
    "FE": (9, 25, 35),
    "FC": (11, 27, 37),
    "FR": (11, 27, 37),
}
Held = list[tuple[Span, Record]]


class _InexpressibleError(Exception):
    """Says what a restriction is on, that our tables cannot state."""


def read_electrical(case: Case) -> None:
    if not case.submarkets:
        return
    loads = grouped(case.take("DE"), 5, 7, "load")
    held_loads = {code: case.calendar.holding(listed, 9) for code, listed in loads.items()}
    headers = grouped(case.take("RE"), 5, 7, "restriction")
    parts = {kind: grouped(case.take(kind), 5, 7, "restriction") for kind in ("LU", *TERMS)}
    for code, header in headers.items():
        own = {kind: listed.pop(code, []) for kind, listed in parts.items()}
        try:
            sums = _sums(case, case.calendar.holding(header, 10), own, held_loads)
        except _InexpressibleError as reason:
            case.skip("entdados", f"RE on {reason}")
            continue
        for number, (terms, pieces) in enumerate(sums.items(), start=1):
            case.limit(f"RE {code}" + f".{number}" * (len(sums) > 1), dict(terms), pieces)
    for kind, orphans in parts.items():
        case.skip("entdados", f"{kind} with no RE", sum(map(len, orphans.values())))


def _sums(
    case: Case, active: Held, parts: dict[str, list[Record]], loads: dict[int, Held]
) -> dict[tuple[tuple[Term, float], ...], list[Bounds]]:
    """The bounds on each sum that a restriction stands for, as its factors change with time."""
    calendar = case.calendar
    # Each side is overlaid alone: a record that leaves one side blank does not lift it.
    sides = {
        first: calendar.holding((r for r in parts["LU"] if r.text(first, first + 9)), 9)
        for first in (25, 35)
    }
    members: defaultdict[tuple[str, str], list[Record]] = defaultdict(list)
    for kind, (_, member, factor) in TERMS.items():
        for record in parts[kind]:
            members[kind, record.text(member, factor - 1)].append(record)
    factors = [(k, calendar.holding(listed, TERMS[k][0])) for (k, _), listed in members.items()]
    used = [loads.get(record.integer(27, 29, "load"), []) for record in parts["FC"]]
    changes = (active, *sides.values(), *(held for _, held in factors), *used)

    sums = defaultdict(list)
    for span in cut(calendar.horizon, (span for held in changes for span, _ in held)):
        low, high = (value_at(sides[first], span.start) for first in (25, 35))
        lower = bound(low, 25, "lower limit") if low else None
        upper = bound(high, 35, "upper limit") if high else None
        origin = low or high
        if not origin or (lower, upper) == (None, None) or not value_at(active, span.start):
            continue
        now = [(kind, r) for kind, held in factors if (r := value_at(held, span.start))]
        constant = sum(
            _factor(kind, record) * _load(record, loads, span)
            for kind, record in now
            if kind == "FC"
        )
        if terms := _terms(case, [term for term in now if term[0] != "FC"], lower):
            lower, upper = (None if mw is None else mw - constant for mw in (lower, upper))
            sums[tuple(terms.items())].append(Bounds(origin, span, lower, upper))
    return sums


def _factor(kind: str, record: Record) -> float:
    return record.number(TERMS[kind][2], TERMS[kind][2] + 9, "factor")


def _load(record: Record, loads: dict[int, Held], span: Span) -> float:
    if (code := record.integer(27, 29, "load")) not in loads:
        raise _InexpressibleError("a load with no DE record")
    holds = value_at(loads[code], span.start)
    return holds.number(25, 34, "load") if holds else 0.0


def _terms(case: Case, given: list[tuple[str, Record]], lower: float | None) -> dict[Term, float]:
    kinds = {kind for kind, _ in given}
    if kinds & {"FE", "FR"}:
        raise _InexpressibleError("a contract" if "FE" in kinds else "a single renewable plant")
    terms: defaultdict[Term, float] = defaultdict(float)
    exchanges: dict[tuple[str, str], float] = {}
    sets: defaultdict[int, dict[int, float]] = defaultdict(dict)
    for kind, record in given:
        factor = _factor(kind, record)
        if kind == "FI":
            exchanges[record.text(25, 26).upper(), record.text(30, 31).upper()] = factor
            continue
        code = record.integer(25, 27, "plant")
        if code not in (case.thermal if kind == "FT" else case.general.listed):
            raise _InexpressibleError("a plant outside the deck")
        if kind == "FH" and (number := record.optional(29, 30, "set")):
            sets[code][int(number)] = factor
        else:
            for term in plant_terms(case, code) if kind == "FT" else [Term("hydro", str(code))]:
                terms[term] += factor
    for code, by_set in sets.items():
        for term, factor in _of_sets(case, code, by_set).items():
            terms[term] += factor
    terms.update(_net_flows(case, exchanges, alone=len(given) == 1 and not lower))
    return {term: factor for term, factor in terms.items() if factor}


def _of_sets(case: Case, code: int, factors: dict[int, float]) -> dict[Term, float]:
    entry = next(entry for entry in case.general.entries if entry.code == code)
    weights = Counter(factors.get(int(row["unit"].split("-")[0]), 0) for row in entry.unit_rows())
    if len(weights) == 1:
        return {Term("hydro", str(code)): next(iter(weights))}
    if code == ITAIPU and factors.keys() <= (sets := itaipu_sets(case)).keys():
        return {sets[number]: factor for number, factor in factors.items()}
    raise _InexpressibleError("part of a hydro plant")


def _net_flows(case: Case, factors: dict[tuple[str, str], float], alone: bool) -> dict[Term, float]:
    """DESSEM has a flow for each direction, and we have their difference.

    So both must be there with opposite factors, unless one `alone` has just an upper bound.
    """
    lines = {row["line"] for row in case.rows["lines"]}
    terms = {}
    for (one, other), factor in factors.items():
        if factors.get((other, one), 0) != -factor and not (alone and factor > 0):
            raise _InexpressibleError("one direction of an exchange")
        if line_id(one, other) in lines:
            terms[Term("line", line_id(one, other))] = factor
        elif line_id(other, one) in lines:
            terms[Term("line", line_id(other, one))] = -factor
        else:
            raise _InexpressibleError("an exchange with no IA record")
    return terms
