"""The unit chart: each unit's state, and its loading."""

import math
import re
from collections.abc import Iterator
from itertools import cycle

import numpy as np
import polars as pl
from matplotlib.collections import PolyCollection

from tailrace.flows.report.blocks import Block, Charts, Text
from tailrace.flows.report.charts import PLAIN, Chart, TimeChart
from tailrace.flows.report.formats import number
from tailrace.flows.report.palette import MUTED, tint
from tailrace.flows.report.run import Plant, Run

STATE_COLOURS = {"off": "#f0f2f5", "maintenance": MUTED}
OTHER_STATE_COLOURS = ("#e8cf5a", "#9fd8c4", "#e6a8a0")
BAR = 0.84
MOST_LABELS = 25
LONGEST_LABEL = 8


def states(run: Run) -> Iterator[Block]:
    units = run.first_scenario("unit_schedule")
    others = sorted({*units["state"].unique()} - {"generating", *STATE_COLOURS})
    colours = STATE_COLOURS | dict(zip(others, cycle(OTHER_STATE_COLOURS)))
    scheduled = set(units["plant"].unique())
    yield Text("One row for each unit. The solid part of a bar is the unit's loading.")
    yield from run.charted_note()
    yield Charts(
        _gantt(run, plant, units.filter(plant=plant.id), colours)
        for plant in run.charted
        if plant.id in scheduled
    )


def _gantt(run: Run, plant: Plant, units: pl.DataFrame, colours: dict[str, str]) -> Chart:
    names = sorted(units["unit"].unique(), key=_natural)
    full_mw = max(
        plant.row["capacity_mw"] / len(names), units.select(pl.max("power_mw")).item(), 1e-6
    )
    begin = (pl.col("start") - run.clock.start).dt.total_seconds() / 3600
    periods = units.sort("unit", "start").with_columns(
        row=pl.col("unit").replace_strict(names, list(range(len(names)))),
        begin=begin,
        end=begin + pl.col("hours"),
        loading=(pl.col("power_mw") / full_mw).clip(0).round(2),
    )
    chart = TimeChart(plant.label, run.clock, "Unit", inches=0.75 + min(0.24 * len(names), 3.8))
    for state, colour in {"generating": tint(plant.colour, 0.3), **colours}.items():
        spells = _spells(periods, "state").filter(state=state)
        if spells.height:
            _bars(chart, spells.with_columns(loading=1.0), colour)
            chart.key(state.capitalize(), colour)
    _bars(chart, _spells(periods, "loading").filter(pl.col("loading") > 0), plant.colour)
    chart.key(
        f"Loading (a full bar is {number(full_mw, 0 if full_mw > 10 else 1)} MW)", plant.colour
    )

    rows = range(0, len(names), math.ceil(len(names) / MOST_LABELS))
    chart.axes.set_yticks(rows, [_shortened(names[row]) for row in rows], **PLAIN)
    chart.axes.set_ylim(len(names) - 0.5, -0.5)
    chart.axes.grid(visible=False)
    return chart


def _spells(periods: pl.DataFrame, column: str) -> pl.DataFrame:
    """Consecutive periods of a unit with the same value, as one row."""
    spell = pl.struct("row", column).rle_id().alias("spell")
    return periods.group_by(spell).agg(pl.first("row", column), pl.min("begin"), pl.max("end"))


def _bars(chart: Chart, spells: pl.DataFrame, colour: str) -> None:
    row, begin, end, loading = spells.select("row", "begin", "end", "loading").to_numpy().T
    foot = row + BAR / 2
    top = foot - BAR * loading
    corners = np.array([(begin, foot), (begin, top), (end, top), (end, foot)]).transpose(2, 0, 1)
    # Without smoothing, neighbouring bars meet with no seam.
    bars = PolyCollection(list(corners), facecolors=colour, linewidths=0, antialiaseds=False)
    chart.axes.add_collection(bars, autolim=False)


def _natural(name: str) -> str:
    """Sorts unit 2 before unit 10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(9), name)


def _shortened(name: str) -> str:
    """The end of a long name, which is what tells units apart."""
    return name if len(name) <= LONGEST_LABEL else f"…{name[2 - LONGEST_LABEL :]}"
