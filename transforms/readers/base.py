"""What a reader is given and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

import polars as pl

from tailrace.warehouse.schemas import TABLES
from tailrace.warehouse.schemas.ledger import REJECTS

BRASILIA = "America/Sao_Paulo"
CUT_SHORT = "the file is cut short in this line; if it is whole, end it with a line break"

DecimalMark = Literal["point", "comma"]
DateOrder = Literal["day-first", "month-first"]
Stored = Callable[[str], pl.DataFrame]


def nothing_stored(table: str) -> pl.DataFrame:
    return TABLES[table].empty()


@dataclass(frozen=True)
class File:
    """A file's bytes, read once, so that what is hashed is what is parsed."""

    path: str
    data: bytes = field(repr=False)

    @property
    def name(self) -> str:
        return self.path.replace("\\", "/").rsplit("/", 1)[-1]


@dataclass(frozen=True)
class Options:
    """What the user says about files that cannot say it themselves.

    `stored` gives a table of the system as it stands, for a file that only adds to one.
    """

    system: str | None = None
    timezone: str = BRASILIA
    decimal: DecimalMark | None = None
    dates: DateOrder | None = None
    stored: Stored = field(default=nothing_stored, repr=False, compare=False)


@dataclass(frozen=True)
class Parsed:
    """A source's rows by table name: typed, with `file` and `line`, and not yet validated.

    `rejects` holds the rows that could not even be typed.
    """

    tables: dict[str, pl.DataFrame]
    rejects: pl.DataFrame = field(default_factory=REJECTS.empty)


@dataclass(frozen=True)
class Checked:
    """A source's validated rows by table name, still with `file` and `line`, and its rejects."""

    tables: dict[str, pl.DataFrame]
    rejects: pl.DataFrame


@dataclass(frozen=True)
class Skipped:
    """What is not read: `refused` if the user should mind, else harmlessly passed over."""

    path: str
    reason: str
    refused: bool
