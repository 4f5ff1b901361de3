"""A table's header, whose names are matched regardless of case, accents and punctuation."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import polars as pl

from tailrace.errors import InputError, did_you_mean, format_location
from tailrace.transforms.readers.base import DecimalMark
from tailrace.transforms.readers.tabular.columns import FULL_WIDTH

# The header is searched for down to this row. More rows allow longer titles, but are slower.
MAX_HEADER_ROW = 200
TO_ASCII = {ord(wide): narrow for wide, narrow in FULL_WIDTH.items()}


def name_key(name: str) -> str:
    """Return only the letters and digits, in lower case: 'Vazão (m³/s)' gives 'vazaom3s'."""
    return re.sub("[^a-z0-9]", "", unicodedata.normalize("NFKD", name).casefold())


@dataclass(frozen=True)
class Header:
    """A row that may be the header of a table.

    `body(width)` returns the rows below it: `line`, then at least `width` columns by position.
    `title` is the name of the file or worksheet, and `above` is the text above the header.
    `decimal` is the mark that the kind of file implies, for numbers that do not show it.
    `warnings()` returns the line and the text of each doubt about the file below the header.
    """

    file: str
    title: str
    line: int | None
    names: tuple[str, ...]
    body: Callable[[int], pl.DataFrame]
    above: str = ""
    decimal: DecimalMark | None = None
    warnings: Callable[[], list[tuple[int, str]]] = list

    @cached_property
    def keys(self) -> tuple[str, ...]:
        return tuple(map(name_key, self.names))

    def has(self, *names: str) -> bool:
        return all(name_key(name) in self.keys for name in names)

    def find(self, *prefixes: str) -> str | None:
        """Return the first column name that starts with a prefix, trying the prefixes in order."""
        pairs = list(zip(self.names, self.keys, strict=True))
        found = (name for p in map(name_key, prefixes) for name, key in pairs if key.startswith(p))
        return next(found, None)

    def position(self, name: str) -> int:
        found = [index for index, given in enumerate(self.names) if given == name]
        found = found or [index for index, key in enumerate(self.keys) if key == name_key(name)]
        if not found:
            raise self.error(f"the column '{name}' is missing.{did_you_mean(name, self.names)}")
        if len(found) > 1:
            raise self.error(f"the column '{name}' appears twice")
        return found[0]

    def error(self, cause: str) -> InputError:
        return InputError(f"{format_location(self.file, self.line)}: {cause}")


def clean_names(cells: list[str]) -> tuple[str, ...]:
    """Return a row's cells as column names, without the empty cells at its end."""
    narrow = (cell if cell.isascii() else cell.translate(TO_ASCII) for cell in cells)
    names = [unicodedata.normalize("NFC", " ".join(cell.split())) for cell in narrow]
    # Some programs write a numeric id as 33.0.
    names = [re.sub(r"^([0-9]+)[.,]0$", r"\1", name) for name in names]
    while names and not names[-1]:
        names.pop()
    return tuple(names)
