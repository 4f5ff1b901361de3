"""The tables of time series. A newer row replaces an older one for the time that it covers."""

from tailrace.warehouse.schemas.common import CURRENCY, CURRENCY_CODE, INTERVAL, PLANT, system_table
from tailrace.warehouse.schemas.table import Table, amount, count, number, text

SOURCE = text("source", "Origin of the series: a publisher's data set, a system's name, or `own`")

INFLOWS = Table(
    "inflows",
    "Incremental inflow: the water that enters a reservoir from its own catchment",
    text("source", "Origin of the series; for a system's own inflows, the system's name"),
    text("site", "Id of the plant, or number of a gauging station"),
    *INTERVAL,
    number("flow_m3s", "Mean inflow (m³/s); negative if the catchment loses water"),
    key=("source", "site", "start"),
)

RELEASES = system_table(
    "releases",
    "Known outflows. They give the water in transit at the start of a study, and the outflow of "
    "plants that the study leaves out",
    PLANT,
    *INTERVAL,
    amount("flow_m3s", "Mean turbined plus spilled flow (m³/s)"),
    key=("plant", "start"),
)

PRICES = Table(
    "prices",
    "Energy prices. A file may leave out the currency for the markets PLD, CMO and OMIE",
    text("market", "Name of the market, such as PLD"),
    text("zone", "Submarket or bidding zone, such as SE"),
    *INTERVAL,
    number("price", "Price of one MWh"),
    CURRENCY,
    count(
        "revision",
        "Publisher's version. Among publishers' files the highest wins, even if stored first",
        default=1,
    ),
    key=("market", "zone", "start"),
    rules=(CURRENCY_CODE,),
)

WIND = Table(
    "wind",
    "Actual and forecast wind power. The source of your own file is `own` by default",
    SOURCE,
    text("site", "Name of the wind farm, subsystem or location"),
    text("kind", "Kind of value", choices=("actual", "forecast"), default="actual"),
    *INTERVAL,
    number("power_mw", "Mean power (MW); slightly negative if an idle farm draws power"),
    key=("source", "site", "kind", "start"),
)

DEMAND = Table(
    "demand",
    "Electricity demand. If your own file is ingested into a system, the source is the system's "
    "name and each zone is a bus. Otherwise the source is `own`",
    SOURCE,
    text("zone", "Name of the subsystem, region or bus"),
    *INTERVAL,
    number("power_mw", "Mean demand (MW)"),
    key=("source", "zone", "start"),
)

MEASUREMENTS = Table(
    "measurements",
    "Measurements at each plant, as published. Volume and forebay level are those at the end of "
    "the interval. The useful volume may lie outside 0 to 100%",
    SOURCE,
    PLANT,
    *INTERVAL,
    number("useful_volume_pct", "Stored volume (% of the useful volume)", optional=True),
    number("forebay_m", "Forebay level (m)", optional=True),
    number("tailrace_m", "Tailrace level (m)", optional=True),
    number("inflow_m3s", "Mean inflow, with the outflow from upstream (m³/s)", optional=True),
    number("outflow_m3s", "Mean outflow (m³/s)", optional=True),
    number("turbined_m3s", "Mean turbined flow (m³/s)", optional=True),
    number("spilled_m3s", "Mean spill (m³/s)", optional=True),
    number("natural_m3s", "Natural flow, as if there were no reservoirs (m³/s)", optional=True),
    number("incremental_m3s", "Natural flow of its own catchment (m³/s)", optional=True),
    number("power_mw", "Mean generation (MW)", optional=True),
    count("units_on", "Number of units generating", optional=True),
    number("head_loss_m", "Gross head minus the head at the turbines (m)", optional=True),
    key=("source", "plant", "start"),
)

SERIES_TABLES = Table.declared_in(globals())
