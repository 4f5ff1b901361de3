"""Charts in the report's style, safe in threads: no pyplot, and no rc setting is touched.

Titles and legends are written by the page, as text. Any other words that come from a user's files
must reach matplotlib with `**PLAIN`.
"""

from base64 import b64encode
from dataclasses import dataclass
from io import BytesIO
from typing import Any, Literal

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import Formatter, MaxNLocator
from numpy.typing import ArrayLike

from tailrace.aliases import Floats
from tailrace.flows.report.clock import Clock
from tailrace.flows.report.formats import number
from tailrace.flows.report.palette import GREY, INK, MUTED, RULE

PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
NARROW_INCHES, WIDE_INCHES = 4.9, 10.2
FONT_POINTS = 8.5
DPI = 180
# Beyond this many points, a picture of the data is smaller than its outline.
MAX_VECTOR_POINTS = 2500
MAX_BOLD_PERIODS = 200

Mark = Literal["area", "line", "dashed"]


@dataclass(frozen=True)
class Key:
    """An entry of a legend."""

    label: str
    colour: str
    mark: Mark = "area"


class Chart:
    """A figure with one panel for each of `units`, one above the other.

    Draw on `axes` (the first of `panels`) with matplotlib, and name what you drew with `key`.
    A `wide` chart takes the page's whole width, and is drawn a second time for phones.
    """

    def __init__(self, title: str, *units: str, wide: bool = False, inches: float = 2.3) -> None:
        self.title, self.wide, self.inches = title, wide, inches
        self.keys: list[Key] = []
        self.figure = Figure()
        self.figure.set_layout_engine("none")
        grid = self.figure.add_gridspec(len(units), hspace=0.4)
        self.panels = [self.figure.add_subplot(grid[row]) for row in range(len(units))]
        self.axes = self.panels[0]
        self._margins = {"left": 0.62, "right": 0.25, "top": 0.26, "bottom": 0.42}
        for axes, unit in zip(self.panels, units, strict=True):
            _style(axes, unit, "left")
            axes.grid(axis="y", color=RULE, linewidth=0.7)

    def key(self, label: str, colour: str, mark: Mark = "area") -> None:
        """Add to the legend, unless the label is empty."""
        if label:
            self.keys.append(Key(label, colour, mark))

    def right_axis(self, unit: str) -> Axes:
        """A second scale over the first panel."""
        axes: Axes = self.axes.twinx()
        _style(axes, unit, "right")
        self._margins["right"] = 0.55
        return axes

    def x_label(self, label: str) -> None:
        """Name the horizontal axis of a chart that is not against time."""
        self.panels[-1].set_xlabel(label, color=MUTED, fontsize=FONT_POINTS, **PLAIN)

    def svg_uri(self, narrow: bool = False) -> str:
        """The figure as the `src` of an image."""
        self._resize(WIDE_INCHES if self.wide and not narrow else NARROW_INCHES)
        for axes in self.figure.axes:
            points = sum(len(np.asarray(line.get_xdata())) for line in axes.lines) + sum(
                len(np.asarray(path.vertices)) for c in axes.collections for path in c.get_paths()
            )
            for artist in (*axes.collections, *axes.lines):
                artist.set_rasterized(points > MAX_VECTOR_POINTS)
        svg = self._save("svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
        return f"data:image/svg+xml;base64,{b64encode(svg).decode()}"

    def png(self, heading: str = "") -> bytes:
        """The figure standing alone, with its legend, under `heading` or its own title."""
        self._resize(WIDE_INCHES)
        title = self.figure.text(
            0.01, 1.02, heading or self.title, color=INK, weight="bold", **PLAIN
        )
        handles = [
            Patch(color=key.colour)
            if key.mark == "area"
            else Line2D([], [], color=key.colour, linestyle=_dashes(key.mark))
            for key in self.keys
        ]
        # Labels go in afterwards, because a legend drops those that begin with an underscore.
        legend = self.figure.legend(
            handles or [Patch(visible=False)],
            [" "] * max(len(handles), 1),
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            ncols=5,
            frameon=False,
            fontsize=FONT_POINTS,
        )
        for text, key in zip(legend.get_texts(), self.keys, strict=False):
            text.set(text=key.label, **PLAIN)
        image = self._save("png", bbox_inches="tight")
        title.remove()
        legend.remove()
        return image

    def _resize(self, width: float) -> None:
        # Fixed margins line the charts up, and cost a fraction of an automatic layout.
        self.figure.set_size_inches(width, self.inches)
        self.figure.subplots_adjust(
            left=self._margins["left"] / width,
            right=1 - self._margins["right"] / width,
            top=1 - self._margins["top"] / self.inches,
            bottom=self._margins["bottom"] / self.inches,
        )

    def _save(self, kind: str, **options: Any) -> bytes:
        buffer = BytesIO()
        self.figure.savefig(buffer, format=kind, dpi=DPI, facecolor="white", **options)
        return buffer.getvalue()


class TimeChart(Chart):
    """A chart against a clock's local time.

    Each method takes a frame of consecutive periods (`start`, `hours`), a column of it, a colour
    and a label for the legend. `on` picks another panel or a right axis.
    """

    def __init__(
        self, title: str, clock: Clock, *units: str, wide: bool = False, inches: float = 2.3
    ) -> None:
        super().__init__(title, *units, wide=wide, inches=inches)
        self.clock = clock
        self._stacked: ArrayLike = 0.0
        for axes in self.panels:
            axes.set_xlim(0, clock.hours)
            axes.set_xticks([])
        self.panels[-1].set_xticks([at for at, _ in clock.ticks], [text for _, text in clock.ticks])

    def steps(
        self,
        frame: pl.DataFrame,
        column: str,
        colour: str,
        label: str = "",
        mark: Mark = "line",
        on: Axes | None = None,
    ) -> None:
        """A value that holds through each period."""
        x, y = staircase(self.clock.edges(frame), frame[column].to_numpy())
        width = 1.4 if frame.height <= MAX_BOLD_PERIODS else 0.7
        (on or self.axes).plot(x, y, color=colour, linewidth=width, linestyle=_dashes(mark))
        self.key(label, colour, mark)

    def stack(self, frame: pl.DataFrame, column: str, colour: str, label: str = "") -> None:
        """An area on top of those stacked before, which must have the same periods."""
        edges, values = self.clock.edges(frame), frame[column].fill_null(0).to_numpy()
        top = values + self._stacked
        (x, high), (_, low) = staircase(edges, top), staircase(edges, top - values)
        self.axes.fill_between(x, low, high, color=colour, linewidth=0).sticky_edges.y.append(0)
        self._stacked = top
        self.key(label, colour)

    def stock(
        self, frame: pl.DataFrame, column: str, initial: float, colour: str, label: str = ""
    ) -> None:
        """A value measured at each period's end, such as a volume, from its initial value."""
        values = np.append(initial, frame[column].to_numpy())
        self.axes.plot(self.clock.edges(frame), values, color=colour, linewidth=1.6)
        self.key(label, colour, "line")


def staircase(edges: Floats, values: ArrayLike) -> tuple[Floats, Floats]:
    """The corners of a line that holds each value between two edges."""
    return np.repeat(edges, 2)[1:-1], np.repeat(np.asarray(values, float), 2)


def at_least(axes: Axes, span: float) -> None:
    """Widen the vertical scale to `span`, so that rounding noise does not look like movement."""
    low, high = axes.dataLim.intervaly
    if 0 <= high - low < span:
        axes.set_ylim((low + high - span) / 2, (low + high + span) / 2)


class _Numbers(Formatter):
    """Whole values with no offset, and the fewest decimals that tell the ticks apart."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return number(x, 2)

    def format_ticks(self, values: list[float]) -> list[str]:
        exact = (n for n in range(6) if np.allclose(np.round(values, n), values, 0, 1e-7))
        decimals = next(exact, 6)
        if not decimals and all(value % 1e5 == 0 for value in values):
            decimals = 1 if any(value % 1e6 for value in values) else 0
            return [f"{number(value / 1e6, decimals)} M" if value else "0" for value in values]
        return [number(value, decimals) for value in values]


def _dashes(mark: Mark) -> Literal["--", "-"]:
    return "--" if mark == "dashed" else "-"


def _style(axes: Axes, unit: str, side: Literal["left", "right"]) -> None:
    axes.spines[["left", "right", "top"]].set_visible(False)
    axes.spines["bottom"].set_color(GREY)
    axes.set_axisbelow(True)
    axes.tick_params(color=GREY, labelcolor=MUTED, labelsize=FONT_POINTS)
    axes.tick_params(axis="y", length=0)
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], min_n_ticks=3))
    axes.yaxis.set_major_formatter(_Numbers())
    # A title at a given height spares matplotlib from measuring every tick to place it.
    axes.set_title(unit, loc=side, y=1, pad=6, color=MUTED, fontsize=FONT_POINTS, **PLAIN)
