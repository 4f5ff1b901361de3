"""Fixed-width records that know their line, and the day numbers that stand for their dates."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from itertools import pairwise
from typing import Any, TypeVar
from zoneinfo import ZoneInfo

from tailrace.errors import InputError
from tailrace.transforms.readers.base import BRASILIA, CUT_SHORT, File
from tailrace.transforms.readers.encoding import decode, preview

Value = TypeVar("Value")
Row = dict[str, Any]

KIND_COLUMNS = 10


@dataclass(frozen=True)
class Record:
    """One line of a deck. Columns count from 1 and include both ends, as in CEPEL's manuals."""

    file: str
    line: int
    content: str

    @property
    def origin(self) -> Row:
        return {"file": self.file, "line": self.line}

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.file}, line {self.line}: {cause}")

    def text(self, first: int, last: int) -> str:
        return self.content[first - 1 : last].strip()

    def word(self, position: int) -> str:
        """For records in free format. Counts from 0, and is empty beyond the last word."""
        return "".join(self.content.split()[position : position + 1])

    def number(self, first: int, last: int, what: str) -> float:
        return self.to_number(self.text(first, last), f"{what} (columns {first}-{last})")

    def integer(self, first: int, last: int, what: str) -> int:
        return self.to_integer(self.text(first, last), f"{what} (columns {first}-{last})")

    def optional(self, first: int, last: int, what: str) -> float | None:
        return None if self.text(first, last) in ("", ".") else self.number(first, last, what)

    def to_number(self, word: str, what: str) -> float:
        if not word:
            raise self.error(f"{what} is empty")
        try:
            value = float(word.upper().replace("D", "E").replace(",", "."))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise self.error(f"{what} {word!r} is not a number")
        return value

    def to_integer(self, word: str, what: str) -> int:
        value = self.to_number(word, what)
        if not value.is_integer() or abs(value) > 1e9:
            raise self.error(f"{what} {word!r} is not a whole number")
        return int(value)

    def to_bounded(self, word: str, what: str, first: int, last: int) -> int:
        value = self.to_integer(word, what)
        if not first <= value <= last:
            raise self.error(f"{what} must be {first} to {last}, not {value}")
        return value


def top(file: File) -> str:
    """Enough of the file's text to know it by."""
    return preview(file, 16_384)


def records(file: File) -> Iterator[Record]:
    """The lines that are neither blank nor comments."""
    lines = decode(file).split("\n")
    _refuse_if_cut(Record(file.path, len(lines), lines[-1].rstrip()), lines[:-1])
    for line, content in enumerate(lines, start=1):
        if content.strip(" \t;\x1a") and not content.lstrip().startswith("&"):
            yield Record(file.path, line, content)


def _refuse_if_cut(last: Record, before: list[str]) -> None:
    """A last line with no line end, and shorter than all the others of its kind, was cut off."""
    kind = last.content[:KIND_COLUMNS].split()[:1]
    if kind and kind[0][0].isalpha():
        alike = [len(line.rstrip()) for line in before if line[:KIND_COLUMNS].split()[:1] == kind]
        if len(alike) > 2 and len(last.content) < min(alike):
            raise last.error(CUT_SHORT)


@dataclass(frozen=True, order=True)
class Span:
    start: datetime
    end: datetime

    @property
    def columns(self) -> Row:
        return {"start": self.start, "hours": (self.end - self.start) / timedelta(hours=1)}


def brasilia(day: date, hours: float) -> datetime:
    local = datetime.combine(day, time(), ZoneInfo(BRASILIA)) + timedelta(hours=hours)
    return local.astimezone(UTC)


@dataclass(frozen=True)
class Calendar:
    """Reads `day hour half-hour` fields. `I` and `F` are the two ends of `horizon`."""

    horizon: Span

    def span(self, record: Record, first: int) -> Span:
        """The interval whose start field begins at column `first`; its end field follows."""
        start = self._instant(record, first, "I", "start") or self.horizon.start
        end = self._instant(record, first + 8, "F", "end") or max(start, self.horizon.end)
        if end < start:
            raise record.error("the interval ends before it starts")
        return Span(start, end)

    def _instant(self, record: Record, first: int, open_end: str, what: str) -> datetime | None:
        if record.text(first, first + 1).upper() in (open_end, ""):
            return None
        number = record.integer(first, first + 1, f"{what} day")
        hour = record.optional(first + 3, first + 4, f"{what} hour") or 0
        half = record.optional(first + 6, first + 6, f"{what} half-hour") or 0
        # A record gives no month: the day meant is the nearest one that bears its number.
        middle = (self.horizon.start + (self.horizon.end - self.horizon.start) / 2).date()
        nearby = (middle + timedelta(days=shift) for shift in sorted(range(-31, 32), key=abs))
        day = next((day for day in nearby if day.day == number), None)
        if day is None or not 0 <= hour <= 24 or half not in (0, 1):
            raise record.error(f"{what} {record.text(first, first + 6)!r} is not a day and hour")
        return brasilia(day, hour + half / 2)


def overlay(layers: Iterable[tuple[Span, Value]]) -> Iterator[tuple[Span, Value]]:
    """Disjoint intervals in which, of the records that overlap, the one that starts last holds."""
    stack = sorted(layers, key=lambda layer: layer[0].start)[::-1]
    edges = sorted({edge for span, _ in stack for edge in (span.start, span.end)})
    for start, end in pairwise(edges):
        for span, value in stack:
            if span.start <= start and end <= span.end:
                yield Span(start, end), value
                break
