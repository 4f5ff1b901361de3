"""System tables of the power system around the hydro plants. Demand is in the `demand` series."""

import polars as pl

from tailrace.warehouse.schemas.table import (
    HOURS,
    START,
    SYSTEM,
    Rule,
    Table,
    count,
    flag,
    number,
    ordered,
    text,
)

BUS = text("bus", "Where it is connected; may be null in a system of one bus", optional=True)
THERMAL = text("unit", "The thermal unit's id; PLANT-NUMBER in a deck")
AREA = text("area", "The control area's id")
SOFT = flag("soft", "Whether it gives way, at a price, when nothing else will do", default=False)
ANY = {"at_least": 0, "optional": True}
ZERO = {"at_least": 0, "default": 0.0}

BUSES = Table(
    "buses",
    "The buses of a grid, or the zones of a system without one",
    (
        SYSTEM,
        text("bus", "Its id, which is its zone in the demand series"),
        text("name", "Its name", optional=True),
        number("demand_mw", "A constant load, added to any in the demand series", default=0.0),
    ),
    key=("system", "bus"),
)

LINES = Table(
    "lines",
    "Lines between buses, or exchanges between zones",
    (
        SYSTEM,
        text("line", "Its id"),
        text("from_bus", "Where a positive flow leaves"),
        text("to_bus", "Where it arrives"),
        number("reactance_pu", "On 100 MVA; null for a flow that is freely set", optional=True),
        number("shift_deg", "A phase shifter's angle", default=0.0),
        number("forward_mw", "Greatest flow towards to_bus; null for no limit", **ANY),
        number("backward_mw", "Greatest flow towards from_bus; null for no limit", **ANY),
    ),
    key=("system", "line"),
    rules=(
        Rule("to_bus", pl.col("to_bus") != pl.col("from_bus"), "is also from_bus"),
        Rule("reactance_pu", pl.col("reactance_pu") != 0, "must not be zero"),
    ),
)

THERMAL_UNITS = Table(
    "thermal_units",
    "Thermal and nuclear units",
    (
        SYSTEM,
        THERMAL,
        text("name", "Its name", optional=True),
        BUS,
        number("power_min_mw", "Least power while on", **ZERO),
        number("power_max_mw", "Greatest power", at_least=0),
        number("cost_per_mwh", "Cost of each MWh, added to any in thermal_costs", default=0.0),
        number("cost_per_h", "Cost of each hour on, added likewise", default=0.0),
        number("start_cost", "Cost of a start, unless thermal_start_costs has it", **ZERO),
        number("stop_cost", "Cost of a stop", **ZERO),
        number("ramp_up_mw_per_h", "Fastest rise", **ANY),
        number("ramp_down_mw_per_h", "Fastest fall", **ANY),
        number(
            "start_ramp_mw", "Most in its first period; by default its least plus a ramp", **ANY
        ),
        number("stop_ramp_mw", "Most in its last period; by default its least plus a ramp", **ANY),
        number("min_up_hours", "Least time on", **ZERO),
        number("min_down_hours", "Least time off", **ZERO),
        flag("must_run", "Whether it is on whenever it is available", default=False),
        flag("initially_on", "Whether it is on just before the start", default=False),
        number("initial_hours", "How long it has been so; null for long enough", **ANY),
        number("initial_power_mw", "Its power then; null if unknown", **ANY),
        text("exclusive", "Of units that share this name, at most one is on", optional=True),
    ),
    key=("system", "unit"),
    rules=(ordered("power_min_mw", "power_max_mw"),),
)

THERMAL_COSTS = Table(
    "thermal_costs",
    "Points of a unit's convex cost curve",
    (
        SYSTEM,
        THERMAL,
        number("power_mw", "Power", at_least=0),
        number("cost_per_h", "Cost of an hour at that power"),
    ),
    key=("system", "unit", "power_mw"),
)

THERMAL_START_COSTS = Table(
    "thermal_start_costs",
    "The cost of a start by time off, which must not fall with that time",
    (
        SYSTEM,
        THERMAL,
        number("off_hours", "From this time off; the first row also covers less", at_least=0),
        number("cost", "Cost of the start", at_least=0),
    ),
    key=("system", "unit", "off_hours"),
)

