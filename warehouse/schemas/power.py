"""The tables of the power system around the hydro plants. Demand is in the `demand` series."""

import polars as pl

from tailrace.warehouse.schemas.common import INTERVAL, ordered, system_table
from tailrace.warehouse.schemas.table import Rule, Table, amount, count, flag, number, text

BUS = text("bus", "Bus of the unit; may be null in a system with one bus", optional=True)
THERMAL = text("unit", "Id of the thermal unit; PLANT-NUMBER in a CEPEL deck")
AREA = text("area", "Id of the control area")
SOFT = flag("soft", "Whether it may be violated, at a penalty, as a last resort", default=False)

BUSES = system_table(
    "buses",
    "The buses of a grid, or the zones of a system that has no grid",
    text("bus", "Id of the bus, which is also its zone in the `demand` series"),
    text("name", "Name of the bus", optional=True),
    number("demand_mw", "Constant demand (MW), added to the `demand` series", default=0.0),
    key=("bus",),
)

LINES = system_table(
    "lines",
    "Transmission lines, which have a reactance and follow the DC power flow equations, and "
    "exchanges between zones, which have no reactance and whose flow the study chooses freely",
    text("line", "Id of the line; if the file gives none, FROM-TO, then FROM-TO-2 and so on"),
    text("from_bus", "Bus that a positive flow leaves"),
    text("to_bus", "Bus that a positive flow enters"),
    number(
        "reactance_pu",
        "Reactance (per unit, on a base of 100 MVA); 0 for a bus coupler, which holds its two "
        "buses at one angle; null for an exchange",
        optional=True,
    ),
    number("shift_deg", "Angle of the line's phase shifter (degrees)", default=0.0),
    amount("forward_mw", "Maximum flow to to_bus (MW); null for no limit", optional=True),
    amount("backward_mw", "Maximum flow to from_bus (MW); null for no limit", optional=True),
    key=("line",),
    rules=(Rule("to_bus", pl.col("to_bus") != pl.col("from_bus"), "is also from_bus"),),
)

THERMAL_UNITS = system_table(
    "thermal_units",
    "Thermal and nuclear units. Costs are in the system's currency. A null start or stop ramp "
    "means the minimum power plus one ramp. A null initial_hours means long enough for any rule",
    THERMAL,
    text("name", "Name of the unit", optional=True),
    BUS,
    amount("power_min_mw", "Minimum power while on (MW)", default=0.0),
    amount("power_max_mw", "Maximum power (MW)"),
    number("cost_per_mwh", "Cost of one MWh, added to any in thermal_costs", default=0.0),
    number("cost_per_h", "Cost of one hour on, added to any in thermal_costs", default=0.0),
    amount("start_cost", "Cost of one start, unless thermal_start_costs gives it", default=0.0),
    amount("stop_cost", "Cost of one stop", default=0.0),
    amount("ramp_up_mw_per_h", "Maximum increase of power (MW per h)", optional=True),
    amount("ramp_down_mw_per_h", "Maximum decrease of power (MW per h)", optional=True),
    amount("start_ramp_mw", "Maximum power in the first period on (MW)", optional=True),
    amount("stop_ramp_mw", "Maximum power in the last period on (MW)", optional=True),
    amount("min_up_hours", "Minimum time on (h)", default=0.0),
    amount("min_down_hours", "Minimum time off (h)", default=0.0),
    flag("must_run", "Whether it is on whenever outages and minimum times allow", default=False),
    flag("initially_on", "Whether the unit is on just before the start", default=False),
    amount("initial_hours", "Time already spent on, or off, at the start (h)", optional=True),
    amount("initial_power_mw", "Power just before the start (MW), if known", optional=True),
    text("exclusive", "Name of a group of units of which at most one is on", optional=True),
    text(
        "initial_trajectory",
        "Trajectory that a unit which is initially on has followed for initial_hours",
        choices=("start", "stop"),
        optional=True,
    ),
    key=("unit",),
    rules=(ordered("power_min_mw", "power_max_mw"),),
)

THERMAL_COSTS = system_table(
    "thermal_costs",
    "The points of a thermal unit's cost curve, which must be convex",
    THERMAL,
    amount("power_mw", "Power at this point (MW)"),
    number("cost_per_h", "Cost of one hour at this power, in the system's currency"),
    key=("unit", "power_mw"),
)

