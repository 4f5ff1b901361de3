"""Take batches or files out of force. Their history stays, and what they replaced returns."""

import logging
from collections.abc import Sequence
from pathlib import Path

import polars as pl

from tailrace.errors import InputError, did_you_mean
from tailrace.flows.storage.sources import system_tables
from tailrace.transforms.readers.consistency import check_consistency
from tailrace.warehouse.catalog import ensure_catalog
from tailrace.warehouse.checksums import DamagedFileError, checksum
from tailrace.warehouse.in_force.batches import all_parts
from tailrace.warehouse.lake import Lake
from tailrace.warehouse.schemas import SYSTEM_TABLE_NAMES
from tailrace.warehouse.schemas.ledger import REJECTS
from tailrace.warehouse.schemas.system import SYSTEMS
from tailrace.warehouse.workspace import Workspace

log = logging.getLogger(__name__)

HAS_FILE = pl.col("has_file")
# A batch gets these tables whatever its files hold.
IS_ADDED = pl.col("table_name").is_in([REJECTS.name, SYSTEMS.name]) & ~HAS_FILE


def withdraw(workspace: Workspace, names: Sequence[str]) -> pl.DataFrame:
    """Withdraw these batches, and every version of these files. An unknown name stops all."""
    workspace.require()
    if not names:
        raise InputError("name a batch or a file to withdraw")
    lake = Lake(workspace)
    with workspace.write_lock():
        ensure_catalog(workspace)
        given = lake.in_force().given_parts.filter(~IS_ADDED)
        parts = pl.concat(_parts_named(lake, given, name) for name in names)
        parts = parts.unique(maintain_order=True)
        kept = given.join(parts, ["batch", "file"], "anti")
        _refuse_part_of_table(parts, kept)
        file = pl.when(pl.col("batch").is_in(kept.filter(HAS_FILE)["batch"].implode())).then("file")
        rows = parts.select(withdrawn_batch="batch", file=file).unique(maintain_order=True)
        lake.withdraw(rows, ", ".join(names))
    for system in parts["system"].drop_nulls().unique(maintain_order=True):
        try:
            check_consistency(system_tables(lake.in_force(), system))
        except (InputError, DamagedFileError) as error:
            log.warning("What is left of system '%s' is not consistent: %s", system, error)
    return parts.select("batch", "file", "system", "table_name", "row_count")


def _parts_named(lake: Lake, given: pl.DataFrame, name: str) -> pl.DataFrame:
    """Return the parts of a batch, or of a file or all the files in a folder."""
    every, path = all_parts(lake.entries), Path(name).expanduser()
    matches = [pl.col("batch") == name.zfill(8)] if name.isdecimal() else []
    for text in (lake.workspace.portable_path(path), name.replace("\\", "/").rstrip("/")):
        files = pl.col("file").str.replace_all("\\", "/", literal=True)
        text = text.replace("\\", "/")
        matches.append((files == text) | files.str.starts_with(f"{text}/"))
    if path.is_file():  # It may be a copy, which was already stored under another name.
        matches.append(pl.col("content") == checksum(path.read_bytes()))
    for match in matches if name.strip() else ():
        if (found := given.filter(match)).height:
            return found
        if every.filter(match).height:
            raise InputError(f"{name} is already withdrawn")
    parent = lake.workspace.portable_path(path.parent)
    if whole := given.filter(file=parent)["batch"].max():
        raise InputError(
            f"{name} is stored only with the rest of its folder, as batch {whole!s}. Withdraw "
            "that folder, or remove the file from it and ingest it again"
        )
    hint = did_you_mean(name, given["file"].unique()) or " The view batch_files lists them."
    raise InputError(f"no batch or ingested file is named '{name}'.{hint}")


def _refuse_part_of_table(parts: pl.DataFrame, kept: pl.DataFrame) -> None:
    """Raise InputError if a file shares a system's table with one that is to stay."""
    tables = parts.filter(pl.col("table_name").is_in(SYSTEM_TABLE_NAMES), pl.col("row_count") > 0)
    if (shared := tables.join(kept, ["batch", "table_name"], suffix="_kept")).height:
        file, other, table = shared["file", "file_kept", "table_name"].row(0)
        raise InputError(
            f"{file} and {other} are one table of {table}. Withdraw both, or remove one from the "
            "folder and ingest that again"
        )
