"""The result tables that are needed to repeat or continue a run, or to see that it is current."""

from tailrace.warehouse.schemas.common import INTERVAL, PLANT, UNIT
from tailrace.warehouse.schemas.table import Table, count, number, text

RUN_ORIGINS = Table(
    "run_origins",
    "How each run was started, and which version of the data it read",
    text("as_of", "Id of the last batch that was stored when the run read its inputs"),
    text("fingerprint", "SHA-256 of the study's keys and of the rows that it depends on"),
    text("changes", "Keys that were set on top of the study file, as JSON", optional=True),
    text("continues", "Id of the run whose state this run started from", optional=True),
    text("repeats", "Id of the run whose recorded inputs this run used", optional=True),
    count(
        "data_format",
        "Workspace format whose rule chose the rows in force; 1 if empty",
        default=1,
    ),
)

RUN_RELEASES = Table(
    "run_releases",
    "The outflows before its start that a run took from another run or from measurements",
    PLANT,
    *INTERVAL,
    number("flow_m3s", "Mean turbined plus spilled flow (m³/s)"),
)

RUN_STARTS_USED = Table(
    "run_starts_used",
    "The starts that each unit had already made on the day when a run continued another run",
    PLANT,
    UNIT,
    count("starts", "Starts since local midnight, which count against max_starts"),
    key=("plant", "unit"),
)

RUN_STATE_TABLES = Table.declared_in(globals())
