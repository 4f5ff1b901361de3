"""Fixed-width records that know their line, and the day numbers that stand for their dates."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from functools import cached_property
from itertools import pairwise
from typing import TypeVar
from zoneinfo import ZoneInfo

from tailrace.aliases import Row
from tailrace.errors import InputError
from tailrace.transforms.readers.base import BRASILIA, CUT_SHORT, File
from tailrace.transforms.readers.encoding import decode, preview

Value = TypeVar("Value")

KIND_COLUMNS = 10
MONTHS = ("JAN", "FEV", "MAR", "ABR", "MAI", "JUN", "JUL", "AGO", "SET", "OUT", "NOV", "DEZ")
DAY_HOUR_HALF = ((0, 1), (3, 4), (6, 6))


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

    def field(self, position: int) -> str:
        """For records separated by semicolons. Counts from 0, and is empty beyond the last."""
        return "".join(self.content.split(";")[position : position + 1]).strip()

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


def records_by_kind(file: File, columns: int | None = None) -> defaultdict[str, list[Record]]:
    """A record's kind is in its first `columns`, or else is its first word."""
    by_kind = defaultdict(list)
    for record in records(file):
        by_kind[(record.text(1, columns) if columns else record.word(0)).upper()].append(record)
    return by_kind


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

    def shared(self, other: "Span") -> "Span | None":
        start, end = max(self.start, other.start), min(self.end, other.end)
        return Span(start, end) if start < end else None


def brasilia(day: date, hours: float) -> datetime:
    local = datetime.combine(day, time(), ZoneInfo(BRASILIA)) + timedelta(hours=hours)
    return local.astimezone(UTC)


@dataclass(frozen=True)
class Calendar:
    """Reads `day hour half-hour` fields. `I` and `F` are the two ends of `horizon`."""

    horizon: Span

    def span(self, record: Record, first: int) -> Span:
        """The interval whose start field begins at column `first`; its end field follows."""
        columns = (first, first + 8)
        fields = [record.text(at + a, at + b) for at in columns for a, b in DAY_HOUR_HALF]
        return self.span_of(record, fields)

    def span_of(self, record: Record, fields: Sequence[str]) -> Span:
        """The interval that six fields give: day, hour and half-hour, twice."""
        start = self._instant(record, fields[:3], "I", "start") or self.horizon.start
        end = self._instant(record, fields[3:], "F", "end") or max(start, self.horizon.end)
        if end < start:
            raise record.error("the interval ends before it starts")
        return Span(start, end)

    def holding(self, layers: Iterable[Record], first: int) -> list[tuple[Span, Record]]:
        """Which record holds when, within the horizon."""
        pieces = overlay((self.span(record, first), record) for record in layers)
        return [(part, record) for span, record in pieces if (part := span.shared(self.horizon))]

    @cached_property
    def _days(self) -> dict[int, date]:
        """A record gives no month: the day meant is the nearest one that bears its number."""
        middle = (self.horizon.start + (self.horizon.end - self.horizon.start) / 2).date()
        nearby = [middle + timedelta(days=shift) for shift in sorted(range(-31, 32), key=abs)]
        return {day.day: day for day in reversed(nearby)}

    def _instant(
        self, record: Record, fields: Sequence[str], open_end: str, what: str
    ) -> datetime | None:
        if fields[0].upper() in (open_end, ""):
            return None
        day = self._days.get(record.to_integer(fields[0], f"{what} day"))
        hour, half = (
            0 if word in ("", ".") else record.to_number(word, f"{what} {name}")
            for word, name in zip(fields[1:], ("hour", "half-hour"), strict=True)
        )
        if day is None or not 0 <= hour <= 24 or half not in (0, 1):
            raise record.error(f"{what} {' '.join(fields).strip()!r} is not a day and hour")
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


def cut(within: Span, spans: Iterable[Span]) -> list[Span]:
    """`within`, in pieces that none of `spans` begins or ends inside."""
    edges = {edge for span in spans for edge in (span.start, span.end)}
    inner = sorted(edge for edge in edges if within.start < edge < within.end)
    return list(map(Span, [within.start, *inner], [*inner, within.end]))


def value_at(pieces: Iterable[tuple[Span, Value]], when: datetime) -> Value | None:
    return next((value for span, value in pieces if span.start <= when < span.end), None)


def grouped(listed: Iterable[Record], first: int, last: int, what: str) -> dict[int, list[Record]]:
    """The records by the number in these columns."""
    groups: dict[int, list[Record]] = {}
    for record in listed:
        groups.setdefault(record.integer(first, last, what), []).append(record)
    return groups
