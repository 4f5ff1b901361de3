"""What a run leaves behind. The store adds `run_id` to each table."""

from tailrace.warehouse.schemas.dispatch import DISPATCH_TABLES
from tailrace.warehouse.schemas.long_term import LONG_TERM_TABLES
from tailrace.warehouse.schemas.operation import IDLE_STATES
from tailrace.warehouse.schemas.operations import OPERATION_TABLES
from tailrace.warehouse.schemas.portfolio import PORTFOLIO_TABLES
from tailrace.warehouse.schemas.robust import ROBUST_TABLES
from tailrace.warehouse.schemas.table import (
    HOURS,
    PLANT,
    SCENARIO,
    START,
    Table,
    count,
    number,
    text,
    time,
)

RUNS = Table(
    "runs",
    "One row for each run of a study",
    (
        text("study", "The study's name"),
        text("kind", "The kind of study"),
        text("status", "The outcome", choices=("optimal", "feasible", "infeasible", "failed")),
        number("objective", "The schedule's value, without the price of slack", optional=True),
        number("bound", "The best that the model with free commitments allows", optional=True),
        number("gap", "|bound − objective| / |objective|", optional=True),
        number("power_error_pct", "Σ|power − exact power| / Σ exact power", optional=True),
        count("violations", "Checks of the audit that failed", optional=True),
        number("build_seconds", "Time spent fitting curves and building models", optional=True),
        number("solve_seconds", "Time spent in the solver", optional=True),
        text("currency", "The currency of objective and bound", optional=True),
        text("system", "The system studied"),
        text("timezone", "The time zone in which the study's hours are told"),
        time("created_at", "When the run was stored"),
        text("message", "Why there is no schedule, or why it is not proved optimal", optional=True),
    ),
)

HYDRO_SCHEDULE = Table(
    "hydro_schedule",
    "What each plant does in each period",
    (
        SCENARIO,
        PLANT,
        START,
        HOURS,
        count("units_on", "Units generating"),
        number("turbined_m3s", "Flow through the turbines"),
        number("spilled_m3s", "Flow over the spillway"),
        number("volume_hm3", "Volume at the period's end"),
        number("forebay_m", "Exact forebay level at the period's mean volume"),
        number("tailrace_m", "Exact tailrace level"),
        number("power_mw", "Power that the model planned"),
        number("exact_power_mw", "Power that this water gives, never clipped"),
        number("inflow_m3s", "Inflow from the plant's own catchment"),
        number("arriving_m3s", "Water arriving from plants upstream"),
        number("transit_hm3", "Water on its way to the next plant at the period's end"),
        number("channelled_m3s", "Net gain from diversions and pumps", default=0.0),
        number("withdrawn_m3s", "Water taken for other uses, or evaporated", default=0.0),
        number("water_value_per_hm3", "What one more hm³ would be worth then", optional=True),
    ),
    key=("scenario", "plant", "start"),
)

UNIT_SCHEDULE = Table(
    "unit_schedule",
    "What each unit does in each period",
    (
        SCENARIO,
        PLANT,
        text("unit", "The unit's id within its plant"),
        START,
        HOURS,
        text(
            "state", "The unit's state", choices=("off", "generating", *IDLE_STATES, "maintenance")
        ),
        number("turbined_m3s", "Flow through the unit"),
        number("power_mw", "Its share of the plant's planned power"),
    ),
    key=("scenario", "plant", "unit", "start"),
)

RUN_PLANTS = Table(
    "run_plants",
    "Each plant of a run as the study saw it",
    (
        PLANT,
        text("name", "The plant's name"),
        text("downstream", "The plant that receives the outflow", optional=True),
        number("travel_hours", "Time for the outflow to reach it"),
        text("drowned_by", "The plant whose reservoir raises this tailrace", optional=True),
        count("units", "Generating units"),
        number("capacity_mw", "Installed power"),
        number("volume_min_hm3", "Least volume"),
        number("volume_max_hm3", "Greatest volume"),
        number("initial_volume_hm3", "Volume at the start"),
        number("end_volume_hm3", "The least volume asked for at the end", optional=True),
    ),
    key=("plant",),
)

RUN_PRICES = Table(
    "run_prices",
    "The price that a run saw in each period",
    (START, HOURS, number("price", "Price of one MWh, in the run's currency")),
    key=("start",),
)

RUN_FIGURES = Table(
    "run_figures",
    "The parts of a run's objective, and other totals",
    (text("figure", "What is measured"), number("value", "Its value"), text("unit", "Its unit")),
    key=("figure",),
)

FINDINGS = Table(
    "findings",
    "Limits that a run did not meet",
    (
        text(
            "kind",
            "violation: a failed check; slack: a soft limit gave way; conflict: why there is no "
            "schedule",
            choices=("violation", "slack", "conflict"),
        ),
        count("remedy", "For a conflict: easing all rows of one remedy resolves it", optional=True),
        text("plant", "The hydro plant, or the thermal unit, bus, line, area or limit, at fault"),
        text("unit", "The unit, where one is at fault", optional=True),
        text("rule", "The limit or law"),
        START,
        HOURS,
        number("amount", "By how much it is missed, at worst"),
        text("measure", "The unit of amount"),
        text("scenario", "The scenario, in a portfolio study", optional=True),
    ),
)

RUN_NOTES = Table(
    "run_notes", "What a run assumed where its data were silent", (text("note", "The assumption"),)
)

RUN_INPUTS = Table(
    "run_inputs",
    "The batches and the software that a run used",
    (
        text("kind", "What the row names", choices=("batch", "package")),
        text("name", "The table, or the package"),
        text("version", "The batch's id, or the package's version"),
    ),
)

RESULT_TABLES = (
    RUNS,
    HYDRO_SCHEDULE,
    UNIT_SCHEDULE,
    RUN_PLANTS,
    RUN_PRICES,
    RUN_FIGURES,
    FINDINGS,
    RUN_NOTES,
    RUN_INPUTS,
    *OPERATION_TABLES,
    *DISPATCH_TABLES,
    *PORTFOLIO_TABLES,
    *LONG_TERM_TABLES,
    *ROBUST_TABLES,
)
