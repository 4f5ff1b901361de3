"""What a run leaves behind about the power system."""

from tailrace.warehouse.schemas.table import HOURS, SCENARIO, START, Table, flag, number, text

THERMAL_SCHEDULE = Table(
    "thermal_schedule",
    "What each thermal unit does in each period",
    (
        SCENARIO,
        text("unit", "The unit's id"),
        START,
        HOURS,
        flag("committed", "Whether it is on"),
        number("power_mw", "Its power"),
        number("cost", "What the period costs, with any start or stop"),
        text("name", "The unit's name", optional=True),
        text("bus", "Where it is connected"),
    ),
    key=("scenario", "unit", "start"),
)

RENEWABLE_SCHEDULE = Table(
    "renewable_schedule",
    "What each renewable gives in each period",
    (
        SCENARIO,
        text("unit", "Its id"),
        START,
        HOURS,
        number("power_mw", "Its power"),
        number("curtailed_mw", "What it could have given besides"),
    ),
    key=("scenario", "unit", "start"),
)

BUS_SCHEDULE = Table(
    "bus_schedule",
    "Each bus's balance and marginal price",
    (
        SCENARIO,
        text("bus", "The bus or zone"),
        START,
        HOURS,
        number("demand_mw", "Its load"),
        number("hydro_mw", "Hydro generation"),
        number("thermal_mw", "Thermal generation"),
        number("renewable_mw", "Renewable and small generation"),
        number("consumption_mw", "Power drawn by pumps and by units that run idle"),
        number("import_mw", "Net inflow over its lines"),
        number("deficit_mw", "Demand left unserved"),
        number("price", "Cost of one more MWh, with commitments fixed", optional=True),
    ),
    key=("scenario", "bus", "start"),
)

LINE_FLOWS = Table(
    "line_flows",
    "The flow on each line or exchange",
    (
        SCENARIO,
        text("line", "Its id"),
        START,
        HOURS,
        number("flow_mw", "Positive from from_bus to to_bus"),
        flag("at_limit", "Whether it is at its own limit"),
    ),
    key=("scenario", "line", "start"),
)

RESERVE_SCHEDULE = Table(
    "reserve_schedule",
    "The spinning reserve that each area holds, as the audit finds it",
    (
        SCENARIO,
        text("area", "The control area"),
        START,
        HOURS,
        number("up_mw", "Room to rise"),
        number("up_required_mw", "What was asked"),
        number("down_mw", "Room to fall"),
        number("down_required_mw", "What was asked"),
    ),
    key=("scenario", "area", "start"),
)

CHANNEL_FLOWS = Table(
    "channel_flows",
    "The flow in each diversion and pumping station",
    (SCENARIO, text("channel", "Its id"), START, HOURS, number("flow_m3s", "Its flow")),
    key=("scenario", "channel", "start"),
)

DISPATCH_TABLES = (
    THERMAL_SCHEDULE,
    RENEWABLE_SCHEDULE,
    BUS_SCHEDULE,
    LINE_FLOWS,
    RESERVE_SCHEDULE,
    CHANNEL_FLOWS,
)
