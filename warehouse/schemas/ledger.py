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
