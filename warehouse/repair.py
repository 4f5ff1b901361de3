"""Repair the damaged files of batches, from their source that has been read again."""

from collections.abc import Iterator
from pathlib import Path

import polars as pl

from tailrace.aliases import Tables
from tailrace.warehouse import parquet
from tailrace.warehouse.checksums import CHECKSUMS, as_text, checksum, damaged_files, read_checksums
from tailrace.warehouse.in_force.views import ensure_in_force
from tailrace.warehouse.lake import Lake, Origin
from tailrace.warehouse.ledger import LEDGER_TABLES, with_batch
from tailrace.warehouse.schemas import TABLES
from tailrace.warehouse.schemas.ledger import BATCH_WITHDRAWALS


def repair(lake: Lake, origin: Origin, tables: Tables) -> list[str]:
    """Repair the batches of this source, and return a message for each damaged file.

    A file is written again if `tables` give the very same bytes, so old runs still repeat.
    Otherwise it is renamed and its batch is withdrawn, and the caller stores the source anew.
    """
    is_same = (pl.col("digest") == origin.digest) | (pl.col("path") == origin.path)
    messages = list[str]()
    with lake.workspace.write_lock():
        for batch in lake.ledger().filter(is_same)["batch"].unique(maintain_order=True):
            messages += _repair_batch(lake, lake.workspace.lake / batch, tables)
        if messages:
            ensure_in_force(lake.workspace, force=True)
    return messages


def _repair_batch(lake: Lake, folder: Path, tables: Tables) -> Iterator[str]:
    if not (damaged := damaged_files(folder)):
        return
    checksums, batch = read_checksums(folder), folder.name
    logs = zip(LEDGER_TABLES, lake.entries, strict=True)
    entries = {table.name: rows.filter(batch=batch) for table, rows in logs}
    for path in damaged:
        rows = entries.get(path.stem, tables.get(path.stem))
        data = b"" if rows is None else parquet.encode(with_batch(TABLES[path.stem], rows, batch))
        if path.stem in entries or checksum(data) == checksums[path.name]:
            lake.workspace.write(path, data)
            checksums[path.name] = checksum(data)
            yield f"{path} was damaged, and has been repaired"
            continue
        withdrawn = lake.entries.withdrawals.filter(pl.col("file").is_null())["withdrawn_batch"]
        if batch not in withdrawn:
            lake.withdraw(BATCH_WITHDRAWALS.from_rows([{"withdrawn_batch": batch}]), path.name)
        if path.is_file():
            path.replace(path.with_suffix(".damaged"))
        del checksums[path.name]
        yield (
            f"{path} was damaged, and its source no longer gives the same rows. Batch {batch} has "
            "been withdrawn, and the runs that read that file cannot be repeated"
        )
    lake.workspace.write(folder / CHECKSUMS, as_text(checksums))
