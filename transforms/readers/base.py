"""The types that a reader receives and returns, and helpers that build its tables row by row."""

import hashlib
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import polars as pl

from tailrace.aliases import Row
from tailrace.warehouse.schemas import TABLES
from tailrace.warehouse.schemas.ledger import REJECTS
from tailrace.warehouse.schemas.validation import line_column

BRASILIA = "America/Sao_Paulo"
TRUNCATED_LINE_MESSAGE = (
    "the file is cut short in this line; if it is whole, end it with a line break"
)

DecimalMark = Literal["point", "comma"]
DateOrder = Literal["day-first", "month-first"]
StoredTables = Callable[[str], pl.DataFrame]


def empty_table(table: str) -> pl.DataFrame:
    return TABLES[table].empty()


@dataclass(frozen=True)
class File:
    """A file's path and bytes. It is read once, so the same bytes are hashed and parsed."""

    path: str
    data: bytes = field(repr=False, hash=False)

    @cached_property
    def sha256(self) -> str:
        return hashlib.sha256(self.data).hexdigest()

    @property
    def name(self) -> str:
        return self.path.replace("\\", "/").rsplit("/", 1)[-1]


@dataclass(frozen=True)
class Options:
    """The user's options for an ingest, which state what a file may leave unclear.

    `decimal` and `dates` overrule what a file shows. `default_decimal` and `default_dates` are the
    workspace's settings, which apply only where a file shows nothing.
    `stored` returns a stored table of the system, for a file that adds to that system.
    `zone` is the bidding zone of an ENTSO-E export that names none.
    """

    system: str | None = None
    timezone: str = BRASILIA
    decimal: DecimalMark | None = None
    dates: DateOrder | None = None
    default_decimal: DecimalMark | None = None
    default_dates: DateOrder | None = None
    stored: StoredTables = field(default=empty_table, repr=False, compare=False)
    zone: str | None = None


@dataclass(frozen=True)
class Parsed:
    """A source's typed rows by table name, with `file` and `line`.

    `rejects` lists the cells that could not be converted to their type. Validation moves the rows
    that break a table's rules there too. `warnings` tell the user of each guess and doubt.
    """

    tables: dict[str, pl.DataFrame]
    rejects: pl.DataFrame = field(default_factory=REJECTS.empty)
    warnings: tuple[str, ...] = ()


def to_frames(tables: Mapping[str, list[Row]], system: str) -> dict[str, pl.DataFrame]:
    """Return each table's rows as a typed frame of `system`, with their file and line."""
    frames = {}
    for name, rows in tables.items():
        schema = {**TABLES[name].dtypes, "file": pl.String(), line_column(TABLES[name]): pl.Int64()}
        frames[name] = pl.DataFrame([row | {"system": system} for row in rows], schema=schema)
    return frames


def merge_ignored_records(file: File, counts: Counter[str], options: Options) -> list[Row]:
    """Return the system's stored `ignored_records`, with this file's replaced by `counts`."""
    others = options.stored("ignored_records").filter(pl.col("file") != file.name).to_dicts()
    return others + [
        {"file": file.name, "record": record, "count": count}
        for record, count in sorted(counts.items())
        if count
    ]
