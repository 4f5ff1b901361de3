"""A long-term run's methods side by side, and what they say water is worth."""

from collections.abc import Iterator

import polars as pl

from tailrace.flows.report.blocks import Block, Charts, Column, Text, table
from tailrace.flows.report.charts import Chart, Mark, TimeChart, at_least
from tailrace.flows.report.palette import GREY, MUTED, SERIES, tint
from tailrace.flows.report.run import Run

NAMES = {"dp": "DP", "ndp": "NDP", "rule-curve": "Rule curve"}
COLOURS = {"dp": SERIES[0], "ndp": SERIES[1], "rule-curve": SERIES[2]}
# The methods often agree, and a dashed line lets the one under it show.
MARKS: dict[str, Mark] = {"dp": "line", "ndp": "dashed", "rule-curve": "line"}
CHARTED_MONTHS = 4


def methods(run: Run) -> Iterator[Block]:
    policies, cost = run.tables["policies"], pl.col("cost")
    years = len(run.scenarios)
    if years > 1:
        yield Text(
            f"Figures and lines are means over {years} held-out years, {run.scenarios[0]} to "
            f"{run.scenarios[-1]}. The band is the range of {NAMES[_chosen(run)]} over them."
        )
    rows = policies.with_columns(
        label=pl.col("method").replace(NAMES),
        colour=pl.col("method").replace(COLOURS),
        excess=100 * (cost - cost.min()) / cost.min().abs(),
    )
    optional = [
        Column("water_cost", "Of which water", run.currency, 0),
        Column("penalty", "Of which missed limits", run.currency, 0),
        Column("deficit_mwh", "Deficit", "MWh", 0),
        Column("violations", "Violations", decimals=0),
    ]
    columns = [
        Column("label", "Method"),
        Column("cost", "Cost", run.currency, 0),
        Column("excess", "Over the least", "%", 3),
        *(column for column in optional if (policies[column.name].abs() >= 0.5).any()),
        *([Column("worst_cost", "Dearest year", run.currency, 0)] if years > 1 else []),
        Column("hydro_mw", "Mean hydro", "MW", 1),
        Column("seconds", "Time", "s", 1),
    ]
    yield table(rows, columns)
    yield Charts(_side_by_side(run))
    yield Text(f"The sections on power, volumes and outflow show {NAMES[_chosen(run)]} alone.")


def water_values(run: Run) -> Iterator[Block]:
    yield Text(
        "A water value is what one more hm³ at the start of a month would save, for each MWh that "
        "it can give. Other reservoirs stand as planned, and dots mark the plan. A curve ends "
        "where the limits could no longer be kept."
    )
    yield Charts(_values(run))


def _chosen(run: Run) -> str:
    return str(run.tables["policies"].filter("chosen")["method"].item())


def _means(rows: pl.DataFrame, column: str) -> Iterator[tuple[str, pl.DataFrame]]:
    """Each method's mean and range over the years."""
    for (method,), own in rows.group_by("method", maintain_order=True):
        summary = pl.mean(column), pl.min(column).alias("low"), pl.max(column).alias("high")
        yield str(method), own.group_by("start", "hours").agg(summary).sort("start")


def _side_by_side(run: Run) -> Iterator[Chart]:
    for plant in run.reservoirs:
        chart = TimeChart(f"Volume of {plant.label}", run.clock, "hm³")
        initial, own = plant.row["initial_volume_hm3"], run.tables["trajectories"]
        for method, rows in _means(own.filter(plant=plant.id), "volume_hm3"):
            chart.stock(rows, "volume_hm3", initial, COLOURS[method])
            chart.axes.lines[-1].set_linestyle("--" if MARKS[method] == "dashed" else "-")
            chart.key(NAMES[method], COLOURS[method], MARKS[method])
            if method == _chosen(run) and len(run.scenarios) > 1:
                low, high = ([initial, *rows[side]] for side in ("low", "high"))
                shade = tint(COLOURS[method], 0.15)
                chart.axes.fill_between(run.clock.edges(rows), low, high, color=shade, linewidth=0)
        at_least(chart.axes, 1)
        yield chart
    supply = run.tables["monthly_supply"]
    for title, column, unit in (
        ("Hydro generation", "hydro_mw", "MW"),
        ("Thermal generation", "thermal_mw", "MW"),
        ("Marginal cost", "marginal_cost", f"{run.currency}/MWh"),
    ):
        chart = TimeChart(title, run.clock, unit)
        if column == "hydro_mw":
            chart.steps(next(_means(supply, "demand_mw"))[1], "demand_mw", GREY, "Demand")
        for method, rows in _means(supply, column):
            chart.steps(rows, column, COLOURS[method], NAMES[method], MARKS[method])
        chart.axes.set_ylim(0, 1.05 * max(chart.axes.get_ylim()[1], 1))
        yield chart


def _values(run: Run) -> Iterator[Chart]:
    starts = run.periods["start"]
    shown = starts.gather_every(-(-len(starts) // CHARTED_MONTHS))
    for plant in run.reservoirs:
        rows = run.tables["water_values"].filter(plant=plant.id).sort("volume_hm3")
        for title, column, unit in (
            ("Cost-to-go", "cost_to_go", run.currency),
            ("Water value", "value_per_mwh", f"{run.currency}/MWh"),
        ):
            chart = Chart(f"{title} of {plant.label}", unit, inches=2.6)
            chart.x_label("Volume, hm³")
            for start, colour in zip(shown, SERIES, strict=False):
                chart.key(f"{start.astimezone(run.zone):%b %Y}", colour, "line")
                for (method,), own in rows.filter(start=start).group_by("method"):
                    style, plan = "--" if MARKS[method] == "dashed" else "-", own.filter("planned")
                    chart.axes.plot(own["volume_hm3"], own[column], style, c=colour, linewidth=1.3)
                    chart.axes.plot(plan["volume_hm3"], plan[column], "o", c=colour, markersize=3.5)
            for method in rows["method"].unique().sort():
                chart.key(NAMES[method], MUTED, MARKS[method])
            yield chart
