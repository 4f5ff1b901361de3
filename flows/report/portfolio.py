"""The portfolio studies: the frontier, profits, positions, targets and offers."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from matplotlib.ticker import MaxNLocator

from tailrace.flows.report.blocks import Block, Charts, Column, Text, table
from tailrace.flows.report.charts import Chart, TimeChart, staircase
from tailrace.flows.report.clock import wall_time
from tailrace.flows.report.palette import GREY, INK, RED, SERIES, tint
from tailrace.flows.report.run import Plant, Run
from tailrace.transforms.timeline import HOUR

MAX_PRICE_LINES = 40
MAX_CURVES = 4
MAX_ROWS = 60
BLUE, AMBER, TEAL, VIOLET = SERIES[:4]


def frontier(run: Run) -> Iterator[Block]:
    points = run.tables["frontier"]
    tail = f"{100 * (1 - points['alpha'][0]):g}%"
    yield Text(
        f"CVaR is the mean profit of the worst {tail} of outcomes, so more is safer. The rest of "
        "this report shows point 1."
    )
    yield Charts([*([_frontier(run, points)] if points.height > 1 else []), _profits(run, points)])
    columns = [
        Column("point", "Point", decimals=0),
        Column("method", "Found by"),
        Column("beta", "β"),
        Column("min_cvar", "Least CVaR", run.currency, 0),
        Column("expected_profit", "Expected profit", run.currency, 0),
        Column("cvar", "CVaR", run.currency, 0),
        Column("gap", "Gap", "%", 4),
    ]
    yield table(points.with_columns(gap=100 * pl.col("gap")), columns)


def prices(run: Run) -> Iterator[Block]:
    rows = run.tables["scenario_prices"].join(run.tables["run_scenarios"], "scenario").sort("start")
    chart = TimeChart("Pool or day-ahead price", run.clock, f"{run.currency}/MWh", wide=True)
    paths = rows.unique(["prices", "start"], maintain_order=True).partition_by("prices")
    for number, path in enumerate(paths[:MAX_PRICE_LINES]):
        chart.steps(path, "price", GREY, "" if number else "Scenarios")
    chart.steps(_expected(run, "scenario_prices", "price"), "price", INK, "Expected")
    yield Charts([chart])


def positions(run: Run) -> Iterator[Block]:
    rows = run.tables["positions"].with_columns(net=pl.col("sold_mw") - pl.col("bought_mw"))
    safest = _safest(run.tables["frontier"])
    chart = TimeChart("Net sales under new contracts", run.clock, "MW", wide=True)
    for point in dict.fromkeys((1, safest)):
        own = rows.filter(point=point).select("net", begin="start", end=_END)
        net = run.periods.join(own, how="cross").group_by("start", "hours", maintain_order=True)
        shared = pl.min_horizontal("end", _END) - pl.max_horizontal("begin", "start")
        power = net.agg(((shared / HOUR).clip(0) / pl.col("hours")).dot("net").alias("net"))
        if point == 1:
            chart.stack(power.sort("start"), "net", tint(BLUE, 0.6), "Point 1")
        else:
            chart.steps(power.sort("start"), "net", AMBER, f"Point {point}, the safest")
    yield Charts([chart])
    plan = rows.filter(point=1).head(MAX_ROWS)
    plan = plan.with_columns(
        pl.Series(name, [wall_time(at, run.zone) for at in plan.select(when).to_series()])
        for name, when in (("from", pl.col("start")), ("to", _END))
    )
    columns = [
        *(Column(name, name.capitalize()) for name in ("contract", "from", "to")),
        Column("sold_mw", "Sell", "MW", 1),
        Column("bought_mw", "Buy", "MW", 1),
        Column("price", "Mean price", f"{run.currency}/MWh", 2),
        Column("revenue", "Revenue", run.currency, 0),
    ]
    yield table(plan, columns, total={"revenue": float(rows.filter(point=1)["revenue"].sum())})


def targets(run: Run) -> Iterator[Block]:
    yield Text(
        "Each scenario is operated knowing its own future, so these volumes are a guide and the "
        "profits are on the high side."
    )
    yield from run.charted_note()
    yield Charts(_target(run, plant) for plant in run.charted)


def offers(run: Run) -> Iterator[Block]:
    markets = {
        "contract_mw": ("Signed contracts", VIOLET),
        "day_ahead_mw": ("Day-ahead", BLUE),
        "adjustment_mw": ("Adjustment", TEAL),
    }
    sold = _expected(run, "offers", *markets, "regulation_mw")
    chart = TimeChart("Expected sales by market", run.clock, "MW", wide=True, inches=3)
    for column, (label, colour) in markets.items():
        if (sold[column].abs() > 1e-3).any():
            chart.stack(sold, column, tint(colour, 0.8), label)
    if (sold["regulation_mw"] > 1e-3).any():
        chart.steps(sold, "regulation_mw", AMBER, "Width of the regulation band")
    yield Charts([chart])


def bid_curves(run: Run) -> Iterator[Block]:
    steps = run.tables["bid_curves"].filter(point=1)
    yield Text(
        "All plants together, in the periods where the offer varies most with price. Each plant's "
        "own curves are in bids.csv, beside this report."
    )
    lowest = run.tables["scenario_prices"].group_by("start").agg(least=pl.min("price"))
    varying = pl.col("block_mw").filter(pl.col("price") > pl.col("least")).sum()
    periods = steps.join(lowest, "start").group_by("start").agg(varying, pl.first("least"))
    chosen = periods.sort("block_mw", "start", descending=[True, False]).head(MAX_CURVES)
    yield Charts(_curve(run, steps.filter(start=start)) for start in chosen["start"].sort())


_END = pl.col("start") + pl.col("hours") * HOUR


def _expected(run: Run, name: str, *columns: str) -> pl.DataFrame:
    """Columns summed over plants and averaged over scenarios, by period."""
    rows = run.tables[name].join(run.tables["run_scenarios"], "scenario")
    means = (pl.col(column).dot("probability") for column in columns)
    return rows.group_by("start", "hours").agg(means).sort("start")


def _safest(points: pl.DataFrame) -> int:
    return int(points.sort("cvar", descending=True, maintain_order=True)["point"][0])


def _frontier(run: Run, points: pl.DataFrame) -> Chart:
    scale, unit = _money(run, points["expected_profit"])
    chart = Chart("Expected profit against CVaR", unit, inches=2.8)
    for method, label, colour, size in (
        ("epsilon", "ε-constraint", AMBER, 22),
        ("weights", "Weights", BLUE, 34),
    ):
        if (own := points.filter(method=method)).height:
            chart.axes.scatter(own["cvar"] / scale, own["expected_profit"] / scale, size, colour)
            chart.key(label, colour)
    _label_money(chart, f"CVaR, {unit}")
    return chart


def _profits(run: Run, points: pl.DataFrame) -> Chart:
    rows = run.tables["scenario_profits"].sort("profit")
    scale, unit = _money(run, rows["profit"])
    chart = Chart("Chance of earning no more than a profit", "%", inches=2.8)
    for point, colour in zip(dict.fromkeys((1, _safest(points))), (BLUE, AMBER), strict=False):
        own = rows.filter(point=point)
        profit, chance = own["profit"].to_numpy() / scale, 100 * own["probability"].to_numpy()
        x, y = np.r_[profit[0], profit], np.r_[0, chance.cumsum()]
        chart.axes.step(x, y, where="post", color=colour, linewidth=1.4)
        chart.key("Point 1" if point == 1 else f"Point {point}, the safest", colour, "line")
    chart.axes.axhline(100 * (1 - points["alpha"][0]), color=RED, linewidth=0.8, linestyle="--")
    chart.key("The tail that CVaR averages", RED, "dashed")
    _label_money(chart, f"Profit, {unit}")
    return chart


def _money(run: Run, amounts: pl.Series) -> tuple[float, str]:
    largest = abs(amounts.to_numpy()).max()
    scale, word = (
        (1e6, "million ") if largest >= 1e7 else (1e3, "thousand ") if largest >= 1e4 else (1, "")
    )
    return scale, word + run.currency


def _label_money(chart: Chart, label: str) -> None:
    chart.axes.xaxis.set_major_locator(MaxNLocator(5))
    chart.axes.xaxis.set_major_formatter("{x:,.8g}")
    chart.x_label(label)


def _target(run: Run, plant: Plant) -> Chart:
    rows = run.tables["targets"].filter(plant=plant.id).sort("start")
    chart = TimeChart(plant.label, run.clock, "hm³", "MWh a day", inches=3.1)
    initial = plant.row["initial_volume_hm3"]
    low, high = (np.r_[initial, rows[f"volume_{end}_hm3"]] for end in ("low", "high"))
    chart.axes.fill_between(run.clock.edges(rows), low, high, color=tint(plant.colour, 0.25), lw=0)
    chart.stock(rows, "volume_hm3", initial, plant.colour, "Expected volume")
    chart.key("10th to 90th percentile", tint(plant.colour, 0.25))
    chart.steps(rows, "energy_mwh", INK, "Expected energy", on=chart.panels[1])
    return chart


def _curve(run: Run, steps: pl.DataFrame) -> Chart:
    total = steps.group_by("price").agg(pl.sum("block_mw")).sort("price")
    chart = Chart(wall_time(steps["start"][0], run.zone), f"{run.currency}/MWh")
    x, y = staircase(np.r_[0, total["block_mw"].cum_sum()], total["price"].to_numpy())
    chart.axes.plot(x, y, color=BLUE, linewidth=1.6)
    chart.axes.set_xlim(left=0)
    chart.x_label("MW offered")
    return chart
