"""The unit chart: each unit's state, and its loading."""

import math
import re
from collections.abc import Iterator
from itertools import cycle

import numpy as np
import polars as pl
from matplotlib.collections import PolyCollection

from tailrace.flows.report.blocks import Block, Charts, Text
from tailrace.flows.report.charts import PLAIN, Chart, TimeChart, staircase
from tailrace.flows.report.formats import number
from tailrace.flows.report.palette import MUTED, tint
from tailrace.flows.report.run import Plant, Run

STATE_COLOURS = {"off": "#f0f2f5", "maintenance": tint(MUTED, 0.65)}
OTHER_STATE_COLOURS = ("#e8cf5a", "#9fd8c4", "#e6a8a0")
BAR = 0.84
MAX_LABELS = 25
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
    periods = units.sort("unit", "start").with_columns(
        row=pl.col("unit").replace_strict(names, list(range(len(names))))
    )
    chart = TimeChart(plant.label, run.clock, "Unit", inches=0.75 + min(0.24 * len(names), 3.8))
    for state, colour in {"generating": tint(plant.colour, 0.3), **colours}.items():
        if state in units["state"]:
            _fill(chart, periods, pl.col("state") == state, colour)
            chart.key(state.capitalize(), colour)
    _fill(chart, periods, (pl.col("power_mw") / full_mw).clip(0).round(2), plant.colour)
    chart.key(
        f"Loading (a full bar is {number(full_mw, 0 if full_mw > 10 else 1)} MW)", plant.colour
    )

    rows = range(0, len(names), math.ceil(len(names) / MAX_LABELS))
    chart.axes.set_yticks(rows, [_shortened(names[row]) for row in rows], **PLAIN)
    chart.axes.set_ylim(len(names) - 0.5, -0.5)
    chart.axes.grid(visible=False)
    return chart


def _fill(chart: TimeChart, periods: pl.DataFrame, height: pl.Expr, colour: str) -> None:
    """Fill each unit's bar to `height`, a share of it. One outline a unit keeps long runs quick."""
    spells = (
        periods.with_columns(height=height.cast(pl.Float64))
        .group_by(pl.struct("row", "height").rle_id().alias("spell"), maintain_order=True)
        .agg(pl.first("row", "height", "start"), pl.sum("hours"))
    )
    outlines = []
    for unit in spells.filter(pl.max("height").over("row") > 0).partition_by("row"):
        x, y = staircase(chart.clock.edges(unit), unit["height"].to_numpy())
        foot = unit["row"][0] + BAR / 2
        outlines.append(np.column_stack([np.pad(x, 1, "edge"), foot - BAR * np.pad(y, 1)]))
    # Unsmoothed, the picture of a long run compresses far better.
    bars = PolyCollection(outlines, facecolors=colour, linewidths=0, antialiaseds=False)
    chart.axes.add_collection(bars, autolim=False)


def _natural(name: str) -> str:
    """Sorts unit 2 before unit 10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(9), name)


def _shortened(name: str) -> str:
    """The end of a long name, which is what tells units apart."""
    return name if len(name) <= LONGEST_LABEL else f"…{name[2 - LONGEST_LABEL :]}"
