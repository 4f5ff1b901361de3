"""What a section is made of. Each block has a macro of the same name in `blocks.html`.

Every string is escaped by the page, so names from a user's files can be passed as they are.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import polars as pl

from tailrace.flows.report.charts import Chart
from tailrace.flows.report.formats import MISSING, amount, number

Tone = Literal["plain", "good", "warning", "bad"]


class Block:
    """A piece of a section."""


@dataclass(frozen=True)
class Text(Block):
    """A paragraph that explains what follows."""

    text: str


@dataclass(frozen=True)
class Callout(Block):
    """What the reader must not miss."""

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
    """Headline numbers."""

    tiles: Sequence[Tile]


@dataclass(frozen=True)
class Charts(Block):
    """Charts, two abreast unless wide. Give a generator, so that only those used are drawn."""

    charts: Iterable[Chart]


@dataclass(frozen=True)
class Column:
    """How `table` shows a frame's column. With no `decimals`, each number gets what it needs."""

    name: str
    heading: str
    unit: str = ""
    decimals: int | None = None
    signed: bool = False

    def cell(self, value: str | float | None) -> str:
        if value is None or isinstance(value, str):
            return value or MISSING
        return amount(value) if self.decimals is None else number(value, self.decimals, self.signed)


@dataclass(frozen=True)
class Table(Block):
    """Written cells; `table` makes one from a frame."""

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
    """A frame as a table. `total` gives a last row by column; a `colour` column marks each row."""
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
