"""What the portfolio studies, `futures` and `bidding`, leave behind."""

from tailrace.warehouse.schemas.markets import PROBABILITY, SCENARIO
from tailrace.warehouse.schemas.table import HOURS, PLANT, START, Table, count, number, text

POINT = count("point", "The point of the frontier; the run's own plan is point 1")

FRONTIER = Table(
    "frontier",
    "The trade-off between expected profit and risk",
    (
        POINT,
        text("method", "How the point was found", choices=("weights", "epsilon")),
        number("beta", "The weight of CVaR; null for an ε-constraint", optional=True),
        number("min_cvar", "The least CVaR asked for", optional=True),
        number("alpha", "CVaR is the mean profit of the worst 1 − alpha of outcomes"),
        number("expected_profit", "Mean profit over the scenarios"),
        number("cvar", "Conditional value at risk of profit: more is safer"),
        number("objective", "expected_profit + beta · cvar"),
        number("bound", "The most that the objective can be", optional=True),
        number("gap", "(bound − objective) / |objective|", optional=True),
    ),
    key=("point",),
)

RUN_SCENARIOS = Table(
    "run_scenarios",
    "The scenarios of a run, and what each was made from",
    (
        SCENARIO,
        PROBABILITY,
        text("prices", "The year, day or own scenario that gave its prices"),
        text("inflows", "The year or own scenario that gave its inflows"),
    ),
    key=("scenario",),
)

SCENARIO_PRICES = Table(
    "scenario_prices",
    "The prices that a run saw in each scenario; its inflows are in hydro_schedule",
    (
        SCENARIO,
        START,
        HOURS,
        number("price", "Price of one MWh in the pool or day-ahead market"),
        number("regulation_price", "Price of one MW of band for an hour", optional=True),
        number("adjustment_price", "Price of one MWh if the producer sells none", optional=True),
        number("adjustment_slope", "Change in that price for each MW sold", optional=True),
    ),
    key=("scenario", "start"),
)

SCENARIO_PROFITS = Table(
    "scenario_profits",
    "What each point of the frontier earns in each scenario",
    (POINT, SCENARIO, PROBABILITY, number("profit", "Profit, in the run's currency")),
    key=("point", "scenario"),
)

POSITIONS = Table(
    "positions",
    "How much of each contract to trade",
    (
        POINT,
        text("contract", "The contract's name"),
        START,
        HOURS,
        number("sold_mw", "Power to sell"),
        number("bought_mw", "Power to buy"),
        number("price", "Mean price of the blocks taken", optional=True),
        number("revenue", "What the position brings in; negative for a purchase"),
    ),
    key=("point", "contract"),
)

TARGETS = Table(
    "targets",
    "What a futures plan asks of each plant, day by day, over all its scenarios",
    (
        PLANT,
        START,
        HOURS,
        number("volume_hm3", "Expected volume at the day's end"),
        number("volume_low_hm3", "Its 10th percentile"),
        number("volume_high_hm3", "Its 90th percentile"),
        number("energy_mwh", "Expected generation in the day"),
    ),
    key=("plant", "start"),
)

BID_CURVES = Table(
    "bid_curves",
    "Day-ahead offers: at a clearing price of `price` or more, the plant sells `power_mw`",
    (
        POINT,
        PLANT,
        START,
        HOURS,
        count("step", "The step of the curve, from the lowest price up"),
        number("price", "The step's price"),
        number("block_mw", "The power that this step adds"),
        number("power_mw", "The power of this step and all below it"),
    ),
    key=("point", "plant", "start", "step"),
)

OFFERS = Table(
    "offers",
    "What the plan of a bidding run sells in each market and scenario",
    (
        SCENARIO,
        PLANT,
        START,
        HOURS,
        number("day_ahead_mw", "Power sold in the day-ahead market"),
        number("regulation_mw", "Width of the band sold for regulation"),
        number("adjustment_mw", "Power sold in the adjustment market"),
        number("contract_mw", "The plant's share of the signed contracts"),
    ),
    key=("scenario", "plant", "start"),
)

PORTFOLIO_TABLES = (
    FRONTIER,
    RUN_SCENARIOS,
    SCENARIO_PRICES,
    SCENARIO_PROFITS,
    POSITIONS,
    TARGETS,
    BID_CURVES,
    OFFERS,
)
