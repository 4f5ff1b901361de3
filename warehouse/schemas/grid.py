"""The tables of a transmission grid that lies under a system's zones, as in a DESSEM deck.

The zones stay in `buses`, and their exchanges in `lines`. A grid bus is never one of those.
"""

import polars as pl

from tailrace.warehouse.schemas.common import INTERVAL, ordered, system_table
from tailrace.warehouse.schemas.table import Rule, Table, amount, flag, number, text

BASE_CASE = text("base_case", "Name of the base case: one whole set of buses and branches")
GRID_BUS = text("bus", "Id of the bus in grid_buses")
BRANCH = text("branch", "Id of the branch; FROM-TO-CIRCUIT in a CEPEL deck")
ENDS = (
    text("from_bus", "Bus that a positive flow leaves"),
    text("to_bus", "Bus that a positive flow enters"),
)
REACTANCE = number("reactance_pu", "Reactance (per unit, on a base of 100 MVA); may be negative")
RATING = amount("rating_mw", "Maximum flow either way (MW); null for no limit", optional=True)
BRANCH_RULES = (
    Rule("to_bus", pl.col("to_bus") != pl.col("from_bus"), "is also from_bus"),
    Rule("reactance_pu", pl.col("reactance_pu") != 0, "must not be zero"),
)

GRID_INTERVALS = system_table(
    "grid_intervals",
    "The intervals in which the grid is known, and its state in each. At other times the system "
    "has only its zones",
    *INTERVAL,
    BASE_CASE,
    text(
        "topology",
        "Name of the set of branches in service: those of the base case, after this topology's "
        "rows in grid_branch_changes, if it has any. A topology belongs to one base case",
    ),
    key=("start",),
)

GRID_BUSES = system_table(
    "grid_buses",
    "The buses of each base case. A bus's load in an interval is load_mw times its area's factor "
    "in grid_load_factors, plus its rows in grid_loads. These loads replace the zones' demand",
    BASE_CASE,
    text("bus", "Id of the bus; its number in a CEPEL deck"),
    text("name", "Name of the bus", optional=True),
    text("zone", "Id of its zone in `buses`; null if it has none", optional=True),
    text("area", "Id of its load area", optional=True),
    number("load_mw", "Load in the base case (MW); negative for a net injection", default=0.0),
    key=("base_case", "bus"),
)

GRID_LOAD_FACTORS = system_table(
    "grid_load_factors",
    "The factor on the base load of an area's buses. It is 1 where no row gives it",
    text("area", "Id of the load area"),
    *INTERVAL,
    number("factor", "Load as a multiple of the base case's load"),
    key=("area", "start"),
)

GRID_LOADS = system_table(
    "grid_loads",
    "Loads added at single buses, such as Paraguay's at Itaipu. Rows that overlap are added. They "
    "have no weight in a zone's price",
    GRID_BUS,
    *INTERVAL,
    number("load_mw", "Added load (MW); negative for a fixed injection"),
)

GRID_BRANCHES = system_table(
    "grid_branches",
    "The lines, transformers and series capacitors in service in each base case. The flow is the "
    "difference of the two angles over the reactance, without losses",
    BASE_CASE,
    BRANCH,
    *ENDS,
    REACTANCE,
    RATING,
    key=("base_case", "branch"),
    rules=BRANCH_RULES,
)

GRID_BRANCH_CHANGES = system_table(
    "grid_branch_changes",
    "How each topology differs from its base case. A row replaces the base case's branch with the "
    "same id, or adds a branch",
    text("topology", "Name of the topology in grid_intervals"),
    BRANCH,
    flag("in_service", "Whether the branch is in service; false removes it", default=True),
    *ENDS,
    REACTANCE,
    RATING,
    key=("topology", "branch"),
    rules=BRANCH_RULES,
)

GRID_CONNECTIONS = system_table(
    "grid_connections",
    "The buses at which each generator, pump and contract exchanges its power with the grid. At "
    "any time, the shares of one of them add up to 1",
    text("kind", "Kind of member", choices=("hydro", "thermal", "pump", "renewable", "contract")),
    text("member", "Id of the hydro plant, thermal unit, channel, renewable generator or contract"),
    text("unit", "For a hydro plant, the id of its unit", optional=True),
    text(
        "bus",
        "Id of the bus in grid_buses; null to spread this share over the buses of the member's "
        "zone, in proportion to their positive loads without grid_loads",
        optional=True,
    ),
    *INTERVAL,
    amount("share", "Part of the member's power that is at this bus", default=1.0),
    flag(
        "guessed",
        "Whether a renewable generator's buses are only a guess. Its power "
        "may then leave them for its zone's loads, where a limit would otherwise curtail it",
        default=False,
    ),
    key=("kind", "member", "unit", "bus", "start"),
)

GRID_LIMITS = system_table(
    "grid_limits",
    "Limits on weighted sums of branch flows, bus injections and generation. Where rows of one "
    "sum overlap, all of them hold",
    text("limit_id", "Id of the sum, whose terms are in grid_limit_terms"),
    text("name", "Description of the limit", optional=True),
    *INTERVAL,
    number("lower_mw", "Minimum value of the sum (MW)", optional=True),
    number("upper_mw", "Maximum value of the sum (MW)", optional=True),
    rules=(ordered("lower_mw", "upper_mw"),),
)

GRID_LIMIT_TERMS = system_table(
    "grid_limit_terms",
    "The terms of the weighted sums in grid_limits. A branch's term is its flow, which is zero "
    "while it is out of service. A bus's term is its net injection, with its load subtracted",
    text("limit_id", "Id of the sum"),
    text("kind", "Kind of member", choices=("branch", "bus", "hydro", "thermal", "contract")),
    text("member", "Id of the branch, bus, hydro plant, thermal unit or contract"),
    number("factor", "Weight of the term", default=1.0),
    key=("limit_id", "kind", "member"),
)

GRID_RAMPS = system_table(
    "grid_ramps",
    "Limits on how fast a weighted sum of grid_limit_terms may change from one period to the next",
    text("limit_id", "Id of the sum"),
    *INTERVAL,
    amount("down_mw_per_h", "Maximum decrease (MW per h)", optional=True),
    amount("up_mw_per_h", "Maximum increase (MW per h)", optional=True),
    number("initial_mw", "Value of the sum just before the system's start (MW)", optional=True),
    key=("limit_id", "start"),
)

POWER_CONTRACTS = system_table(
    "power_contracts",
    "Power that is injected or withdrawn at a price, between two bounds. A direct-current link is "
    "a pair of contracts that a row of power_limits ties together. Outside its intervals a "
    "contract's power is zero",
    text("contract", "Id of the contract; its number in a CEPEL deck"),
    text("name", "Name of the contract", optional=True),
    text("kind", "Whether it injects or withdraws power", choices=("import", "export")),
    text("bus", "Id of its bus or zone in `buses`; null if that is not known", optional=True),
    *INTERVAL,
    number("power_min_mw", "Minimum power (MW)", default=0.0),
    number("power_max_mw", "Maximum power (MW)"),
    number("price_per_mwh", "Cost of an imported MWh, or income from an exported one", default=0.0),
    key=("contract", "start"),
    rules=(ordered("power_min_mw", "power_max_mw"),),
)

GRID_TABLES = Table.declared_in(globals())