THERMAL_LIMITS = Table(
    "thermal_limits",
    "What differs for a thermal unit in an interval. Null keeps a value, and a later row wins",
    (
        SYSTEM,
        THERMAL,
        START,
        HOURS,
        number("power_min_mw", "Least power while on", **ANY),
        number("power_max_mw", "Greatest power; zero, or less than its least, is an outage", **ANY),
        number("cost_per_mwh", "Cost of each MWh", optional=True),
    ),
)

RENEWABLES = Table(
    "renewables",
    "Wind, solar and small generation",
    (
        SYSTEM,
        text("unit", "Its id"),
        BUS,
        text("kind", "Its source", choices=("wind", "solar", "other"), default="other"),
        START,
        HOURS,
        number("available_mw", "What it can give", at_least=0),
        number("must_take_mw", "The part of that which cannot be curtailed", **ZERO),
    ),
    key=("system", "unit", "start"),
    rules=(ordered("must_take_mw", "available_mw"),),
)

DEFICIT_TIERS = Table(
    "deficit_tiers",
    "What it costs to leave demand unserved. A bus with no tier may shed none",
    (
        SYSTEM,
        text("bus", "The bus; null for each bus that has no tiers of its own", optional=True),
        count("tier", "The tier's number", default=1),
        number("share_pct", "Its depth, in % of the bus's demand", above=0, default=100.0),
        number("cost_per_mwh", "Its cost", at_least=0),
    ),
    key=("system", "bus", "tier"),
)

RESERVES = Table(
    "reserves",
    "Spinning reserve that an area's synchronised units must hold",
    (
        SYSTEM,
        AREA,
        START,
        HOURS,
        number("up_mw", "Room to rise", **ZERO),
        number("down_mw", "Room to fall", **ZERO),
        SOFT,
    ),
)

AREA_MEMBERS = Table(
    "area_members",
    "Who belongs to a control area. An area with no rows here has every unit",
    (
        SYSTEM,
        AREA,
        text("kind", "What the member is", choices=("hydro", "thermal")),
        text("member", "A hydro plant's id, or a thermal unit's"),
    ),
    key=("system", "area", "kind", "member"),
)

MIN_UNITS = Table(
    "min_units",
    "How many of an area's units must be synchronised, by load level",
    (
        SYSTEM,
        AREA,
        text("bus", "The bus whose demand sets the level; null for all", optional=True),
        number("from_demand_mw", "The rule holds from this demand up to the next row's", **ZERO),
        count("units_on", "The least number of units"),
        flag("condensers_count", "Whether condensers count, as units at no load do", default=False),
    ),
    key=("system", "area", "from_demand_mw"),
)

POWER_LIMITS = Table(
    "power_limits",
    "Bounds on weighted sums of generation and flows, such as a thermal plant's inflexibility",
    (
        SYSTEM,
        text("limit_id", "The sum's id in power_limit_terms"),
        START,
        HOURS,
        number("lower_mw", "Least value", optional=True),
        number("upper_mw", "Greatest value", optional=True),
        SOFT,
    ),
    rules=(ordered("lower_mw", "upper_mw"),),
)

POWER_LIMIT_TERMS = Table(
    "power_limit_terms",
    "The terms of the sums in power_limits",
    (
        SYSTEM,
        text("limit_id", "The sum's id"),
        text("kind", "What the member is", choices=("hydro", "thermal", "renewable", "line")),
        text("member", "The id of a hydro plant, thermal unit, renewable or line"),
        text("bus", "For a hydro plant, only its units at this bus", optional=True),
        number("factor", "The term's weight", default=1.0),
    ),
    key=("system", "limit_id", "kind", "member", "bus"),
)

POWER_TABLES = (
    BUSES,
    LINES,
    THERMAL_UNITS,
    THERMAL_COSTS,
    THERMAL_START_COSTS,
    THERMAL_LIMITS,
    RENEWABLES,
    DEFICIT_TIERS,
    RESERVES,
    AREA_MEMBERS,
    MIN_UNITS,
    POWER_LIMITS,
    POWER_LIMIT_TERMS,
)
