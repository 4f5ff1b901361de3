"""The tables that describe a system. A newer batch replaces a system's table whole."""

import polars as pl

from tailrace.warehouse.schemas.curves import CURVE_TABLES
from tailrace.warehouse.schemas.markets import MARKET_TABLES
from tailrace.warehouse.schemas.operation import OPERATION_TABLES
from tailrace.warehouse.schemas.power import POWER_TABLES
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
    ordered,
    text,
    time,
)

DEGREES = range(5)
LEVELS = ("volume_hm3", "forebay_m")
FLOWS = ("outflow_m3s", "turbined_m3s", "spilled_m3s")
CHANNEL_FLOWS = ("diverted_m3s", "pumped_m3s")
LEVEL_RAMP = "forebay_ramp_m_per_h"
RAMPS = ("outflow_ramp_m3s_per_h", "turbined_ramp_m3s_per_h", LEVEL_RAMP)
TURBINE_EXPONENTS = {"francis": 0.5, "kaplan": 0.2, "pelton": 0.5}

SYSTEMS = Table(
    "systems",
    "Each system, with the horizon of the deck it came from",
    (
        SYSTEM,
        text("format", "What it was read from"),
        time("start", "When the initial volumes hold; null if the source is silent", optional=True),
        number("hours", "The deck's own horizon", above=0, optional=True),
        number("step_hours", "The length of its first period", above=0, optional=True),
        count("periods", "How many periods of that length it begins with", optional=True),
        text("currency", "The currency of its costs, as an ISO 4217 code", optional=True),
    ),
    key=("system",),
)

PLANTS = Table(
    "plants",
    "Plants and their reservoirs",
    (
        SYSTEM,
        PLANT,
        text("name", "The plant's name"),
        text("downstream", "The plant that receives the outflow", optional=True),
        text("bus", "Where its units are connected, in a commitment study", optional=True),
        number("travel_hours", "Time for the outflow to reach it", at_least=0, default=0.0),
        number("volume_min_hm3", "Least volume", at_least=0, default=0.0),
        number("volume_max_hm3", "Greatest volume", at_least=0),
        number("initial_volume_hm3", "Volume at the start", at_least=0, optional=True),
        number("capacity_mw", "Installed power", at_least=0, optional=True),
        number("productivity_mw_per_m3s_m", "Power per flow and net head", at_least=0, below=0.1),
        number("forebay_a0", "Forebay level in m as a polynomial of volume in hm³: the constant"),
        *(number(f"forebay_a{k}", f"Its term of degree {k}", default=0.0) for k in DEGREES[1:]),
        number("tailrace_m", "Tailrace level, for a plant with no tailrace curves", optional=True),
        number("head_loss_m", "Head loss in metres", at_least=0, default=0.0),
        number("head_loss_pct", "Head loss as % of gross head", at_least=0, below=100, default=0.0),
        number("conduit_loss_m_per_m3s2", "More loss, per turbined flow²", at_least=0, default=0.0),
        flag("explicit_drowning", "Whether the tailrace is at least the next level", default=False),
        flag("spill_raises_tailrace", "Whether spill counts in the tailrace's flow", default=True),
        flag(
            "inflow_includes_upstream",
            "Whether the inflow series already holds the releases from upstream",
            default=False,
        ),
        number("outflow_min_m3s", "Least turbined plus spilled flow", at_least=0, optional=True),
        number("outflow_max_m3s", "Greatest turbined plus spilled flow", at_least=0, optional=True),
        number("spill_min_m3s", "Least spill", at_least=0, optional=True),
        number("spill_max_m3s", "Greatest spill", at_least=0, optional=True),
        number("outflow_ramp_m3s_per_h", "Fastest change of outflow", at_least=0, optional=True),
        number("initial_outflow_m3s", "Steady outflow before the start", at_least=0, optional=True),
    ),
    key=("system", "plant"),
    rules=(
        ordered("volume_min_hm3", "volume_max_hm3"),
        ordered("outflow_min_m3s", "outflow_max_m3s"),
        ordered("spill_min_m3s", "spill_max_m3s"),
        Rule(
            "initial_volume_hm3",
            pl.col("initial_volume_hm3").is_between("volume_min_hm3", "volume_max_hm3"),
            "must lie between volume_min_hm3 and volume_max_hm3",
        ),
    ),
)

