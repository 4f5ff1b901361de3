"""What a `robust` study leaves behind, besides its two dispatches."""

from tailrace.warehouse.schemas.table import HOURS, START, Table, count, number, text

POLICY = text("policy", "How the plan was made", choices=("deterministic", "reserve", "robust"))
BUDGET = count("budget", "In how many periods a bus's wind may stray; the largest, if they differ")

ROBUSTNESS = Table(
    "robustness",
    "How each plan fares under each budget, with its commitments fixed",
    (
        POLICY,
        BUDGET,
        number("reserve_pct", "The spinning reserve that it was planned with, in % of demand"),
        number("worst_case_cost", "What no wind in the set can exceed", optional=True),
        number("worst_found_cost", "The cost of the dearest wind found", optional=True),
        number("mean_cost", "Mean cost over the samples", optional=True),
        count("samples", "Winds sampled from the set"),
        count("deficit_samples", "Samples with a deficit"),
        number("mean_day_cost", "Mean cost over the real days", optional=True),
        count("days", "Real days that were not used to build the set"),
        count("deficit_days", "Real days with a deficit"),
    ),
    key=("policy", "budget"),
)

ROBUST_SAMPLES = Table(
    "robust_samples",
    "Each plan under each sampled wind and each real day",
    (
        POLICY,
        BUDGET,
        text("kind", "A sample or a real day", choices=("sample", "day")),
        count("number", "Its place among those of its kind"),
        number("cost", "The cost of the plan and its dispatch; null with none", optional=True),
        number("deficit_mwh", "Unserved energy", optional=True),
    ),
    key=("policy", "budget", "kind", "number"),
)

ROBUST_BOUNDS = Table(
    "robust_bounds",
    "The bounds on the least worst-case cost, by iteration",
    (
        BUDGET,
        count("iteration", "The master's solve"),
        number("lower_bound", "What no plan can beat", optional=True),
        number("upper_bound", "The best plan's proved worst case", optional=True),
        number("seconds", "Time since this budget's solve began"),
    ),
    key=("budget", "iteration"),
)

WIND_SET = Table(
    "wind_set",
    "The uncertainty set, and the worst wind for the robust plan",
    (
        text("unit", "The wind farm"),
        START,
        HOURS,
        number("forecast_mw", "Its forecast"),
        number("lowest_mw", "The least that it may give"),
        number("highest_mw", "The most that it may give"),
        number("worst_mw", "What it gives in the worst case"),
    ),
    key=("unit", "start"),
)

ROBUST_TABLES = (ROBUSTNESS, ROBUST_SAMPLES, ROBUST_BOUNDS, WIND_SET)
