"""Time series. A newer batch supersedes an older one row by row, on the table's key."""

import polars as pl

from tailrace.warehouse.schemas.table import HOURS, PLANT, START, SYSTEM, Rule, Table, number, text

INFLOWS = Table(
    "inflows",
    "Water that enters a reservoir from its own catchment",
    (
        text("source", "Where the series comes from; a system's own inflows bear its name"),
        text("site", "The plant's id"),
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

SERIES_TABLES = (INFLOWS, RELEASES, PRICES)
