"""Optional tables of a system, which refine how its plants turn water into power."""

import polars as pl

from tailrace.warehouse.schemas.table import PLANT, SYSTEM, Rule, Table, count, number, text

UNIT = text("unit", "A unit's id, or the id before its last -NUMBER; null for all", optional=True)
EFFICIENCY = number("efficiency", "As a share of 1", above=0)
AT_MOST_ONE = Rule("efficiency", pl.col("efficiency") <= 1, "must be a share of 1, such as 0.93")

LATERAL_FLOWS = Table(
    "lateral_flows",
    "The weight of each flow that raises a plant's tailrace; its own flows weigh 1 unless listed",
    (
        SYSTEM,
        PLANT,
        text(
            "kind",
            "The plant's own turbined or spilled flow, another's outflow, or a site's inflow",
            choices=("turbined", "spilled", "outflow", "inflow"),
        ),
        text("site", "For an outflow or an inflow, the plant or site that it is of", optional=True),
        number("factor", "The weight", at_least=0, default=1.0),
    ),
    key=("system", "plant", "kind", "site"),
    rules=(
        Rule(
            "site",
            pl.col("site").is_null() == pl.col("kind").is_in(["turbined", "spilled"]),
            "must be given for an outflow or an inflow, and only then",
        ),
    ),
)

HILL_CHARTS = Table(
    "hill_charts",
    "Turbine efficiency on a grid of head and flow",
    (
        SYSTEM,
        PLANT,
        UNIT,
        number("net_head_m", "The head at the turbine", above=0),
        number("turbined_m3s", "The unit's flow", at_least=0),
        EFFICIENCY,
    ),
    key=("system", "plant", "unit", "net_head_m", "turbined_m3s"),
    rules=(AT_MOST_ONE,),
)

HILL_POLYNOMIALS = Table(
    "hill_polynomials",
    "Turbine efficiency, as a share of 1, as Σ coefficient · flow^flow_degree · head^head_degree",
    (
        SYSTEM,
        PLANT,
        UNIT,
        count("flow_degree", "The power of the unit's flow in m³/s", below=10),
        count("head_degree", "The power of the head at the turbine in m", below=10),
        number("coefficient", "The term's coefficient"),
    ),
    key=("system", "plant", "unit", "flow_degree", "head_degree"),
)

GENERATOR_CURVES = Table(
    "generator_curves",
    "Generator efficiency against output, for units with a hill chart; one row is a constant",
    (SYSTEM, PLANT, UNIT, number("output_mw", "Electrical output", at_least=0), EFFICIENCY),
    key=("system", "plant", "unit", "output_mw"),
    rules=(AT_MOST_ONE,),
)

CURVE_TABLES = (LATERAL_FLOWS, HILL_CHARTS, HILL_POLYNOMIALS, GENERATOR_CURVES)
