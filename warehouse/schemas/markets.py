"""What a producer brings to a portfolio study: contracts, scenarios and tabled power curves."""

from dataclasses import replace

import polars as pl

from tailrace.warehouse.schemas.table import (
    HOURS,
    PLANT,
    START,
    SYSTEM,
    Rule,
    Table,
    count,
    flag,
    number,
    text,
)

SCENARIO = text("scenario", "The scenario's name")
PROBABILITY = number("probability", "The scenario's probability", above=0)
STATED_PROBABILITY = replace(
    PROBABILITY, doc="The scenario's probability; all are equal if none is given", optional=True
)

CONTRACTS = Table(
    "contracts",
    "Contracts for constant power: blocks on offer, and those already signed",
    (
        SYSTEM,
        text("contract", "The contract's name"),
        text("side", "What the producer does", choices=("sell", "buy")),
        count("block", "The step of the price curve", default=1),
        START,
        HOURS,
        number("size_mw", "The block's power", at_least=0),
        number("price", "Price of one MWh, in the currency of the study's prices"),
        flag("signed", "Whether it is an earlier contract, which must be honoured", default=False),
    ),
    key=("system", "contract", "side", "block"),
)

PRICE_SCENARIOS = Table(
    "price_scenarios",
    "The user's own scenarios of price",
    (
        SYSTEM,
        SCENARIO,
        STATED_PROBABILITY,
        START,
        HOURS,
        number("price", "Price of one MWh in the pool or day-ahead market"),
        text("currency", "The price's currency, as an ISO 4217 code"),
        number("regulation_price", "Price of one MW of band for an hour", optional=True),
        number("adjustment_price", "Price of one MWh if the producer sells none", optional=True),
        number("adjustment_slope", "Change in that price for each MW sold", optional=True),
    ),
    key=("system", "scenario", "start"),
    rules=(
        Rule("adjustment_slope", pl.col("adjustment_slope") <= 0, "must not be positive"),
        Rule(
            "currency",
            pl.col("currency").str.contains("^[A-Z]{3}$"),
            "must be a three-letter code such as BRL or EUR",
        ),
    ),
)

INFLOW_SCENARIOS = Table(
    "inflow_scenarios",
    "The user's own scenarios of inflow",
    (
        SYSTEM,
        SCENARIO,
        STATED_PROBABILITY,
        PLANT,
        START,
        HOURS,
        number("flow_m3s", "Mean inflow from the plant's own catchment"),
    ),
    key=("system", "scenario", "plant", "start"),
)

POWER_CURVES = Table(
    "power_curves",
    "A plant's power against its flow, as points of one curve for each band of volume",
    (
        SYSTEM,
        PLANT,
        number("from_volume_hm3", "Where the band begins; it ends at the next", default=0.0),
        number("turbined_m3s", "The point's flow", at_least=0),
        number("power_mw", "The point's power", at_least=0),
    ),
    key=("system", "plant", "from_volume_hm3", "turbined_m3s"),
)

MARKET_TABLES = (CONTRACTS, PRICE_SCENARIOS, INFLOW_SCENARIOS, POWER_CURVES)
