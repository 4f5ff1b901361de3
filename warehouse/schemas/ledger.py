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

FIT_TABLES = (FPHA_PLANES, FPHA_QUALITY)
