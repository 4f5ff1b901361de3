"""The power system of a run: who meets demand, at what price, and what is held in reserve."""

from collections.abc import Iterator

import polars as pl

from tailrace.flows.report.blocks import Block, Charts, Column, Text, table
from tailrace.flows.report.charts import TimeChart
from tailrace.flows.report.palette import GREY, INK, SERIES
from tailrace.flows.report.run import Run

HOURS = pl.col("hours")
MAX_ROWS = 25
SOURCES = (
    ("thermal_mw", "Thermal", "#c8763c"),
    ("hydro_mw", "Hydro", "#2f6fa8"),
    ("renewable_mw", "Wind, solar and small", "#6aa56e"),
    ("deficit_mw", "Deficit", "#c23b3b"),
)


def supply(run: Run) -> Iterator[Block]:
    buses = run.first_scenario("bus_schedule")
    total = buses.group_by("start", "hours").agg(pl.sum("^.*_mw$")).sort("start")
    chart = TimeChart("Supply and demand", run.clock, "MW", wide=True)
    for column, label, colour in SOURCES:
        if total[column].abs().sum():
            chart.stack(total, column, colour, label)
    if run.has("renewable_schedule"):
        lost = (
            run.first_scenario("renewable_schedule")
            .group_by("start", "hours")
            .agg(pl.sum("curtailed_mw"))
            .sort("start")
        )
        if lost["curtailed_mw"].sum() > 1e-3:
            chart.stack(lost, "curtailed_mw", "#d5e5d5", "Curtailed")
    chart.steps(total, "demand_mw", INK, "Demand")
    yield Charts([chart])

    energies = [Column(column, label, "MWh", 0) for column, label, _ in SOURCES]
    energies = [Column("demand_mw", "Demand", "MWh", 0), *energies]
    energies.append(Column("import_mw", "Net import", "MWh", 0, signed=True))
    rows = buses.group_by("bus").agg(
        *(pl.col(c.name).dot(HOURS) for c in energies), pl.mean("price")
    )
    price = Column("price", "Mean price", f"{run.currency or 'cost'}/MWh", 2)
    yield from _largest(rows, "demand_mw", "buses", [Column("bus", "Bus"), *energies, price])


def prices(run: Run) -> Iterator[Block]:
    buses = run.first_scenario("bus_schedule").drop_nulls("price").sort("start")
    if buses.is_empty():
        return
    loaded = buses.group_by("bus").agg(pl.sum("demand_mw")).filter(pl.col("demand_mw") > 0)
    chart = TimeChart("Marginal price", run.clock, f"{run.currency or 'cost'}/MWh", wide=True)
    largest = loaded.sort("demand_mw", "bus", descending=True)["bus"]
    for bus, colour in zip(largest, SERIES, strict=False):
        chart.steps(buses.filter(bus=bus), "price", colour, bus)
    yield Text("The cost of one more MWh at each of the largest buses, with commitments fixed.")
    yield Charts([chart])


def thermal(run: Run) -> Iterator[Block]:
    on = pl.col("committed")
    units = run.first_scenario("thermal_schedule").sort("start")
    rows = units.group_by("unit").agg(
        pl.first("name", "bus"),
        energy=pl.col("power_mw").dot(HOURS),
        peak=pl.max("power_mw"),
        hours_on=HOURS.filter(on).sum(),
        cost=pl.sum("cost"),
    )
    running = rows.filter(pl.col("hours_on") > 0)
    yield Text(f"{running.height} of {rows.height} units run.")
    columns = [
        Column("unit", "Unit"),
        *([Column("name", "Name")] if running["name"].is_not_null().any() else []),
        Column("bus", "Bus"),
        Column("energy", "Energy", "MWh", 0),
        Column("peak", "Peak", "MW", 0),
        Column("hours_on", "On", "h", 1),
        Column("cost", "Cost", run.currency, 0),
    ]
    yield from _largest(running, "energy", "units", columns)


def lines(run: Run) -> Iterator[Block]:
    rows = (
        run.first_scenario("line_flows")
        .group_by("line")
        .agg(
            least=pl.min("flow_mw"),
            most=pl.max("flow_mw"),
            congested=HOURS.filter("at_limit").sum(),
            rank=pl.col("at_limit").sum() * 1e9 + pl.col("flow_mw").abs().max(),
        )
    )
    flows = [Column("least", "Least flow", "MW", 0), Column("most", "Greatest flow", "MW", 0)]
    columns = [Column("line", "Line"), *flows, Column("congested", "At its limit", "h", 1)]
    yield from _largest(rows, "rank", "lines", columns)


def reserves(run: Run) -> Iterator[Block]:
    areas = run.first_scenario("reserve_schedule").sort("start")

    def charts() -> Iterator[TimeChart]:
        for (area,), rows in list(areas.group_by("area", maintain_order=True))[: len(SERIES)]:
            for side in (side for side in ("up", "down") if rows[f"{side}_required_mw"].sum()):
                chart = TimeChart(f"{area}: {side}ward", run.clock, "MW")
                chart.stack(rows, f"{side}_mw", GREY, "Held")
                chart.steps(rows, f"{side}_required_mw", INK, "Required")
                yield chart

    if areas["up_required_mw"].sum() or areas["down_required_mw"].sum():
        yield Charts(charts())


def _largest(rows: pl.DataFrame, by: str, what: str, columns: list[Column]) -> Iterator[Block]:
    if rows.height:
        yield table(
            rows.sort(by, columns[0].name, descending=[True, False]).head(MAX_ROWS), columns
        )
    if rows.height > MAX_ROWS:
        yield Text(f"The first {MAX_ROWS} of {rows.height} {what}; the warehouse has them all.")
