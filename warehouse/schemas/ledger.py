"""The tables that record each ingest."""

from tailrace.warehouse.schemas.table import Table, count, flag, text, time

BATCHES = Table(
    "batches",
    "The log of what each ingest or fit stored, with one row for each table of each batch",
    text("table_name", "Name of the table"),
    count("row_count", "Number of rows stored"),
    text("system", "Name of the system that the batch describes, if any", optional=True),
    flag("whole_system", "Whether the batch replaces all the tables of its system"),
    text("format", "Format that the source was recognised as"),
    text("path", "Path of the source; relative if it is inside the workspace"),
    text("digest", "SHA-256 of the source's bytes and of the options that affect its rows"),
    time("stored_at", "Time when the batch was stored"),
)

REJECTS = Table(
    "rejects",
    "The rows that were left out of an ingest, with the reason",
    text("file", "File that holds the row"),
    count("line", "Line number, from 1; in a binary file, the record number", optional=True),
    text("field", "Column that holds the invalid value", optional=True),
    text("value", "The invalid value", optional=True),
    text("reason", "Reason why the row was left out"),
)

BATCH_FILES = Table(
    "batch_files",
    "The files behind each batch, with one row for each table of each file. A deck counts as one "
    "file. Batches that were stored in workspace format 1 have no rows here",
    text("file", "Path of the file; relative if it is inside the workspace"),
    text("table_name", "Name of the table"),
    count("first_row", "Position of the file's first row in the batch's table, from 0"),
    count("row_count", "Number of rows stored"),
    flag("own", "Whether a new version replaces the file's rows; a publisher's file only adds"),
    text("content", "SHA-256 of the file's bytes"),
    text(
        "options",
        "SHA-256 of the options that affect its rows; empty if they were given with the command",
        optional=True,
    ),
)

BATCH_WITHDRAWALS = Table(
    "batch_withdrawals",
    "The batches and files that were taken out of force. Each withdrawal is a batch itself",
    text("withdrawn_batch", "Id of the batch that was withdrawn"),
    text("file", "Path of the file, if the rest of that batch stays in force", optional=True),
)

# These tables are only ever appended to, so they need no separate view of their history.
LOG_TABLES = Table.declared_in(globals())
