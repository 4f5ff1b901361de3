"""Charts in the report's style. They are thread-safe, as they use no pyplot and set no rcParams.

The page writes titles and legends as HTML. Pass `**LITERAL_TEXT` to matplotlib with any other text
from a user's files, so that it is not read as a formula.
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
from tailrace.flows.report.formats import format_number
from tailrace.flows.report.palette import GREY, GRID, INK, MUTED
from tailrace.flows.report.time_axis import TimeAxis

LITERAL_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
NARROW_INCHES, WIDE_INCHES = 4.9, 10.2
FONT_POINTS = 8.5
DPI = 180
# Data with more points are drawn as a bitmap, which is less sharp but makes a smaller page.
MAX_VECTOR_POINTS = 2500
# Lines over more periods are drawn thin, which is fainter but keeps their steps apart.
MAX_BOLD_PERIODS = 200

Mark = Literal["area", "line", "dashed"]
LINE_STYLES: dict[Mark, Literal["-", "--"]] = {"line": "-", "dashed": "--"}


@dataclass(frozen=True)
class LegendEntry:
    label: str
    colour: str
    mark: Mark


class Chart:
    """A figure, `inches` high, with one panel for each of `units`, one above the other.

    Draw with `line`, or use matplotlib on `axes` (the first of `panels`) and call `add_legend`.
    A `wide` chart takes the page's whole width, and is drawn a second time for phones.
    """

    def __init__(
        self, title: str, *units: str, x_label: str = "", wide: bool = False, inches: float = 2.3
    ) -> None:
        self.title, self.wide, self.inches = title, wide, inches
        self.legend: list[LegendEntry] = []
        self.figure = Figure()
        self.figure.set_layout_engine("none")
        grid = self.figure.add_gridspec(len(units), hspace=0.4)
        self.panels = [self.figure.add_subplot(grid[row]) for row in range(len(units))]
        self.axes = self.panels[0]
        self._margin_inches = {"left": 0.62, "right": 0.25, "top": 0.26, "bottom": 0.42}
        for axes, unit in zip(self.panels, units, strict=True):
            _style_axes(axes, unit, "left")
            axes.grid(axis="y", color=GRID, linewidth=0.7)
        self.panels[-1].set_xlabel(x_label, color=MUTED, fontsize=FONT_POINTS, **LITERAL_TEXT)

    def line(
        self,
        x: ArrayLike,
        y: ArrayLike,
        colour: str,
        label: str = "",
        mark: Mark = "line",
        **style: Any,
    ) -> None:
        """Draw a line on the first panel and add it to the legend. `style` goes to matplotlib."""
        self.axes.plot(np.asarray(x), np.asarray(y), LINE_STYLES[mark], color=colour, **style)
        self.add_legend(label, colour, mark)

    def add_legend(self, label: str, colour: str, mark: Mark = "area") -> None:
        """Add an entry to the legend, unless the label is empty."""
        if label:
            self.legend.append(LegendEntry(label, colour, mark))

    def right_axis(self, unit: str) -> Axes:
        """Return a second vertical axis for the first panel."""
        axes: Axes = self.axes.twinx()
        _style_axes(axes, unit, "right")
        self._margin_inches["right"] = 0.55
        return axes

    def svg_uri(self, narrow: bool = False) -> str:
        """Return the figure as a data URI, for the `src` of an HTML image."""
        self._resize(WIDE_INCHES if self.wide and not narrow else NARROW_INCHES)
        for axes in self.figure.axes:
            points = sum(len(np.asarray(line.get_xdata())) for line in axes.lines) + sum(
                len(np.asarray(path.vertices)) for c in axes.collections for path in c.get_paths()
            )
            for artist in (*axes.collections, *axes.lines):
                artist.set_rasterized(points > MAX_VECTOR_POINTS)
        svg = self._save("svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
        return f"data:image/svg+xml;base64,{b64encode(svg).decode()}"

    def png(self, heading: str) -> bytes:
        """Return the figure as a PNG image that includes `heading` and the legend."""
        self._resize(WIDE_INCHES)
        title = self.figure.text(0.01, 1.02, heading, color=INK, weight="bold", **LITERAL_TEXT)
        handles = [
            Patch(color=entry.colour)
            if entry.mark == "area"
            else Line2D([], [], color=entry.colour, linestyle=LINE_STYLES[entry.mark])
            for entry in self.legend
        ]
        # Labels are set afterwards, because a legend drops those that begin with an underscore.
        legend = self.figure.legend(
            handles or [Patch(visible=False)],
            [" "] * max(len(handles), 1),
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            ncols=5,
            frameon=False,
            fontsize=FONT_POINTS,
        )
        for text, entry in zip(legend.get_texts(), self.legend, strict=False):
            text.set(text=entry.label, **LITERAL_TEXT)
        image = self._save("png", bbox_inches="tight")
        title.remove()
        legend.remove()
        return image

    def _resize(self, width: float) -> None:
        # Fixed margins align the charts, and are much faster than an automatic layout.
        self.figure.set_size_inches(width, self.inches)
        self.figure.subplots_adjust(
            left=self._margin_inches["left"] / width,
            right=1 - self._margin_inches["right"] / width,
            top=1 - self._margin_inches["top"] / self.inches,
            bottom=self._margin_inches["bottom"] / self.inches,
        )

    def _save(self, kind: str, **options: Any) -> bytes:
        buffer = BytesIO()
        self.figure.savefig(buffer, format=kind, dpi=DPI, facecolor="white", **options)
        return buffer.getvalue()


class TimeChart(Chart):
    """A chart against local time. Its methods take frames of consecutive `start` and `hours`."""

    def __init__(
        self, title: str, time_axis: TimeAxis, *units: str, wide: bool = False, inches: float = 2.3
    ) -> None:
        super().__init__(title, *units, wide=wide, inches=inches)
        self.time_axis = time_axis
        self._stacked: ArrayLike = 0.0
        for axes in self.panels:
            axes.set_xlim(0, time_axis.hours)
            axes.set_xticks([])
        ticks = time_axis.ticks
        self.panels[-1].set_xticks([at for at, _ in ticks], [label for _, label in ticks])

    def steps(
        self,
        frame: pl.DataFrame,
        column: str,
        colour: str,
        label: str = "",
        mark: Mark = "line",
        on: Axes | None = None,
    ) -> None:
        """Draw a value that is constant in each period. `on` picks another panel or axis."""
        x, y = staircase(self.time_axis.edges(frame), frame[column].to_numpy())
        width = 1.4 if frame.height <= MAX_BOLD_PERIODS else 0.7
        (on or self.axes).plot(x, y, color=colour, linewidth=width, linestyle=LINE_STYLES[mark])
        self.add_legend(label, colour, mark)

    def stack(self, frame: pl.DataFrame, column: str, colour: str, label: str = "") -> None:
        """Draw an area on top of those stacked before, which must have the same periods."""
        edges, values = self.time_axis.edges(frame), frame[column].fill_null(0).to_numpy()
        top = values + self._stacked
        (x, high), (_, low) = staircase(edges, top), staircase(edges, top - values)
        self.axes.fill_between(x, low, high, color=colour, linewidth=0).sticky_edges.y.append(0)
        self._stacked = top
        self.add_legend(label, colour)

    def volume(
        self, frame: pl.DataFrame, initial_hm3: float, colour: str, label: str, mark: Mark = "line"
    ) -> None:
        """Draw the initial volume, followed by `volume_hm3` at the end of each period."""
        volumes = np.append(initial_hm3, frame["volume_hm3"].to_numpy())
        self.line(self.time_axis.edges(frame), volumes, colour, label, mark, linewidth=1.6)


def staircase(edges: Floats, values: ArrayLike) -> tuple[Floats, Floats]:
    """Return the corners of a line that keeps each value between two consecutive edges."""
    return np.repeat(edges, 2)[1:-1], np.repeat(np.asarray(values, float), 2)


def set_min_span(axes: Axes, span: float) -> None:
    """Widen the vertical axis to `span`, so that rounding noise does not look like a change."""
    low, high = axes.dataLim.intervaly
    if 0 <= high - low < span:
        axes.set_ylim((low + high - span) / 2, (low + high + span) / 2)


class _TickFormatter(Formatter):
    """A format for ticks with no offset, and with the fewest decimals that show them exactly."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return format_number(x, 2)

    def format_ticks(self, values: list[float]) -> list[str]:
        exact = (n for n in range(6) if np.allclose(np.round(values, n), values, 0, 1e-7))
        decimals = next(exact, 6)
        if not decimals and all(value % 1e5 == 0 for value in values):
            decimals = 1 if any(value % 1e6 for value in values) else 0
            return [f"{format_number(x / 1e6, decimals)} M" if x else "0" for x in values]
        return [format_number(value, decimals) for value in values]


def _style_axes(axes: Axes, unit: str, side: Literal["left", "right"]) -> None:
    axes.spines[["left", "right", "top"]].set_visible(False)
    axes.spines["bottom"].set_color(GREY)
    axes.set_axisbelow(True)
    axes.tick_params(color=GREY, labelcolor=MUTED, labelsize=FONT_POINTS)
    axes.tick_params(axis="y", length=0)
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], min_n_ticks=3))
    axes.yaxis.set_major_formatter(_TickFormatter())
    # With a given `y`, matplotlib need not measure every tick to place the title, which is slow.
    axes.set_title(unit, loc=side, y=1, pad=6, color=MUTED, fontsize=FONT_POINTS, **LITERAL_TEXT)
