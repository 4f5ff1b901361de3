"""Power against price."""

from collections.abc import Iterator

import polars as pl

from tailrace.flows.report.blocks import Block, Charts
from tailrace.flows.report.charts import TimeChart
from tailrace.flows.report.formats import counted
from tailrace.flows.report.palette import GREY, INK, tint
from tailrace.flows.report.run import Run

# Light enough for the price to stand out against the areas.
AREA_STRENGTH = 0.8


def power_and_price(run: Run) -> Iterator[Block]:
    chart = TimeChart("Planned power by plant", run.clock, "MW", wide=True, inches=3.3)
    for plant in run.charted:
        chart.stack(plant.schedule, "power_mw", tint(plant.colour, AREA_STRENGTH), plant.label)
    rest = run.hydro.filter(~pl.col("plant").is_in([plant.id for plant in run.charted]))
    if rest.height:
        total = rest.group_by("start", "hours", maintain_order=True).agg(pl.sum("power_mw"))
        label = counted(rest["plant"].n_unique(), "other plant")
        chart.stack(total, "power_mw", tint(GREY, AREA_STRENGTH), label)
    if run.has("run_prices"):
        prices = run.first_scenario("run_prices").sort("start")
        right = chart.right_axis(f"{run.currency}/MWh")
        chart.steps(prices, "price", INK, "Price (right scale)", on=right)
        right.update_datalim([(0, 0)])
        right.lines[0].sticky_edges.y.append(0)
    yield Charts([chart])
