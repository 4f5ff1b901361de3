"""A DESSEM deck while it is read: the rows so far, and an account of what is left out."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from tailrace.aliases import Row
from tailrace.transforms.readers.cepel.entdados import General
from tailrace.transforms.readers.cepel.records import Calendar, Record, Span

UNLIMITED = 99999


class Term(NamedTuple):
    kind: str
    member: str
    bus: str | None = None


class Bounds(NamedTuple):
    record: Record
    span: Span
    lower_mw: float | None
    upper_mw: float | None


@dataclass
class Case:
    """`submarkets` gives bus ids by number, and `thermal` each thermal plant's unit ids."""

    general: General
    rows: defaultdict[str, list[Row]] = field(default_factory=lambda: defaultdict(list))
    ignored: defaultdict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))
    submarkets: dict[int, str] = field(default_factory=dict)
    thermal: dict[int, list[str]] = field(default_factory=dict)

    @property
    def calendar(self) -> Calendar:
        return self.general.calendar

    def take(self, kind: str) -> list[Record]:
        """The records of one kind in `entdados.dat`. Those that nobody takes count as ignored."""
        return self.general.rest.pop(kind, [])

    def add(self, table: str, record: Record, span: Span | None = None, **values: object) -> None:
        self.rows[table].append(record.origin | (span.columns if span else {}) | values)

    def skip(self, role: str, what: str, count: int = 1) -> None:
        if count:
            self.ignored[role][what] += count

    def bus(self, record: Record, first: int, last: int) -> str:
        """The submarket whose number is in these columns."""
        number = record.integer(first, last, "submarket")
        if number not in self.submarkets:
            raise record.error(f"submarket {number} has no SIST record")
        return self.submarkets[number]

    def limit(
        self, name: str, terms: Mapping[Term, float], pieces: Iterable[Bounds], soft: bool = True
    ) -> None:
        """Rows of `power_limits` and their terms, unless nothing is bounded."""
        bounded = [piece for piece in pieces if (piece.lower_mw, piece.upper_mw) != (None, None)]
        for record, span, lower, upper in bounded:
            bounds = {"lower_mw": lower, "upper_mw": upper, "soft": soft}
            self.rows["power_limits"].append(
                record.origin | span.columns | bounds | {"limit_id": name}
            )
        for term, factor in terms.items() if bounded else ():
            row = term._asdict() | {"limit_id": name, "factor": factor}
            self.rows["power_limit_terms"].append(bounded[0].record.origin | row)


def bound(record: Record, first: int, what: str) -> float | None:
    """A limit in the ten columns from `first`. Decks write 99999 for none."""
    value = record.optional(first, first + 9, what)
    return None if value is None or abs(value) >= UNLIMITED else value
