"""The sections of a long-term study: the comparison of its methods, and the water values."""

import math
from collections.abc import Iterator

import polars as pl

from tailrace.flows.report.blocks import Block, Charts, Column, Table, Text
from tailrace.flows.report.charts import Chart, Mark, TimeChart, set_min_span
from tailrace.flows.report.palette import GREY, MUTED, SERIES, tint
from tailrace.flows.report.run_data import RunData

NAMES = {"dp": "DP", "ndp": "NDP", "rule-curve": "Rule curve"}
COLOURS = {"dp": SERIES[0], "ndp": SERIES[1], "rule-curve": SERIES[2]}
# The methods often agree, so one line is dashed to let the line under it show.
MARKS: dict[str, Mark] = {"dp": "line", "ndp": "dashed", "rule-curve": "line"}
# More months show more of the seasons, but crowd the charts of water values.
CHARTED_MONTHS = 4


def methods(run: RunData) -> Iterator[Block]:
    policies, cost = run.tables["policies"], pl.col("cost")
    years, chosen = len(run.scenarios), NAMES[_chosen_method(run)]
    if years > 1:
        yield Text(
            f"Numbers and lines are means over {years} years of inflow that were not used in "
            f"training, {run.scenarios[0]} to {run.scenarios[-1]}. The shaded band is the range of "
            f"volumes with {chosen} over those years."
        )
    rows = policies.with_columns(
        label=pl.col("method").replace(NAMES),
        colour=pl.col("method").replace(COLOURS),
        excess=100 * (cost - cost.min()) / cost.min().abs(),
    )
    optional = [
        Column("water_cost", "Of which water used", run.currency, 0),
        Column("penalty", "Of which penalties", run.currency, 0),
        Column("deficit_mwh", "Deficit", "MWh", 0),
        Column("violations", "Violations", decimals=0),
    ]
    columns = [
        Column("label", "Method"),
        Column("cost", "Cost", run.currency, 0),
        Column("excess", "Above the cheapest", "%", 3),
        *(column for column in optional if (policies[column.name].abs() >= 0.5).any()),
        *([Column("worst_cost", "Cost of the worst year", run.currency, 0)] if years > 1 else []),
        Column("hydro_mw", "Mean hydro power", "MW", 1),
        Column("seconds", "Computing time", "s", 1),
    ]
    yield Table(rows, columns)
    yield from run.omitted_plants_note()
    yield Charts(_comparison_charts(run))
    yield Text(
        "DP is dynamic programming, and NDP is neuro-dynamic programming. The sections on power, "
        f"volumes and outflow show the results of one method only: {chosen}."
    )


def water_values(run: RunData) -> Iterator[Block]:
    yield Text(
        "The cost-to-go is the expected cost of a month and all later months. The water value is "
        "the saving from more water at the start of the month, per MWh that this water can give. "
        "Dots mark the planned volumes, and the other reservoirs stay at their planned volumes. "
        "A curve ends where the limits can no longer be met."
    )
    yield from run.omitted_plants_note()
    yield Charts(_water_value_charts(run))


def _chosen_method(run: RunData) -> str:
    return str(run.tables["policies"].filter("chosen")["method"].item())


def _means_by_method(rows: pl.DataFrame, column: str) -> Iterator[tuple[str, pl.DataFrame]]:
    """Yield each method with the mean, `low` and `high` of `column` over the years, by period."""
    for (method,), years in rows.group_by("method", maintain_order=True):
        summary = pl.mean(column), pl.min(column).alias("low"), pl.max(column).alias("high")
        yield str(method), years.group_by("start", "hours").agg(summary).sort("start")


def _comparison_charts(run: RunData) -> Iterator[Chart]:
    for plant in run.reservoirs:
        chart = TimeChart(f"Volume of {plant.label}", run.time_axis, "hm³")
        initial = plant.row["initial_volume_hm3"]
        trajectories = run.tables["trajectories"].filter(plant=plant.id)
        for method, rows in _means_by_method(trajectories, "volume_hm3"):
            chart.volume(rows, initial, COLOURS[method], NAMES[method], MARKS[method])
            if method == _chosen_method(run) and len(run.scenarios) > 1:
                low, high = ([initial, *rows[side]] for side in ("low", "high"))
                shade = tint(COLOURS[method], 0.15)
                chart.axes.fill_between(run.time_axis.edges(rows), low, high, color=shade, lw=0)
        set_min_span(chart.axes, 1)
        yield chart
    supply = run.tables["monthly_supply"]
    for title, column, unit in (
        ("Hydro generation", "hydro_mw", "MW"),
        ("Thermal generation", "thermal_mw", "MW"),
        ("Marginal cost", "marginal_cost", run.price_unit),
    ):
        chart = TimeChart(title, run.time_axis, unit)
        if column == "hydro_mw":
            _, demand = next(_means_by_method(supply, "demand_mw"))
            chart.steps(demand, "demand_mw", GREY, "Demand")
        for method, rows in _means_by_method(supply, column):
            chart.steps(rows, column, COLOURS[method], NAMES[method], MARKS[method])
        chart.axes.set_ylim(0, 1.05 * max(chart.axes.get_ylim()[1], 1))
        yield chart


def _water_value_charts(run: RunData) -> Iterator[Chart]:
    starts = run.periods["start"]
    shown = starts.gather_every(math.ceil(len(starts) / CHARTED_MONTHS))
    for plant in run.reservoirs:
        rows = run.tables["water_values"].filter(plant=plant.id).sort("volume_hm3")
        for title, column, unit in (
            ("Cost-to-go", "cost_to_go", run.currency),
            ("Water value", "value_per_mwh", run.price_unit),
        ):
            chart = Chart(f"{title} of {plant.label}", unit, x_label="Volume, hm³", inches=2.6)
            for start, colour in zip(shown, SERIES, strict=False):
                chart.add_legend(f"{start.astimezone(run.zone):%b %Y}", colour, "line")
                for (method,), curve in rows.filter(start=start).group_by("method"):
                    mark, dot = MARKS[method], curve.filter("planned")
                    chart.line(curve["volume_hm3"], curve[column], colour, mark=mark, linewidth=1.3)
                    chart.axes.plot(dot["volume_hm3"], dot[column], "o", c=colour, markersize=3.5)
            for method in rows["method"].unique().sort():
                chart.add_legend(NAMES[method], MUTED, MARKS[method])
            yield chart
