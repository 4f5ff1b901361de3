"""What a long-term run leaves behind, and where a chained run took its inputs from."""

from tailrace.warehouse.schemas.table import (
    HOURS,
    PLANT,
    START,
    Table,
    count,
    flag,
    number,
    text,
    time,
)

METHOD = text("method", "How the policy was found", choices=("dp", "ndp", "rule-curve"))
YEAR = text("scenario", "The held-out year in which the inflows begin; base if they are known")
MONTH = time("start", "The start of the month, when the volumes hold")

POLICIES = Table(
    "policies",
    "Each method of a long-term run. Under uncertainty, figures are means over held-out years",
    (
        METHOD,
        number("cost", "thermal_cost + water_cost + penalty, in the run's currency"),
        number("thermal_cost", "The cost of thermal generation and deficit"),
        number("water_cost", "The value of the water drawn down by the end; negative if stored"),
        number("penalty", "The price of the limits that gave way"),
        number("worst_cost", "The cost in the dearest year"),
        number("hydro_mw", "Mean hydro generation"),
        number("deficit_mwh", "Demand beyond hydro and all the merit order"),
        count("violations", "Checks of the replay that failed"),
        number("power_error_pct", "Σ|power − exact power| / Σ exact power"),
        number("seconds", "Time spent training and simulating"),
        flag("chosen", "Whether hydro_schedule and a chain take this method's results"),
    ),
    key=("method",),
)

TRAJECTORIES = Table(
    "trajectories",
    "What each plant does in each month under each long-term policy",
    (
        METHOD,
        YEAR,
        PLANT,
        START,
        HOURS,
        number("inflow_m3s", "Inflow from its own catchment and from plants left out"),
        number("turbined_m3s", "Flow through the turbines"),
        number("spilled_m3s", "Flow over the spillway"),
        number("volume_hm3", "Volume at the month's end"),
        number("power_mw", "Power that the policy planned"),
        number("exact_power_mw", "Power that this water gives, by the replay"),
    ),
    key=("method", "scenario", "plant", "start"),
)

MONTHLY_SUPPLY = Table(
    "monthly_supply",
    "How demand is met in each month under each long-term policy",
    (
        METHOD,
        YEAR,
        START,
        HOURS,
        number("demand_mw", "Mean demand"),
        number("hydro_mw", "Exact hydro generation"),
        number("thermal_mw", "Generation of the merit order"),
        number("deficit_mw", "What is left unserved"),
        number("marginal_cost", "The cost of the last MWh of thermal generation or deficit"),
        number("cost", "The month's cost of thermal generation and deficit"),
    ),
    key=("method", "scenario", "start"),
)

WATER_VALUES = Table(
    "water_values",
    "Cost-to-go and its slope by month and volume, with the other reservoirs as planned",
    (
        METHOD,
        PLANT,
        MONTH,
        number("volume_hm3", "The plant's volume"),
        flag("planned", "Whether this is the volume that the policy expects then"),
        number("cost_to_go", "The expected cost of this month and all later ones"),
        number("value_per_hm3", "How much one more hm³ lowers it"),
        number("value_per_mwh", "The same for each MWh that the water can give", optional=True),
    ),
    key=("method", "plant", "start", "volume_hm3"),
)

WATER_CUTS = Table(
    "water_cuts",
    "Cost-to-go ≥ constant − Σ over a cut's rows of value_per_hm3 · volume, at a month's start",
    (
        METHOD,
        MONTH,
        count("cut", "The cut's number; 0 touches the cost-to-go at the planned volumes"),
        PLANT,
        number("constant", "The cut's constant, repeated on each of its rows"),
        number("value_per_hm3", "What a hm³ in this plant saves"),
    ),
    key=("method", "start", "cut", "plant"),
)

POLICY_WEIGHTS = Table(
    "policy_weights",
    "All the numbers of a stored policy: its networks or tables, and what they were scaled by",
    (
        METHOD,
        text("part", "The array: hidden, output, costs, thresholds or plant"),
        time("start", "The month that it is for", optional=True),
        count("wetness", "The class of the month before, from 0 for the driest", optional=True),
        text("plant", "The plant that it is for", optional=True),
        count("position", "The place in the array, row by row"),
        number("value", "The number"),
    ),
)

LINEAGE = Table(
    "lineage",
    "What a run took from other runs",
    (
        text("taken", "The key of [chain] that names the source"),
        text("source_study", "The source's name"),
        text("source_run_id", "The run that was used"),
        text("detail", "What was handed on"),
    ),
    key=("taken",),
)

LONG_TERM_TABLES = (
    POLICIES,
    TRAJECTORIES,
    MONTHLY_SUPPLY,
    WATER_VALUES,
    WATER_CUTS,
    POLICY_WEIGHTS,
    LINEAGE,
)
