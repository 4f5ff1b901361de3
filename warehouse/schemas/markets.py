"""The input tables of the portfolio studies: contracts, scenarios and tabulated power curves."""

from dataclasses import replace

import polars as pl

from tailrace.warehouse.schemas.common import CURRENCY, CURRENCY_CODE, INTERVAL, PLANT, system_table
from tailrace.warehouse.schemas.table import Rule, Table, amount, count, flag, number, text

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

CONTRACTS = system_table(
    "contracts",
    "Contracts for constant power. A `futures` study may trade any part of a block on offer, best "
    "price first. A signed contract is delivered in full",
    text("contract", "Name of the contract"),
    text("side", "Whether the producer sells or buys", choices=("sell", "buy")),
    count("block", "Number of the block, which is one step of the price curve", default=1),
    *INTERVAL,
    amount("size_mw", "Power of the block (MW)"),
    number("price", "Price of one MWh, in the currency of the study's prices"),
    flag("signed", "Whether the contract is already signed", default=False),
    key=("contract", "side", "block"),
)

PRICE_SCENARIOS = system_table(
    "price_scenarios",
    "Your own price scenarios, for `futures` and `bidding` studies",
    SCENARIO,
    STATED_PROBABILITY,
    *INTERVAL,
    POOL_PRICE,
    CURRENCY,
    *LATER_MARKET_PRICES,
    key=("scenario", "start"),
    rules=(
        Rule("adjustment_slope", pl.col("adjustment_slope") <= 0, "must not be positive"),
        CURRENCY_CODE,
    ),
)

INFLOW_SCENARIOS = system_table(
    "inflow_scenarios",
    "Your own inflow scenarios, for `futures` and `bidding` studies",
    SCENARIO,
    STATED_PROBABILITY,
    PLANT,
    *INTERVAL,
    number("flow_m3s", "Mean incremental inflow, from the plant's own catchment (m³/s)"),
    key=("scenario", "plant", "start"),
)

POWER_CURVES = system_table(
    "power_curves",
    "A plant's power against its flow, for `bidding` studies only. Each band of volume has a "
    "curve, which need not be concave and whose first point is the minimum of the running plant. "
    "The volume at the end of a period selects the band. The plant's units run together, as one",
    PLANT,
    number("from_volume_hm3", "Volume at which the band begins (hm³)", default=0.0),
    amount("turbined_m3s", "Turbined flow at this point (m³/s)"),
    amount("power_mw", "Power at this point (MW)"),
    key=("plant", "from_volume_hm3", "turbined_m3s"),
)

MARKET_TABLES = Table.declared_in(globals())
