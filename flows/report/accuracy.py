"""Planned power against what the same water really gives."""

from collections.abc import Iterator

import polars as pl

from tailrace.flows.report.blocks import Block, Callout, Charts, Column, Text, table
from tailrace.flows.report.charts import TimeChart, at_least
from tailrace.flows.report.formats import amount
from tailrace.flows.report.palette import GREY, INK
from tailrace.flows.report.run import Run

FROZEN_FIGURE = "revenue overstated by the frozen level"
MAX_ROWS = 10
EXCESS_MW = pl.col("power_mw") - pl.col("exact_power_mw")
ENERGIES = (
    Column("label", "Plant"),
    Column("planned", "Planned", "MWh", 1),
    Column("exact", "Exact", "MWh", 1),
)


def planned_and_exact(run: Run) -> Iterator[Block]:
    yield Text(
        "Exact power is what the scheduled water gives on each plant's own nonlinear curves. "
        "Power error is Σ|planned − exact| / Σ exact."
    )
    total = run.hydro.group_by("start", "hours", maintain_order=True).agg(
        pl.sum("power_mw", "exact_power_mw")
    )
    both = TimeChart("All plants", run.clock, "MW")
    both.stack(total, "exact_power_mw", GREY, "Exact")
    both.steps(total, "power_mw", INK, "Planned")
    apart = TimeChart("Planned less exact", run.clock, "MW")
    for plant in run.charted:
        excess = plant.schedule.with_columns(excess=EXCESS_MW)
        apart.steps(excess, "excess", plant.colour, plant.label)
    at_least(apart.axes, 0.1)
    yield Charts([both, apart])

    rows = _errors(run).sort("error_mwh", descending=True, maintain_order=True)
    columns = [
        *ENERGIES,
        Column("error_pct", "Power error", "%", 3),
        Column("worst", "Largest difference", "MW", 2, signed=True),
    ]
    caption = f"The {MAX_ROWS} plants that add most to the error" if rows.height > MAX_ROWS else ""
    yield table(rows.head(MAX_ROWS), columns, caption)


def frozen_level(run: Run) -> Iterator[Block]:
    overstated = run.figure(FROZEN_FIGURE)
    if overstated is None:
        return
    yield Callout(
        "The plan assumed that each next reservoir keeps its initial level. At the true levels, "
        f"the same water earns {amount(abs(overstated))} {run.currency} "
        f"{'less' if overstated >= 0 else 'more'} than planned."
    )
    moved = run.hydro.group_by(drowned_by="plant").agg(
        lowest=pl.min("forebay_m"), highest=pl.max("forebay_m")
    )
    rows = _errors(run).join(moved, "drowned_by", maintain_order="left")
    columns = [
        *ENERGIES,
        Column("excess", "Energy overstated", "MWh", 1, signed=True),
        Column("revenue", "Revenue overstated", run.currency, 0, signed=True),
        Column("lowest", "Next reservoir, lowest", "m", 2),
        Column("highest", "Highest", "m", 2),
    ]
    if rows.height:
        yield table(rows, columns, "Drowned plants")


def _errors(run: Run) -> pl.DataFrame:
    hours = pl.col("hours")
    errors = run.hydro.group_by("plant").agg(
        planned=hours.dot("power_mw"),
        exact=hours.dot("exact_power_mw"),
        excess=hours.dot(EXCESS_MW),
        error_mwh=hours.dot(EXCESS_MW.abs()),
        revenue=(hours * pl.col("price")).dot(EXCESS_MW),
        worst=EXCESS_MW.sort_by(EXCESS_MW.abs()).last(),
    )
    return run.plants.join(errors, "plant", maintain_order="left").with_columns(
        error_pct=100 * pl.col("error_mwh") / pl.col("exact")
    )
