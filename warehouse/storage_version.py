"""The storage version of `warehouse.duckdb`, which decides the DuckDB clients that can open it."""

from pathlib import Path

import duckdb

from tailrace.warehouse.definitions import literal

MIN_CLIENT = "1.4"
# This DuckDB setting stops it from downloading extensions.
OFFLINE: dict[str, str | bool | int | float | list[str]] = {"autoinstall_known_extensions": False}
# The storage version applies to new files only. An existing file keeps its own.
CONFIG = OFFLINE | {"storage_compatibility_version": f"v{MIN_CLIENT}.0"}
# A DuckDB file has these two fields after its first checksum. DuckDB 1.4 reads versions up to 67.
MAGIC_FIELD, VERSION_FIELD, MAX_VERSION = slice(8, 12), slice(12, 20), 67
# What a copy must share with the original: for each function duckdb_KIND(), the columns to compare.
# The SQL of a view is not among them, because an earlier storage version spells it differently.
COMPARED = {
    "schemas": "schema_name, comment",
    "tables": "schema_name, table_name, comment, sql",
    "views": "schema_name, view_name, comment",
    "columns": "schema_name, table_name, column_name, comment, data_type",
    "functions": "schema_name, function_name, comment, parameters",
    "sequences": "schema_name, sequence_name, comment",
    "types": "schema_name, type_name, comment",
    "indexes": "schema_name, index_name, comment",
    "triggers": "schema_name, trigger_name",
}


def is_too_new(path: Path) -> bool:
    """Return whether the file is a DuckDB database that the oldest supported client cannot open."""
    try:
        with path.open("rb") as file:
            header = file.read(VERSION_FIELD.stop)
    except OSError:
        return False
    version = int.from_bytes(header[VERSION_FIELD], "little")
    return header[MAGIC_FIELD] == b"DUCK" and version > MAX_VERSION


def convert(original: Path, copy: Path) -> None:
    """Copy a database to a new file for the oldest client, or raise duckdb.Error with the cause."""
    with duckdb.connect(config=CONFIG) as connection:
        connection.execute(f"ATTACH {literal(str(original))} AS original (READ_ONLY)")
        connection.execute(f"ATTACH {literal(str(copy))} AS converted")
        connection.execute("COPY FROM DATABASE original TO converted")
        connection.execute("CHECKPOINT converted")
    if lost := _objects(original) - _objects(copy):
        kind, schema, name, *_ = min(lost)
        raise duckdb.NotSupportedError(f"{schema}.{name}, among its {kind}, cannot be copied whole")


def _objects(path: Path) -> set[tuple[str, ...]]:
    with duckdb.connect(path, read_only=True, config=CONFIG) as connection:
        return {
            (kind, *map(str, row))
            for kind, columns in COMPARED.items()
            for row in connection.execute(
                f"SELECT {columns} FROM duckdb_{kind}() WHERE database_name = current_database()"
            ).fetchall()
        }
