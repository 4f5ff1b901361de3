"""The blocks that make up a section. Each has a macro of the same name in `blocks.html`.

The page escapes every string, so names from a user's files can be passed as they are.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import polars as pl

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


@dataclass(frozen=True)
class Table(Block):
    """A table whose cells are already text. `table` makes one from a frame."""

    columns: Sequence[Column]
    numeric: Sequence[bool]
    rows: Sequence[Sequence[str]]
    caption: str = ""
    total: Sequence[str] = ()
    swatches: Sequence[str] = ()


def table(
    frame: pl.DataFrame,
    columns: Sequence[Column],
    caption: str = "",
    total: Mapping[str, float] | None = None,
) -> Table:
    """Return a frame as a table, with `total` as a last row. A `colour` column marks each row."""
    shown = frame.select(column.name for column in columns)
    sums = [c.cell(total[c.name]) if c.name in total else "" for c in columns] if total else []
    return Table(
        columns,
        [dtype.is_numeric() for dtype in shown.dtypes],
        [[c.cell(value) for c, value in zip(columns, row, strict=True)] for row in shown.rows()],
        caption,
        ["Total", *sums[1:]] if sums else (),
        frame["colour"].to_list() if "colour" in frame.columns else (),
    )
