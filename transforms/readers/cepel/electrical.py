"""Read the electrical constraints (RE) of DESSEM's `entdados.dat` into `power_limits`.

LU records bound a weighted sum of hydro plants (FH), thermal plants (FT), exchanges (FI),
contracts (FE), renewable plants (FR) and loads (FC). DE records give those loads in MW.
"""

from collections import defaultdict

from tailrace.transforms.readers.cepel.builder import Bounds, DeckBuilder, Term, read_limit
from tailrace.transforms.readers.cepel.records import Record, group_by
from tailrace.transforms.readers.cepel.spans import Span, Timeline, value_at
from tailrace.transforms.readers.cepel.submarkets import ITAIPU, itaipu_sets
from tailrace.transforms.readers.cepel.thermal import plant_terms

# By kind of term: the columns at which its interval, its member and its factor begin.
TERMS = dict.fromkeys(("FH", "FT", "FI", "FE"), (9, 25, 35))
TERMS |= dict.fromkeys(("FC", "FR"), (11, 27, 37))
Factors = dict[Term, float]


class _UnsupportedTermError(Exception):
    """A constraint has a term that `power_limit_terms` cannot hold. The message names it."""


def read_electrical(deck: DeckBuilder) -> None:
    if not deck.submarkets:
        return
    loads = group_by(deck.pop("DE"), 5, 7, "load")
    load_timelines = {code: deck.calendar.timeline(listed, 9) for code, listed in loads.items()}
    headers = group_by(deck.pop("RE"), 5, 7, "constraint")
    parts = {kind: group_by(deck.pop(kind), 5, 7, "constraint") for kind in ("LU", *TERMS)}
    for code, header in headers.items():
        own = {kind: listed.pop(code, []) for kind, listed in parts.items()}
        try:
            sums = _bounds_by_sum(deck, deck.calendar.timeline(header, 10), own, load_timelines)
        except _UnsupportedTermError as reason:
            deck.ignore("entdados", f"RE on {reason}")
            continue
        for number, (terms, pieces) in enumerate(sums.items(), start=1):
            deck.add_power_limit(f"RE {code}" + f".{number}" * (len(sums) > 1), dict(terms), pieces)
    for kind, orphans in parts.items():
        deck.ignore("entdados", f"{kind} with no RE", sum(map(len, orphans.values())))


def _bounds_by_sum(
    deck: DeckBuilder, active: Timeline, parts: dict[str, list[Record]], loads: dict[int, Timeline]
) -> dict[tuple[tuple[Term, float], ...], list[Bounds]]:
    """Return one constraint's bounds by weighted sum. Each change of factors gives another sum."""
    calendar = deck.calendar
    # A record that leaves one side blank keeps the earlier value of that side in force.
    sides = {
        first: calendar.timeline((r for r in parts["LU"] if r.text(first, first + 9)), 9)
        for first in (25, 35)
    }
    members: defaultdict[tuple[str, str], list[Record]] = defaultdict(list)
    for kind, (_, member, factor) in TERMS.items():
        for record in parts[kind]:
            members[kind, record.text(member, factor - 1)].append(record)
    factors = [(k, calendar.timeline(listed, TERMS[k][0])) for (k, _), listed in members.items()]
    used = [loads.get(record.integer(27, 29, "load"), []) for record in parts["FC"]]
    changes = (active, *sides.values(), *(timeline for _, timeline in factors), *used)

    sums = defaultdict(list)
    for span in calendar.horizon.split(span for timeline in changes for span, _ in timeline):
        low, high = (value_at(sides[first], span.start) for first in (25, 35))
        lower = read_limit(low, 25, "lower limit") if low else None
        upper = read_limit(high, 35, "upper limit") if high else None
        origin = low or high
        if not origin or (lower, upper) == (None, None) or not value_at(active, span.start):
            continue
        in_force = [(kind, r) for kind, pieces in factors if (r := value_at(pieces, span.start))]
        constant = sum(_factor(k, r) * _load_mw(r, loads, span) for k, r in in_force if k == "FC")
        if terms := _terms(deck, [term for term in in_force if term[0] != "FC"], lower):
            lower, upper = (None if mw is None else mw - constant for mw in (lower, upper))
            sums[tuple(terms.items())].append(Bounds(origin, span, lower, upper))
    return sums


def _factor(kind: str, record: Record) -> float:
    return record.number(TERMS[kind][2], TERMS[kind][2] + 9, "factor")


def _load_mw(record: Record, loads: dict[int, Timeline], span: Span) -> float:
    if (code := record.integer(27, 29, "load")) not in loads:
        raise _UnsupportedTermError("a load with no DE record")
    current = value_at(loads[code], span.start)
    return current.number(25, 34, "load") if current else 0.0


def _terms(deck: DeckBuilder, given: list[tuple[str, Record]], lower: float | None) -> Factors:
    kinds = {kind for kind, _ in given}
    if kinds & {"FE", "FR"}:
        raise _UnsupportedTermError("a contract" if "FE" in kinds else "a single renewable plant")
    terms: defaultdict[Term, float] = defaultdict(float)
    exchanges: dict[tuple[str, str], float] = {}
    sets: defaultdict[int, dict[int, float]] = defaultdict(dict)
    for kind, record in given:
        factor = _factor(kind, record)
        if kind == "FI":
            exchanges[record.text(25, 26).upper(), record.text(30, 31).upper()] = factor
            continue
        code = record.integer(25, 27, "plant")
        if code not in (deck.thermal if kind == "FT" else deck.hydro):
            raise _UnsupportedTermError("a plant outside the deck")
        if kind == "FH" and (number := record.optional(29, 30, "set")):
            sets[code][int(number)] = factor
        else:
            for term in plant_terms(deck, code) if kind == "FT" else [Term("hydro", str(code))]:
                terms[term] += factor
    for code, by_set in sets.items():
        for term, factor in _unit_set_terms(deck, code, by_set).items():
            terms[term] += factor
    terms.update(_net_flows(deck, exchanges, alone=len(given) == 1 and not lower))
    return {term: factor for term, factor in terms.items() if factor}


def _unit_set_terms(deck: DeckBuilder, code: int, factors: dict[int, float]) -> Factors:
    """Turn a constraint's coefficients on sets of units into one coefficient on the plant.

    If they differ, Itaipu keeps one for each set, and any other plant is not supported.
    """
    weights = {factors.get(int(r["unit"].split("-")[0]), 0) for r in deck.hydro[code].unit_rows()}
    if len(weights) == 1:
        return {Term("hydro", str(code)): weights.pop()}
    if code == ITAIPU and factors.keys() <= (sets := itaipu_sets(deck)).keys():
        return {sets[number]: factor for number, factor in factors.items()}
    raise _UnsupportedTermError("part of a hydro plant")


def _net_flows(deck: DeckBuilder, factors: dict[tuple[str, str], float], alone: bool) -> Factors:
    """Return the terms on lines. DESSEM has a flow for each direction, and a line has the net flow.

    So the two directions need opposite factors, unless one is `alone` under just an upper bound.
    """
    lines = {row["line"] for row in deck.rows["lines"]}
    terms = {}
    for (one, other), factor in factors.items():
        if factors.get((other, one), 0) != -factor and not (alone and factor > 0):
            raise _UnsupportedTermError("one direction of an exchange")
        if (line := f"{one}-{other}") in lines:
            terms[Term("line", line)] = factor
        elif (line := f"{other}-{one}") in lines:
            terms[Term("line", line)] = -factor
        else:
            raise _UnsupportedTermError("an exchange with no IA record")
    return terms
