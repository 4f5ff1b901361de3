"""A row that may be a table's header, and names compared as people write them."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import polars as pl

from tailrace.errors import InputError, place, suggest
from tailrace.transforms.readers.base import DecimalMark

# How far down a file its header may lie.
TOP_ROWS = 200


def fold(name: str) -> str:
    """A name without its case, accents, spaces and punctuation: 'Vazão (m³/s)' is 'vazaom3s'."""
    return re.sub("[^a-z0-9]", "", unicodedata.normalize("NFKD", name).casefold())


@dataclass(frozen=True)
class Header:
    """`body(width)` gives the rows below: `line`, then at least `width` columns by position.

    `title` is the name of the file or worksheet, and `above` the text over the header.
    `decimal` is the mark that the kind of file implies where the numbers themselves do not say.
    """

    file: str
    title: str
    line: int | None
    names: tuple[str, ...]
    body: Callable[[int], pl.DataFrame]
    above: str = ""
    decimal: DecimalMark | None = None

    @cached_property
    def keys(self) -> tuple[str, ...]:
        return tuple(map(fold, self.names))

    def has(self, *names: str) -> bool:
        return all(fold(name) in self.keys for name in names)

    def find(self, *starts: str) -> str | None:
        """The first column whose name begins like one of `starts`, the earlier preferred."""
        pairs = list(zip(self.names, self.keys, strict=True))
        return next((n for s in map(fold, starts) for n, key in pairs if key.startswith(s)), None)

    def position(self, name: str) -> int:
        found = [index for index, given in enumerate(self.names) if given == name]
        found = found or [index for index, key in enumerate(self.keys) if key == fold(name)]
        if not found:
            raise self.error(f"the column '{name}' is missing.{suggest(name, self.names)}")
        if len(found) > 1:
            raise self.error(f"the column '{name}' is there twice")
        return found[0]

    def error(self, cause: str) -> InputError:
        return InputError(f"{place(self.file, self.line)}: {cause}")


def tidy_names(cells: list[str]) -> tuple[str, ...]:
    """A row's cells as names, less the empty ones at its end."""
    names = [unicodedata.normalize("NFC", " ".join(cell.split())) for cell in cells]
    while names and not names[-1]:
        names.pop()
    return tuple(names)
