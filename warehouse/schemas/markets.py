"""The input tables of the portfolio studies: contracts, scenarios and tabulated power curves."""

from dataclasses import replace

import polars as pl

from tailrace.warehouse.schemas.table import (
    CURRENCY,
    CURRENCY_CODE,
    HOURS,
    PLANT,
    START,
    SYSTEM,
    Rule,
    Table,
    amount,
    count,
    flag,
    number,
    text,
)

SCENARIO = text("scenario", "Name of the scenario")
PROBABILITY = number("probability", "Probability of the scenario", above=0)
STATED_PROBABILITY = replace(
    PROBABILITY, doc="Probability of the scenario; all are equal if none is given", optional=True
)
POOL_PRICE = number("price", "Price of one MWh in the pool or day-ahead market")
LATER_MARKET_PRICES = (
    number("regulation_price", "Price of one MW of regulation band for one hour", optional=True),
    number("adjustment_price", "Adjustment price of one MWh, before any sale", optional=True),
    number("adjustment_slope", "Change in the adjustment price for each MW sold", optional=True),
)

CONTRACTS = Table(
    "contracts",
    "Contracts for constant power. A `futures` study may trade any part of a block on offer, best "
    "price first. A signed contract is delivered in full",
    (
        SYSTEM,
        text("contract", "Name of the contract"),
        text("side", "Whether the producer sells or buys", choices=("sell", "buy")),
        count("block", "Number of the block, which is one step of the price curve", default=1),
        START,
        HOURS,
        amount("size_mw", "Power of the block (MW)"),
        number("price", "Price of one MWh, in the currency of the study's prices"),
        flag("signed", "Whether the contract is already signed", default=False),
    ),
    key=("system", "contract", "side", "block"),
)

PRICE_SCENARIOS = Table(
    "price_scenarios",
    "Your own price scenarios, for `futures` and `bidding` studies",
    (
        SYSTEM,
        SCENARIO,
        STATED_PROBABILITY,
        START,
        HOURS,
        POOL_PRICE,
        CURRENCY,
        *LATER_MARKET_PRICES,
    ),
    key=("system", "scenario", "start"),
    rules=(
        Rule("adjustment_slope", pl.col("adjustment_slope") <= 0, "must not be positive"),
        CURRENCY_CODE,
    ),
)

INFLOW_SCENARIOS = Table(
    "inflow_scenarios",
    "Your own inflow scenarios, for `futures` and `bidding` studies",
    (
        SYSTEM,
        SCENARIO,
        STATED_PROBABILITY,
        PLANT,
        START,
        HOURS,
        number("flow_m3s", "Mean incremental inflow, from the plant's own catchment (m³/s)"),
    ),
    key=("system", "scenario", "plant", "start"),
)

POWER_CURVES = Table(
    "power_curves",
    "A plant's power against its flow, for `bidding` studies only. Each band of volume has a "
    "curve, which need not be concave and whose first point is the minimum of the running plant. "
    "The volume at the end of a period selects the band. The plant's units run together, as one",
    (
        SYSTEM,
        PLANT,
        number("from_volume_hm3", "Volume at which the band begins (hm³)", default=0.0),
        amount("turbined_m3s", "Turbined flow at this point (m³/s)"),
        amount("power_mw", "Power at this point (MW)"),
    ),
    key=("system", "plant", "from_volume_hm3", "turbined_m3s"),
)

MARKET_TABLES = (CONTRACTS, PRICE_SCENARIOS, INFLOW_SCENARIOS, POWER_CURVES)
