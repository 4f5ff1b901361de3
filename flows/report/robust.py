"""The worst wind, what robustness costs, and how the bounds closed."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from tailrace.flows.report.blocks import Block, Charts, Column, Text, table
from tailrace.flows.report.charts import Chart, TimeChart
from tailrace.flows.report.palette import GREY, INK, RED, SERIES
from tailrace.flows.report.run import Run

POLICIES = dict(zip(("robust", "deterministic", "reserve"), SERIES, strict=False))


def worst_wind(run: Run) -> Iterator[Block]:
    total = run.tables["wind_set"].group_by("start", "hours").agg(pl.sum("^.*_mw$")).sort("start")
    chart = TimeChart("The uncertain wind, in total", run.clock, "MW", wide=True)
    chart.steps(total, "highest_mw", GREY, "Bounds", "dashed")
    chart.steps(total, "lowest_mw", GREY, mark="dashed")
    chart.steps(total, "forecast_mw", INK, "Forecast")
    chart.steps(total, "worst_mw", RED, "Worst for the robust plan")
    yield Charts([chart])


def policies(run: Run) -> Iterator[Block]:
    rows, money = run.tables["robustness"].sort("budget", "policy"), run.currency
    yield Text(
        "Each plan keeps its commitments, and its dispatch adapts to the wind. The reserve plan is "
        "the deterministic one with the least spinning reserve that leaves no sample a deficit."
    )
    columns = [
        Column("policy", "Plan"),
        Column("budget", "Budget", decimals=0),
        Column("reserve_pct", "Reserve", "%"),
        Column("worst_case_cost", "Worst case, at most", money, 0),
        Column("mean_cost", "Mean cost", money, 0),
        Column("samples", "Samples", decimals=0),
        Column("deficit_samples", "With deficit", decimals=0),
    ]
    if rows["days"].sum():
        columns.append(Column("days", "Real days", decimals=0))
        columns.append(Column("deficit_days", "With deficit", decimals=0))
    yield table(rows, columns)
    yield Charts(_charts(run, rows))


def _charts(run: Run, rows: pl.DataFrame) -> Iterator[Chart]:
    money = run.currency or "cost"
    if rows["budget"].n_unique() > 1:
        for column, title in (("mean_cost", "Mean cost"), ("worst_case_cost", "Worst case")):
            chart = _chart(f"The price of robustness: {title.lower()}", money, "Budget")
            for policy, colour in POLICIES.items():
                own = rows.filter(policy=policy)
                _line(chart, own["budget"], own[column], colour, policy.capitalize())
            yield chart
    bounds = run.tables["robust_bounds"]
    budget = bounds["budget"][0]
    if run.has("robust_samples"):
        tried = run.tables["robust_samples"].filter(budget=budget, kind="sample")
        chart = _chart(f"Sampled costs at budget {budget}", money, "% of samples that cost less")
        for policy, colour in POLICIES.items():
            costs = tried.filter(policy=policy)["cost"].drop_nulls().sort()
            chart.axes.plot(np.linspace(0, 100, costs.len()), costs.to_numpy(), color=colour)
            chart.key(policy.capitalize(), colour, "line")
        yield chart
    own = bounds.filter(budget=budget)
    chart = _chart(f"Bounds at budget {budget}", f"thousand {run.currency}".strip(), "Iteration")
    _line(chart, own["iteration"], own["upper_bound"] / 1000, RED, "Upper")
    _line(chart, own["iteration"], own["lower_bound"] / 1000, INK, "Lower")
    yield chart


def _chart(title: str, unit: str, across: str) -> Chart:
    chart = Chart(title, unit)
    chart.x_label(across)
    chart.axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    return chart


def _line(chart: Chart, x: pl.Series, y: pl.Series, colour: str, label: str) -> None:
    chart.axes.plot(x.to_numpy(), y.to_numpy(), color=colour, marker="o", markersize=3)
    chart.key(label, colour, "line")
