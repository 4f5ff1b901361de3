"""What the lake records about itself, and what is derived from it."""

from tailrace.warehouse.schemas.table import PLANT, SYSTEM, Table, count, flag, number, text, time

BATCHES = Table(
    "batches",
    "What each ingest or fit stored: one row for each table of each batch",
    (
        text("table_name", "The table"),
        count("row_count", "Rows stored"),
        text("system", "The system that the batch describes, if any", optional=True),
        flag("whole_system", "Whether it replaces all that system's tables"),
        text("format", "What the source was recognised as"),
        text("path", "Where it was read from"),
        text("digest", "SHA-256 of the source's bytes and of the options that shape its rows"),
        time("stored_at", "When it was stored"),
    ),
)

REJECTS = Table(
    "rejects",
    "Rows that were left out of an ingest, and why",
    (
        text("file", "The file"),
        count("line", "The line, counted from 1; in a binary file, the record", optional=True),
        text("field", "The column at fault", optional=True),
        text("value", "What it held", optional=True),
        text("reason", "Why the row was left out"),
    ),
)

UNITS_ON = count(
    "units_on", "The number of units that the curve is for; null for the whole plant", optional=True
)

FPHA_PLANES = Table(
    "fpha_planes",
    "Production curves: within its window, power is at most the least of a curve's planes",
    (
        SYSTEM,
        PLANT,
        UNITS_ON,
        count("plane", "The plane's number"),
        number("constant_mw", "The plane's constant"),
        number("mw_per_hm3", "Its slope in the plant's mean volume"),
        number("mw_per_turbined_m3s", "Its slope in turbined flow"),
        number("mw_per_spilled_m3s", "Its slope in spill"),
        number("mw_per_downstream_m", "Its slope in the next reservoir's level"),
        number("mw_per_lateral_m3s", "Its slope in the weighted sum of lateral_flows"),
    ),
    key=("system", "plant", "units_on", "plane"),
)

FPHA_QUALITY = Table(
    "fpha_quality",
    "How far each curve of fpha_planes is from exact power, at points off its fitting grid",
    (
        SYSTEM,
        PLANT,
        UNITS_ON,
        count("planes", "Planes in the curve"),
        flag(
            "measured", "Whether it follows measured curves and not the cadastre's", default=False
        ),
        number("mean_error_pct", "Σ|curve − exact| / Σ exact", at_least=0),
        number("max_error_pct", "The largest |curve − exact|, over the greatest power", at_least=0),
        number("spill_error_pct", "The mean error with spill up to spill_max_m3s", at_least=0),
        number("volume_min_hm3", "The least volume of the curve's window"),
        number("volume_max_hm3", "Its greatest volume"),
        number("downstream_min_m", "Its lowest downstream level, if drowned", optional=True),
        number("downstream_max_m", "Its highest downstream level, if drowned", optional=True),
        number("lateral_min_m3s", "Its least lateral flow"),
        number("lateral_max_m3s", "Its greatest lateral flow"),
        number("spill_max_m3s", "Its greatest spill"),
    ),
    key=("system", "plant", "units_on"),
)

CURVE_FLAGS = Table(
    "curve_flags",
    "Polynomials that misbehave inside their range: the worst case of each problem on each curve",
    (
        SYSTEM,
        PLANT,
        text("curve", "Which curve", choices=("forebay", "tailrace", "net head", "hill chart")),
        text(
            "problem",
            "It falls, jumps at a joint, crosses the family below, or gives an unphysical value",
            choices=("falls", "jumps", "crosses", "negative", "impossible"),
        ),
        number("size", "By how much: in metres, or for a hill chart as a share of 1", at_least=0),
        text("unit", "The unit, for a hill chart", optional=True),
        number("downstream_level_m", "The family, for a drowned tailrace", optional=True),
        number("volume_hm3", "Where it is worst, on a curve of volume", optional=True),
        number("flow_m3s", "Where it is worst, on a curve of flow", optional=True),
    ),
)

MEASURED_TAILRACES = Table(
    "measured_tailraces",
    "Tailrace families fitted to measurements, as knots with straight lines between them",
    (
        SYSTEM,
        PLANT,
        number("downstream_level_m", "The next reservoir's level for this family"),
        number("flow_m3s", "All the flow that raises the tailrace"),
        number("tailrace_m", "The tailrace's level"),
    ),
    key=("system", "plant", "downstream_level_m", "flow_m3s"),
)

MEASURED_LOSSES = Table(
    "measured_losses",
    "Head loss fitted to measurements, as the knots of two curves that add up",
    (
        SYSTEM,
        PLANT,
        text("part", "Shared by the units, or each one's own", choices=("conduit", "penstock")),
        number("flow_m3s", "The plant's turbined flow; for a penstock, the mean unit's"),
        number("loss_m", "That part of the loss"),
    ),
    key=("system", "plant", "part", "flow_m3s"),
)

MEASURED_PRODUCTIVITY = Table(
    "measured_productivity",
    "Productivity fitted to measurements, as the knots of two curves that add up",
    (
        SYSTEM,
        PLANT,
        number("flow_m3s", "The mean unit's flow, on the curve of flow", optional=True),
        number("head_m", "The head at the turbine, on the curve of head", optional=True),
        number("mw_per_m3s_m", "That part of the productivity"),
    ),
)

MEASURED_QUALITY = Table(
    "measured_quality",
    "How well measured curves and the cadastre's predict readings that the fit has not seen",
    (
        SYSTEM,
        PLANT,
        text("quantity", "The column of measurements, whose unit the errors share"),
        count("readings", "Readings that could be used"),
        count("outliers", "Those that the fit gave no weight"),
        count("held_out", "Those kept back for the test"),
        number("cadastre_error", "The cadastre's median absolute error on them", optional=True),
        number("measured_error", "That of curves fitted to the other readings", optional=True),
    ),
    key=("system", "plant", "quantity"),
)

FIT_TABLES = (
    FPHA_PLANES,
    FPHA_QUALITY,
    CURVE_FLAGS,
    MEASURED_TAILRACES,
    MEASURED_LOSSES,
    MEASURED_PRODUCTIVITY,
    MEASURED_QUALITY,
)
