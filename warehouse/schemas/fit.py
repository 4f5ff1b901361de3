"""The tables of fitted curves, and of their errors."""

from tailrace.warehouse.schemas.common import PLANT, system_table
from tailrace.warehouse.schemas.table import Table, amount, count, flag, number, text

UNITS_ON = count("units_on", "Number of units generating; null for the whole plant", optional=True)

FPHA_PLANES = system_table(
    "fpha_planes",
    "The planes of each FPHA (piecewise linear production function). Power ≤ constant_mw + "
    "Σ slope · quantity, for every plane. A curve is valid only within its window in fpha_quality",
    PLANT,
    UNITS_ON,
    count("plane", "Number of the plane within its curve"),
    number("constant_mw", "Constant of the plane (MW)"),
    number("mw_per_hm3", "Slope in the period's mean total (not useful) volume (MW per hm³)"),
    number("mw_per_turbined_m3s", "Slope in turbined flow (MW per m³/s)"),
    number("mw_per_spilled_m3s", "Slope in spill (MW per m³/s)"),
    number("mw_per_downstream_m", "Slope in the level of the next reservoir (MW per m)"),
    number("mw_per_lateral_m3s", "Slope in the weighted sum of lateral flows (MW per m³/s)"),
    key=("plant", "units_on", "plane"),
)

FPHA_QUALITY = system_table(
    "fpha_quality",
    "The window (range of validity) of each curve in fpha_planes, and its error against exact "
    "power at 500 points of the window that the fit did not use. Only a drowned plant's window has "
    "downstream levels",
    PLANT,
    UNITS_ON,
    count("planes", "Number of planes in the curve"),
    flag("measured", "Whether it follows measured curves, not the cadastre's", default=False),
    amount("mean_error_pct", "Mean error with no spill: Σ|curve − exact| / Σ exact (%)"),
    amount("max_error_pct", "Maximum |curve − exact| with no spill (% of the maximum power)"),
    amount("spill_error_pct", "Mean error with spills up to spill_max_m3s (%)"),
    number("volume_min_hm3", "Minimum volume of the window (hm³)"),
    number("volume_max_hm3", "Maximum volume of the window (hm³)"),
    number("downstream_min_m", "Minimum level of the next reservoir (m)", optional=True),
    number("downstream_max_m", "Maximum level of the next reservoir (m)", optional=True),
    number("lateral_min_m3s", "Minimum lateral flow of the window (m³/s)"),
    number("lateral_max_m3s", "Maximum lateral flow of the window (m³/s)"),
    number("spill_max_m3s", "Maximum spill of the window (m³/s)"),
    key=("plant", "units_on"),
)

CURVE_FLAGS = system_table(
    "curve_flags",
    "Polynomials that are not physical within their range, with the worst case of each problem on "
    "each curve. They are still used as given. Falls, jumps and crossings under 5 cm are left out",
    PLANT,
    text("curve", "Kind of curve", choices=("forebay", "tailrace", "net head", "hill chart")),
    text(
        "problem",
        "`falls`: the level falls as volume or flow rises. `jumps`: two segments do not meet. "
        "`crosses`: a family lies below the one for a lower downstream level. `negative`: "
        "there is no head at full gate. `impossible`: an efficiency is outside 0 to 1",
        choices=("falls", "jumps", "crosses", "negative", "impossible"),
    ),
    amount("size", "Size of the problem (m; for a hill chart, a fraction of 1)"),
    text("unit", "For a hill chart, the id of the unit", optional=True),
    number("downstream_level_m", "For a drowned plant, the family's level (m)", optional=True),
    number("volume_hm3", "Volume at which the problem is worst (hm³)", optional=True),
    number("flow_m3s", "Flow at which the problem is worst (m³/s)", optional=True),
)

MEASURED_TAILRACES = system_table(
    "measured_tailraces",
    "Tailrace families fitted to measurements, as the knots of piecewise linear curves",
    PLANT,
    number("downstream_level_m", "Level of the next reservoir for this family (m)"),
    number("flow_m3s", "Total flow that raises the tailrace (m³/s)"),
    number("tailrace_m", "Tailrace level at this flow (m)"),
    key=("plant", "downstream_level_m", "flow_m3s"),
)

MEASURED_LOSSES = system_table(
    "measured_losses",
    "Head loss fitted to measurements, as the knots of two piecewise linear curves that are added",
    PLANT,
    text("part", "The shared conduit, or a unit's penstock", choices=("conduit", "penstock")),
    number("flow_m3s", "Turbined flow of the plant; for a penstock, of the mean unit (m³/s)"),
    number("loss_m", "Head loss in this part at this flow (m)"),
    key=("plant", "part", "flow_m3s"),
)

MEASURED_PRODUCTIVITY = system_table(
    "measured_productivity",
    "Productivity fitted to measurements, as the knots of two piecewise linear curves, f(flow) + "
    "g(head). Each row is a knot of one of them",
    PLANT,
    number("flow_m3s", "Flow of the mean unit (m³/s); null for a knot of g", optional=True),
    number("head_m", "Net head at the turbine (m); null for a knot of f", optional=True),
    number("mw_per_m3s_m", "Value of f or g at the knot (MW per m³/s per m)"),
)

MEASURED_QUALITY = system_table(
    "measured_quality",
    "The errors of the measured curves and of the cadastre's, on a fifth of the readings that was "
    "held out of a test fit. The stored curves are then fitted to all the readings",
    PLANT,
    text("quantity", "Predicted column of `measurements`; the errors are in its unit"),
    count("readings", "Number of usable readings"),
    count("outliers", "Number of readings to which the fit gave no weight"),
    count("held_out", "Number of readings held out for the test"),
    number("cadastre_error", "Median absolute error of the cadastre's curve", optional=True),
    number("measured_error", "Median absolute error of the test fit", optional=True),
    key=("plant", "quantity"),
)

FIT_TABLES = Table.declared_in(globals())
