"""The blocks that make up a section. Each has a macro of the same name in `blocks.html`.

The page escapes every string, so names from a user's files can be passed as they are.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

import polars as pl

from tailrace.aliases import Row
from tailrace.flows.report.charts import Chart
from tailrace.flows.report.formats import MISSING, format_amount, format_number

Tone = Literal["plain", "good", "warning", "bad"]


class Block:
    """The base class of all blocks."""


@dataclass(frozen=True)
class Text(Block):
    """A paragraph of explanation."""

    text: str


@dataclass(frozen=True)
class Callout(Block):
    """A highlighted paragraph, for something that the reader must not miss."""

    text: str
    tone: Tone = "warning"


@dataclass(frozen=True)
class Bullets(Block):
    items: Sequence[str]


@dataclass(frozen=True)
class Tile:
    label: str
    value: str
    unit: str = ""
    tone: Tone = "plain"


@dataclass(frozen=True)
class Tiles(Block):
    """A row of key figures in large type."""

    tiles: Sequence[Tile]


@dataclass(frozen=True)
class Charts(Block):
    """Charts in two columns. Pass a generator, so that a chart is drawn only if it is used."""

    charts: Iterable[Chart]


@dataclass(frozen=True)
class Column:
    """The format of a table's column. With no `decimals`, the size of each number sets them."""

    name: str
    heading: str
    unit: str = ""
    decimals: int | None = None
    signed: bool = False

    def cell(self, value: str | float | None) -> str:
        if value is None or isinstance(value, str):
            return value or MISSING
        if self.decimals is None:
            return format_amount(value)
        return format_number(value, self.decimals, self.signed)


class Table(Block):
    """A frame's `columns` as text, with `total` as a last row. A `colour` column marks each row."""

    def __init__(
        self,
        frame: pl.DataFrame,
        columns: Sequence[Column],
        caption: str = "",
        total: Row | None = None,
    ) -> None:
        self.columns, self.caption = columns, caption
        self.numeric = [frame[column.name].dtype.is_numeric() for column in columns]
        self.rows = [[c.cell(row[c.name]) for c in columns] for row in frame.iter_rows(named=True)]
        self.swatches = frame["colour"].to_list() if "colour" in frame.columns else []
        sums = [c.cell(total[c.name]) if c.name in total else "" for c in columns] if total else []
        self.total = ["Total", *sums[1:]] if sums else []
