"""Every format that can be ingested. A new reader is one module and one line here."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial

from tailrace.transforms.readers.base import File, Parsed
from tailrace.transforms.readers.cepel import dessem
from tailrace.transforms.readers.own.layouts import layout_of
from tailrace.transforms.readers.own.long import read_long
from tailrace.transforms.readers.publishers import ccee
from tailrace.transforms.readers.tabular.header import Header
from tailrace.transforms.readers.tabular.sheet import Sheet

# Series that anyone's system may use. Our other tables belong to the system of their folder.
SHARED_SERIES = ("prices", "wind", "demand")


@dataclass(frozen=True)
class Tabular:
    """A format known by its header. `by_name` if the file's name also shapes the rows."""

    name: str
    read: Callable[[Sheet], Parsed]
    by_name: bool = False
    of_system: bool = False
    own: bool = False


@dataclass(frozen=True)
class Deck:
    """A format of several files, which describe a whole system."""

    name: str
    recognises: Callable[[Sequence[File]], bool]
    read: Callable[[Sequence[File], str], Parsed]


PUBLISHED: tuple[tuple[Callable[[Header], bool], Tabular], ...] = (
    (ccee.is_pld, Tabular("CCEE hourly PLD", ccee.read_pld)),
)

DECKS = (Deck("DESSEM deck", dessem.is_deck, dessem.read_deck),)


def recognise(candidates: Iterable[Header]) -> tuple[Tabular, Header] | None:
    """The topmost row that is the header of a known format."""
    for header in candidates:
        for recognises, tabular in PUBLISHED:
            if recognises(header):
                return tabular, header
        if layout := layout_of(header):
            return _own(layout.table.name, partial(read_long, layout)), header
    return None


def _own(table: str, read: Callable[[Sheet], Parsed]) -> Tabular:
    return Tabular(f"{table} table", read, of_system=table not in SHARED_SERIES, own=True)