THERMAL_START_COSTS = system_table(
    "thermal_start_costs",
    "The cost of starting a thermal unit, by time off. It must not decrease as that time grows. "
    "The first row also applies to shorter times",
    THERMAL,
    amount("off_hours", "Time off from which the cost applies (h)"),
    amount("cost", "Cost of the start, in the system's currency"),
    key=("unit", "off_hours"),
)

THERMAL_TRAJECTORIES = system_table(
    "thermal_trajectories",
    "The power of a thermal unit below its minimum, while it starts or stops. The points are "
    "joined by straight lines, from zero in a start and from the minimum power in a stop",
    THERMAL,
    text("trajectory", "Whether the point is of a start or a stop", choices=("start", "stop")),
    number("elapsed_hours", "Time since the trajectory began (h)", above=0),
    amount("power_mw", "Power at that time (MW)"),
    key=("unit", "trajectory", "elapsed_hours"),
)

THERMAL_LIMITS = system_table(
    "thermal_limits",
    "Changes to a thermal unit during an interval. A null keeps the value, and a later row "
    "overrides an earlier one. A maximum of zero, or below the minimum, is an outage",
    THERMAL,
    *INTERVAL,
    amount("power_min_mw", "Minimum power while on (MW)", optional=True),
    amount("power_max_mw", "Maximum power (MW)", optional=True),
    number("cost_per_mwh", "Cost of one MWh, in the system's currency", optional=True),
)

RENEWABLES = system_table(
    "renewables",
    "The available power of wind, solar and small generators",
    text("unit", "Id of the generator"),
    BUS,
    text("kind", "Source of energy", choices=("wind", "solar", "other"), default="other"),
    *INTERVAL,
    amount("available_mw", "Available power (MW)"),
    amount("must_take_mw", "Part of the power that cannot be curtailed (MW)", default=0.0),
    key=("unit", "start"),
    rules=(ordered("must_take_mw", "available_mw"),),
)

DEFICIT_TIERS = system_table(
    "deficit_tiers",
    "The cost of unserved demand, in tiers. A bus with no tier must be served in full",
    text("bus", "Id of the bus; null for every bus with no tiers of its own", optional=True),
    count("tier", "Number of the tier", default=1),
    number("share_pct", "Size of the tier (% of the bus's demand)", above=0, default=100.0),
    amount("cost_per_mwh", "Cost of one unserved MWh, in the system's currency"),
    key=("bus", "tier"),
)

RESERVES = system_table(
    "reserves",
    "The spinning reserve that the synchronised units of an area must hold",
    AREA,
    *INTERVAL,
    amount("up_mw", "Required upward reserve (MW)", default=0.0),
    amount("down_mw", "Required downward reserve (MW)", default=0.0),
    SOFT,
)

AREA_MEMBERS = system_table(
    "area_members",
    "The members of each control area. An area with no rows here contains every unit",
    AREA,
    text("kind", "Kind of member", choices=("hydro", "thermal")),
    text("member", "Id of the hydro plant or thermal unit"),
    key=("area", "kind", "member"),
)

MIN_UNITS = system_table(
    "min_units",
    "The minimum number of synchronised units in an area, by demand. A row applies from its "
    "from_demand_mw up to that of the next row. Units at no load count as synchronised",
    AREA,
    text("bus", "Bus whose demand selects the row; null for the total demand", optional=True),
    amount("from_demand_mw", "Demand from which the row applies (MW)", default=0.0),
    count("units_on", "Minimum number of synchronised units"),
    flag("condensers_count", "Whether synchronous condensers count too", default=False),
    key=("area", "from_demand_mw"),
)

POWER_LIMITS = system_table(
    "power_limits",
    "Limits on weighted sums of generation and line flows, such as a thermal plant's inflexibility",
    text("limit_id", "Id of the sum, whose terms are in power_limit_terms"),
    *INTERVAL,
    number("lower_mw", "Minimum value of the sum (MW)", optional=True),
    number("upper_mw", "Maximum value of the sum (MW)", optional=True),
    SOFT,
    rules=(ordered("lower_mw", "upper_mw"),),
)

POWER_LIMIT_TERMS = system_table(
    "power_limit_terms",
    "The terms of the weighted sums in power_limits",
    text("limit_id", "Id of the sum"),
    text("kind", "Kind of member", choices=("hydro", "thermal", "renewable", "line", "contract")),
    text("member", "Id of the hydro plant, thermal unit, renewable generator, line or contract"),
    text("bus", "If given, only the hydro plant's units at this bus count", optional=True),
    number("factor", "Weight of the term", default=1.0),
    key=("limit_id", "kind", "member", "bus"),
)

POWER_TABLES = Table.declared_in(globals())
