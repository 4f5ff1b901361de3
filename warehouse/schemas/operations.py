"""What a run records so that it can be repeated, continued, and known to be up to date."""

from tailrace.warehouse.schemas.table import HOURS, PLANT, START, Table, count, number, text

RUN_ORIGINS = Table(
    "run_origins",
    "How each run came about",
    (
        text("as_of", "The last batch that the lake held when the run read it"),
        text("fingerprint", "SHA-256 of the resolved study and of the rows that it depends on"),
        text("changes", "Keys set on top of the study's file, as JSON", optional=True),
        text("continues", "The run from whose state it started", optional=True),
        text("repeats", "The run whose recorded inputs it used", optional=True),
    ),
)

RUN_RELEASES = Table(
    "run_releases",
    "The outflows before its start that a run took over from another run or from measurements",
    (PLANT, START, HOURS, number("flow_m3s", "Mean turbined plus spilled flow")),
)

RUN_STARTS_USED = Table(
    "run_starts_used",
    "The starts that units had made on the day when a run took over from another",
    (PLANT, text("unit", "The unit's id within its plant"), count("starts", "Since midnight")),
    key=("plant", "unit"),
)

OPERATION_TABLES = (RUN_ORIGINS, RUN_RELEASES, RUN_STARTS_USED)