UNITS = Table(
    "units",
    "Generating units",
    (
        SYSTEM,
        PLANT,
        text("unit", "The unit's id within its plant; SET-NUMBER in a deck"),
        number("power_max_mw", "The generator's limit", above=0),
        number("power_min_mw", "Least power while on", at_least=0, default=0.0),
        number(
            "flow_max_m3s", "Nominal flow; null if only power limits it", above=0, optional=True
        ),
        number("flow_min_m3s", "Least flow while on", at_least=0, default=0.0),
        number("nominal_head_m", "Net head below which flow falls short", above=0, optional=True),
        number("penstock_loss_m_per_m3s2", "Its own head loss, per flow²", at_least=0, default=0.0),
        text("turbine", "The turbine's type", choices=tuple(TURBINE_EXPONENTS), default="francis"),
        number("start_cost", "Cost of a start, in the price's currency", at_least=0, default=0.0),
        number("stop_cost", "Cost of a stop, in the price's currency", at_least=0, default=0.0),
        count("max_starts", "Most starts within a study", optional=True),
        flag("initially_on", "Whether it runs just before the start", default=False),
    ),
    key=("system", "plant", "unit"),
    rules=(ordered("power_min_mw", "power_max_mw"), ordered("flow_min_m3s", "flow_max_m3s")),
)

TAILRACE_CURVES = Table(
    "tailrace_curves",
    "Tailrace level against flow: one row for each polynomial segment of each family",
    (
        SYSTEM,
        PLANT,
        number("downstream_level_m", "The next reservoir's level for this family", default=0.0),
        number("flow_min_m3s", "Where the segment begins", at_least=0, default=0.0),
        number("flow_max_m3s", "Where it ends; null for no end", at_least=0, optional=True),
        number("a0", "Level in m as a polynomial of flow in m³/s: the constant"),
        *(number(f"a{k}", f"Its term of degree {k}", default=0.0) for k in DEGREES[1:]),
    ),
    key=("system", "plant", "downstream_level_m", "flow_min_m3s"),
    rules=(ordered("flow_min_m3s", "flow_max_m3s"),),
)

MAINTENANCE = Table(
    "maintenance",
    "Intervals in which a unit cannot run",
    (SYSTEM, PLANT, text("unit", "The unit's id within its plant"), START, HOURS),
)

LIMITS = Table(
    "limits",
    "Operating limits that hold for an interval",
    (
        SYSTEM,
        PLANT,
        text("quantity", "What is limited", choices=(*LEVELS, *FLOWS, *CHANNEL_FLOWS, *RAMPS)),
        START,
        HOURS,
        number("lower", "Least value; for a ramp, the fastest fall as a negative", optional=True),
        number("upper", "Greatest value", optional=True),
        number("initial_m3s", "For a ramp, the flow before the start", at_least=0, optional=True),
        flag("soft", "Whether it gives way when the limits contradict each other", default=False),
    ),
    rules=(
        ordered("lower", "upper"),
        Rule(
            "lower",
            pl.col("lower").is_not_null() | pl.col("upper").is_not_null(),
            "is empty, and so is upper",
        ),
    ),
)

STATIONS = Table(
    "stations",
    "The gauging stations of a CEPEL deck",
    (
        SYSTEM,
        text("station", "The station's number, which is the site of its natural flows"),
        text("name", "The station's name"),
        count("first_year", "The first year of its consolidated history", optional=True),
        count("last_year", "The last; later months are provisional", optional=True),
        flag("artificial", "Whether its flows follow operating rules and are not natural"),
    ),
    key=("system", "station"),
)

PLANT_STATIONS = Table(
    "plant_stations",
    "The station that each plant's incremental inflow is derived from",
    (
        SYSTEM,
        PLANT,
        text("station", "The station's number"),
        flag("artificial", "Whether that station is artificial"),
        flag("artificial_upstream", "Whether a station that is subtracted from it is artificial"),
    ),
    key=("system", "plant"),
)

IGNORED_RECORDS = Table(
    "ignored_records",
    "What a deck holds that no model honours",
    (
        SYSTEM,
        text("file", "The deck's file"),
        text("record", "The kind of record, or * for the whole file"),
        count("count", "How many there are"),
    ),
)

SYSTEM_TABLES = (
    SYSTEMS,
    PLANTS,
    UNITS,
    TAILRACE_CURVES,
    MAINTENANCE,
    LIMITS,
    STATIONS,
    PLANT_STATIONS,
    *CURVE_TABLES,
    *OPERATION_TABLES,
    *POWER_TABLES,
    *MARKET_TABLES,
    IGNORED_RECORDS,
)
