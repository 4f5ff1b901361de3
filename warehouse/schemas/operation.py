"""System tables that say more about a cascade: its units' rules, its side flows, its future."""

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
    ordered,
    text,
)

IDLE_STATES = ("condenser", "no-load")
UNIT = text("unit", "The unit's id within its plant; null for all the plant's units", optional=True)
KEEP = {"at_least": 0, "optional": True}

UNIT_LIMITS = Table(
    "unit_limits",
    "What is added to, or changed in, a plant's units. Null keeps a value; a unit's own row wins",
    (
        SYSTEM,
        PLANT,
        UNIT,
        text("bus", "Where it is connected, if not at its plant's bus", optional=True),
        number("power_min_mw", "Least power while generating", **KEEP),
        number("power_max_mw", "The generator's limit", above=0, optional=True),
        number("flow_min_m3s", "Least flow while generating", **KEEP),
        number("flow_max_m3s", "Nominal flow", above=0, optional=True),
        number("start_cost", "Cost of a start", **KEEP),
        number("stop_cost", "Cost of a stop", **KEEP),
        number("start_water_hm3", "Water that a start passes without giving power", **KEEP),
        count("max_starts", "Most entries into any running state within a study", optional=True),
        number("min_up_hours", "Least time generating", **KEEP),
        number("min_down_hours", "Least time between two spells of generating", **KEEP),
        text(
            "initial_state",
            "Its state just before the start",
            choices=("off", "generating", *IDLE_STATES),
            optional=True,
        ),
        number("initial_hours", "How long it has been in that state", **KEEP),
    ),
    key=("system", "plant", "unit"),
    rules=(ordered("power_min_mw", "power_max_mw"), ordered("flow_min_m3s", "flow_max_m3s")),
)

UNIT_MODES = Table(
    "unit_modes",
    "States in which a unit may run without generating",
    (
        SYSTEM,
        PLANT,
        UNIT,
        text("mode", "Synchronous condenser, or spinning at no load", choices=IDLE_STATES),
        number("consumption_mw", "Power that it draws", at_least=0, default=0.0),
        number("water_m3s", "Water that it passes", at_least=0, default=0.0),
        number("cost_per_h", "Cost of each hour", at_least=0, default=0.0),
        number("start_cost", "Cost of entering the state", at_least=0, default=0.0),
        number("min_hours", "Least time in the state", at_least=0, default=0.0),
    ),
    key=("system", "plant", "unit", "mode"),
)

FORBIDDEN_ZONES = Table(
    "forbidden_zones",
    "Ranges of power in which a unit must not generate",
    (
        SYSTEM,
        PLANT,
        UNIT,
        number("from_mw", "Where the range begins", at_least=0),
        number("to_mw", "Where it ends", above=0),
    ),
    rules=(ordered("from_mw", "to_mw"),),
)

CHANNELS = Table(
    "channels",
    "Diversions and pumping stations: flows between reservoirs that a study decides",
    (
        SYSTEM,
        text("channel", "The channel's id"),
        text("kind", "A diversion or a pumping station", choices=("diversion", "pump")),
        text("from_plant", "The reservoir that the water leaves"),
        text("to_plant", "The one that it enters at once; null if it is lost", optional=True),
        number("flow_max_m3s", "Its capacity; null for no limit", at_least=0, optional=True),
        number("mw_per_m3s", "Power that it draws for each m³/s", at_least=0, default=0.0),
        text("bus", "Where it draws that power, if not at from_plant's bus", optional=True),
    ),
    key=("system", "channel"),
    rules=(Rule("to_plant", pl.col("to_plant") != pl.col("from_plant"), "is also from_plant"),),
)

WITHDRAWALS = Table(
    "withdrawals",
    "Water that leaves a reservoir for other uses, or evaporates. Rows that overlap add up",
    (
        SYSTEM,
        PLANT,
        text("kind", "Why it leaves", choices=("use", "evaporation"), default="use"),
        START,
        HOURS,
        number("flow_m3s", "Mean flow; negative for a return, or for net rain on the lake"),
    ),
)

FUTURE_CUTS = Table(
    "future_cuts",
    "Future cost is at least each cut's constant − Σ value_per_hm3 · the plant's volume at the end",
    (
        SYSTEM,
        text("cut", "The cut's id"),
        PLANT,
        number("constant", "The cut's constant, the same on each of its rows"),
        number("value_per_hm3", "What a hm³ in this reservoir saves"),
    ),
    key=("system", "cut", "plant"),
    rules=(
        Rule(
            "constant",
            pl.col("constant") == pl.col("constant").first().over("system", "cut"),
            "differs from the cut's first row",
        ),
    ),
)

OPERATION_TABLES = (UNIT_LIMITS, UNIT_MODES, FORBIDDEN_ZONES, CHANNELS, WITHDRAWALS, FUTURE_CUTS)
