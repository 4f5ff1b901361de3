"""The sections on volumes, levels and outflow, each with one chart for each plant."""

from collections.abc import Iterator

import polars as pl

from tailrace.flows.report.blocks import Block, Charts, Text
from tailrace.flows.report.charts import Chart, TimeChart, set_min_span
from tailrace.flows.report.palette import INK, MUTED, RED
from tailrace.flows.report.run_data import ChartedPlant, RunData

# A wider axis hides small real changes of level; a narrower one magnifies rounding noise.
MIN_LEVEL_SPAN_M = 0.1


def volumes(run: RunData) -> Iterator[Block]:
    if run.reservoirs:
        yield from run.omitted_plants_note()
        yield Charts(_volume_chart(run, plant) for plant in run.reservoirs)


def levels(run: RunData) -> Iterator[Block]:
    """Yield the charts of the plants that are drowned, or whose levels change."""
    plants = [p for p in run.charted_plants if p.row["drowned_by"] or _levels_change(p)]
    if not plants:
        return
    if any(plant.row["drowned_by"] for plant in plants):
        yield Text("The reservoir below a drowned plant raises its tailrace and reduces its head.")
    yield from run.omitted_plants_note()
    yield Charts(_level_chart(run, plant) for plant in plants)


def outflow(run: RunData) -> Iterator[Block]:
    yield from run.omitted_plants_note()
    yield Charts(_outflow_chart(run, plant) for plant in run.charted_plants)


def _levels_change(plant: ChartedPlant) -> bool:
    levels = pl.col("forebay_m", "tailrace_m").fill_nan(None)
    return any(plant.schedule.select(levels.max() - levels.min() > 1e-6).row(0))


def _volume_chart(run: RunData, plant: ChartedPlant) -> Chart:
    chart, row = TimeChart(plant.label, run.time_axis, "hm³"), plant.row
    chart.volume(plant.schedule, row["initial_volume_hm3"], plant.colour, "Volume")
    if (target := row["end_volume_hm3"]) is not None:
        chart.line([0, run.time_axis.hours], [target] * 2, MUTED, "End target", "dashed", lw=1)
    set_min_span(chart.axes, max(1e-3 * row["initial_volume_hm3"], 0.1))
    # A large reservoir changes little in a day, so limits outside the plotted range are omitted.
    low, high = chart.axes.get_ylim()
    limits = [row[end] for end in ("volume_min_hm3", "volume_max_hm3") if low <= row[end] <= high]
    if limits:
        chart.axes.hlines(limits, 0, run.time_axis.hours, colors=RED, linewidth=0.8, zorder=1)
        chart.add_legend("Volume limit", RED, "line")
    return chart


def _level_chart(run: RunData, plant: ChartedPlant) -> Chart:
    chart = TimeChart(plant.label, run.time_axis, "Forebay, m", "Tailrace, m", inches=3.1)
    below = chart.panels[1]
    chart.steps(plant.schedule, "forebay_m", plant.colour, "Forebay")
    chart.steps(plant.schedule, "tailrace_m", INK, "Tailrace", on=below)
    downstream = plant.row["drowned_by"]
    if downstream and (reservoir := run.hydro.filter(plant=downstream)).height:
        label, colour = run.plants.filter(plant=downstream).select("label", "colour").row(0)
        chart.steps(reservoir, "forebay_m", colour, f"Reservoir of {label}", "dashed", below)
    for axes in chart.panels:
        set_min_span(axes, MIN_LEVEL_SPAN_M)
    return chart


def _outflow_chart(run: RunData, plant: ChartedPlant) -> Chart:
    chart = TimeChart(plant.label, run.time_axis, "m³/s")
    chart.stack(plant.schedule, "turbined_m3s", plant.colour, "Turbined")
    chart.stack(plant.schedule, "spilled_m3s", RED, "Spilled")
    chart.axes.set_ylim(0, max(chart.axes.get_ylim()[1], 1))
    return chart
