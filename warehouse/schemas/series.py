"""Time series. A newer batch supersedes an older one row by row, on the table's key."""

import polars as pl

from tailrace.warehouse.schemas.table import (
    HOURS,
    PLANT,
    START,
    SYSTEM,
    Rule,
    Table,
    count,
    number,
    text,
)

INFLOWS = Table(
    "inflows",
    "Water that enters a reservoir from its own catchment",
    (
        text("source", "Where the series comes from; a system's own inflows bear its name"),
        text("site", "The plant's id, or a gauging station's number"),
        START,
        HOURS,
        number("flow_m3s", "Mean flow; negative where losses exceed the catchment's yield"),
    ),
    key=("source", "site", "start"),
)

RELEASES = Table(
    "releases",
    "Known outflows: the water in transit at a study's start, and that of plants left out",
    (
        SYSTEM,
        PLANT,
        START,
        HOURS,
        number("flow_m3s", "Mean turbined plus spilled flow", at_least=0),
    ),
    key=("system", "plant", "start"),
)

PRICES = Table(
    "prices",
    "Energy prices",
    (
        text("market", "The market, such as PLD"),
        text("zone", "The submarket or bidding zone, such as SE"),
        START,
        HOURS,
        number("price", "Price of one MWh"),
        text("currency", "The price's currency, as an ISO 4217 code"),
        count(
            "revision", "The publisher's version; a higher one outranks a newer batch", default=1
        ),
    ),
    key=("market", "zone", "start"),
    rules=(
        Rule(
            "currency",
            pl.col("currency").str.contains("^[A-Z]{3}$"),
            "must be a three-letter code such as BRL or EUR",
        ),
    ),
)

SOURCE = text("source", "Where the series comes from")

WIND = Table(
    "wind",
    "Wind power, as forecast and as it turned out",
    (
        SOURCE,
        text("site", "The farm, subsystem or point"),
        text("kind", "Actual or forecast", choices=("actual", "forecast"), default="actual"),
        START,
        HOURS,
        number("power_mw", "Mean power; a farm at rest may draw a little"),
    ),
    key=("source", "site", "kind", "start"),
)

DEMAND = Table(
    "demand",
    "Load",
    (
        SOURCE,
        text("zone", "The subsystem or region"),
        START,
        HOURS,
        number("power_mw", "Mean load"),
    ),
    key=("source", "zone", "start"),
)

MEASUREMENTS = Table(
    "measurements",
    "What was measured at each reservoir, as published",
    (
        SOURCE,
        PLANT,
        START,
        HOURS,
        number("useful_volume_pct", "Storage at the end; may lie outside 0 to 100", optional=True),
        number("forebay_m", "The reservoir's level at the end", optional=True),
        number("tailrace_m", "The tailrace's level", optional=True),
        number("inflow_m3s", "Mean inflow, with the releases from upstream", optional=True),
        number("outflow_m3s", "Mean outflow", optional=True),
        number("turbined_m3s", "Mean turbined flow", optional=True),
        number("spilled_m3s", "Mean spill", optional=True),
        number("natural_m3s", "The flow had there been no reservoirs", optional=True),
        number("incremental_m3s", "The natural flow of the plant's own catchment", optional=True),
        number("power_mw", "Mean generation", optional=True),
        count("units_on", "Units generating", optional=True),
        number("head_loss_m", "Gross head less the head at the turbines", optional=True),
    ),
    key=("source", "plant", "start"),
)

SERIES_TABLES = (INFLOWS, RELEASES, PRICES, WIND, DEMAND, MEASUREMENTS)
