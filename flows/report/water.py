"""Volumes, levels and outflow, in one chart for each plant."""

from collections.abc import Iterator

import polars as pl

from tailrace.flows.report.blocks import Block, Charts, Text
from tailrace.flows.report.charts import Chart, TimeChart, at_least
from tailrace.flows.report.palette import INK, MUTED, RED
from tailrace.flows.report.run import Plant, Run

MIN_LEVEL_SPAN_M = 0.1


def volumes(run: Run) -> Iterator[Block]:
    if run.reservoirs:
        yield from run.charted_note()
        yield Charts(_volume(run, plant) for plant in run.reservoirs)


def levels(run: Run) -> Iterator[Block]:
    """Of the plants that are drowned, or have a level that moves."""
    if not (plants := [p for p in run.charted if p.row["drowned_by"] or _moves(p)]):
        return
    if any(plant.row["drowned_by"] for plant in plants):
        yield Text("A drowned plant's tailrace rises with the next reservoir, which costs it head.")
    yield from run.charted_note()
    yield Charts(_levels(run, plant) for plant in plants)


def outflow(run: Run) -> Iterator[Block]:
    yield from run.charted_note()
    yield Charts(_outflow(run, plant) for plant in run.charted)


def _moves(plant: Plant) -> bool:
    levels = pl.col("forebay_m", "tailrace_m").fill_nan(None)
    return any(plant.schedule.select(levels.max() - levels.min() > 1e-6).row(0))


def _volume(run: Run, plant: Plant) -> Chart:
    chart, row = TimeChart(plant.label, run.clock, "hm³"), plant.row
    chart.stock(plant.schedule, "volume_hm3", row["initial_volume_hm3"], plant.colour, "Volume")
    if row["end_volume_hm3"] is not None:
        chart.axes.plot([0, run.clock.hours], [row["end_volume_hm3"]] * 2, "--", c=MUTED, lw=1)
        chart.key("End target", MUTED, "dashed")
    at_least(chart.axes, max(1e-3 * row["initial_volume_hm3"], 0.1))
    # A day moves a large reservoir very little, so a limit is drawn only where it comes into view.
    low, high = chart.axes.get_ylim()
    near = [row[end] for end in ("volume_min_hm3", "volume_max_hm3") if low <= row[end] <= high]
    if near:
        chart.axes.hlines(near, 0, run.clock.hours, colors=RED, linewidth=0.8, zorder=1)
        chart.key("Limit", RED, "line")
    return chart


def _levels(run: Run, plant: Plant) -> Chart:
    chart = TimeChart(plant.label, run.clock, "Forebay, m", "Tailrace, m", inches=3.1)
    above, below = chart.panels
    chart.steps(plant.schedule, "forebay_m", plant.colour, "Forebay", on=above)
    chart.steps(plant.schedule, "tailrace_m", INK, "Tailrace", on=below)
    if next_plant := plant.row["drowned_by"]:
        reservoir = run.hydro.filter(plant=next_plant)
        if reservoir.height:
            label, colour = run.plants.filter(plant=next_plant).select("label", "colour").row(0)
            chart.steps(reservoir, "forebay_m", colour, f"Reservoir of {label}", "dashed", below)
    for axes in chart.panels:
        at_least(axes, MIN_LEVEL_SPAN_M)
    return chart


def _outflow(run: Run, plant: Plant) -> Chart:
    chart = TimeChart(plant.label, run.clock, "m³/s")
    chart.stack(plant.schedule, "turbined_m3s", plant.colour, "Turbined")
    chart.stack(plant.schedule, "spilled_m3s", RED, "Spilled")
    chart.axes.set_ylim(0, max(chart.axes.get_ylim()[1], 1))
    return chart
