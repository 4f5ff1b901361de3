"""The result tables of a `long-term` study, and the lineage of a chained run."""

from tailrace.warehouse.schemas.common import INTERVAL, PLANT
from tailrace.warehouse.schemas.table import Table, count, flag, number, text, time

METHOD = text("method", "Method that gave the policy", choices=("dp", "ndp", "rule-curve"))
YEAR = text("scenario", "Test year in which the inflows begin; `base` if the inflows are known")
MONTH = time("start", "Start of the month, which is the time of the volumes")

POLICIES = Table(
    "policies",
    "The result of each method of a long-term run: dynamic programming (dp), neuro-dynamic "
    "programming (ndp) or the baseline rule curve. Costs are in the run's currency. With uncertain "
    "inflows, the figures are means over the test years",
    METHOD,
    number("cost", "Total cost: thermal_cost + water_cost + penalty"),
    number("thermal_cost", "Cost of thermal generation and deficit"),
    number("water_cost", "Value of the water drawn down by the end; negative if storage grew"),
    number("penalty", "Penalty for violated limits, which is not part of the run's objective"),
    number("worst_cost", "Cost in the most expensive year"),
    number("hydro_mw", "Mean hydro generation (MW)"),
    number("deficit_mwh", "Demand that neither hydro nor the merit order serves (MWh)"),
    count("violations", "Number of violations that the audit found"),
    number("power_error_pct", "Σ|power − exact power| / Σ exact power (%)"),
    number("seconds", "Time spent training and simulating (s)"),
    flag("chosen", "Whether hydro_schedule and chains use it: the cheaper of dp and ndp"),
    key=("method",),
)

TRAJECTORIES = Table(
    "trajectories",
    "The operation of each plant in each month under each long-term policy",
    METHOD,
    YEAR,
    PLANT,
    *INTERVAL,
    number("inflow_m3s", "Incremental inflow, plus the flow from plants left out (m³/s)"),
    number("turbined_m3s", "Flow through the turbines (m³/s)"),
    number("spilled_m3s", "Spill (m³/s)"),
    number("volume_hm3", "Volume at the end of the month (hm³)"),
    number("power_mw", "Power that the policy scheduled (MW)"),
    number("exact_power_mw", "Power of this flow by the exact physics, from the audit (MW)"),
    key=("method", "scenario", "plant", "start"),
)

MONTHLY_SUPPLY = Table(
    "monthly_supply",
    "How demand is met in each month under each long-term policy. Costs are in the run's currency. "
    "Where two steps of the merit order meet, the marginal cost is that of the cheaper step",
    METHOD,
    YEAR,
    *INTERVAL,
    number("demand_mw", "Mean demand (MW)"),
    number("hydro_mw", "Exact hydro generation (MW)"),
    number("thermal_mw", "Thermal generation (MW)"),
    number("deficit_mw", "Unserved demand (MW)"),
    number("marginal_cost", "Cost of the last MWh of thermal generation or deficit"),
    number("cost", "Cost of the month's thermal generation and deficit"),
    key=("method", "scenario", "start"),
)

WATER_VALUES = Table(
    "water_values",
    "The cost-to-go and the water value by plant, month and volume, with the other reservoirs at "
    "their planned volumes. Values are in the run's currency. With uncertain inflows, they are "
    "means over a dry, a normal and a wet previous month",
    METHOD,
    PLANT,
    MONTH,
    number("volume_hm3", "Volume of the plant's reservoir (hm³)"),
    flag("planned", "Whether this is the volume that the policy expects in this month"),
    number("cost_to_go", "Expected cost of this month and all later months"),
    number("value_per_hm3", "Water value: the decrease in cost-to-go for one more hm³"),
    number("value_per_mwh", "Water value for each MWh that the water can give", optional=True),
    key=("method", "plant", "start", "volume_hm3"),
)

WATER_CUTS = Table(
    "water_cuts",
    "Tangents to the cost-to-go at the start of each month, in the form of future_cuts. For each "
    "cut, cost-to-go ≥ constant − Σ value_per_hm3 · the plant's volume",
    METHOD,
    MONTH,
    count("cut", "Number of the cut; cut 0 is the tangent at the planned volumes"),
    PLANT,
    number("constant", "Constant of the cut, in the run's currency; equal on all its rows"),
    number("value_per_hm3", "Water value: the cost that one hm³ in this reservoir saves"),
    key=("method", "start", "cut", "plant"),
)

POLICY_WEIGHTS = Table(
    "policy_weights",
    "The arrays of a stored policy (its networks or tables, and their scales), one number a row",
    METHOD,
    text("part", "Name of the array: hidden, output, costs, thresholds or plant"),
    time("start", "Start of the month that the array belongs to", optional=True),
    count("wetness", "Inflow class of the previous month; 0 is the driest", optional=True),
    text("plant", "Id of the plant that the array belongs to", optional=True),
    count("position", "Position in the array, counted row by row from 0"),
    number("value", "Value at this position"),
)

LINEAGE = Table(
    "lineage",
    "The inputs that a chained run took from other runs",
    text("taken", "Key of `[chain]` that names the source, such as `cuts`"),
    text("source_study", "Name of the source study"),
    text("source_run_id", "Id of the source run"),
    text("detail", "Description of the values that were taken"),
    key=("taken",),
)

LONG_TERM_TABLES = Table.declared_in(globals())
