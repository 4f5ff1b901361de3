"""The ledger: what each batch stored, from which files, and what was withdrawn."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Self

import polars as pl

from tailrace.warehouse.checksums import (
    DamagedFileError,
    as_text,
    checksum,
    read_checked,
    read_checksums,
    read_if_stored,
)
from tailrace.warehouse.copies import Copy
from tailrace.warehouse.schemas.ledger import BATCH_FILES, BATCH_WITHDRAWALS, BATCHES
from tailrace.warehouse.schemas.table import Table
from tailrace.warehouse.workspace import Workspace

LEDGER_TABLES = (BATCHES, BATCH_FILES, BATCH_WITHDRAWALS)
BATCH_ID = re.compile(r"\d{8}")
LOST_ENTRY = "Restore it from a backup, or delete that batch's folder and ingest its source again"


@dataclass(frozen=True, eq=False)
class Ledger:
    """The rows of `batches`, `batch_files` and `batch_withdrawals`, in order of storage."""

    batches: pl.DataFrame
    files: pl.DataFrame
    withdrawals: pl.DataFrame

    def __iter__(self) -> Iterator[pl.DataFrame]:
        return iter((self.batches, self.files, self.withdrawals))

    @classmethod
    @cache
    def empty(cls) -> Self:
        return cls(*(with_batch(table, table.empty(), "") for table in LEDGER_TABLES))

    @property
    def last(self) -> str:
        """The id of the last batch, or an empty string if there is none."""
        return str(self.batches["batch"][-1]) if self.batches.height else ""

    def until(self, as_of: str | None) -> Self:
        """Return the ledger as it was when `as_of` was the last batch."""
        if as_of is None or as_of >= self.last:
            return self
        return type(self)(*(rows.filter(pl.col("batch") <= as_of) for rows in self))

    def extended(self, *later: Self) -> Self:
        return type(self)(
            *(pl.concat(rows, rechunk=True) for rows in zip(self, *later, strict=True))
        )


def with_batch(table: Table, rows: pl.DataFrame, batch: str) -> pl.DataFrame:
    """Return rows as a batch stores them."""
    return table.conform(rows).with_columns(batch=pl.lit(batch))


def batch_ids(workspace: Workspace) -> list[str]:
    names = os.listdir(workspace.lake) if workspace.lake.is_dir() else []  # noqa: PTH208
    return sorted(filter(BATCH_ID.fullmatch, names))


def lake_key(workspace: Workspace, ids: list[str]) -> str:
    """Return a hash of a list of batches, which differs for those of another lake."""
    last = as_text(read_checksums(workspace.lake / ids[-1])) if ids else b""
    return checksum("".join(ids).encode() + last)


def read_ledger(workspace: Workspace) -> Ledger:
    """Return the ledger, from its copy and from the batches that were stored since."""
    ids, copies = batch_ids(workspace), [Copy(workspace, table.name) for table in LEDGER_TABLES]
    labels = [copy.label() for copy in copies]
    count = labels[0].get("count", 0)
    key, frames = lake_key(workspace, ids[:count]), []
    for copy, label in zip(copies, labels, strict=True):
        if label.get("key") != key or (rows := copy.scan(label)) is None:
            return with_entries(Ledger.empty(), workspace, ids)
        frames.append(rows.collect())
    if [rows.schema for rows in frames] != [rows.schema for rows in Ledger.empty()]:
        return with_entries(Ledger.empty(), workspace, ids)
    return with_entries(Ledger(*frames), workspace, ids[count:])


def copy_ledger(workspace: Workspace, ledger: Ledger) -> None:
    ids = ledger.batches["batch"].unique(maintain_order=True).to_list()
    for table, rows in zip(LEDGER_TABLES, ledger, strict=True):
        Copy(workspace, table.name).write(rows, count=len(ids), key=lake_key(workspace, ids))


def with_entries(ledger: Ledger, workspace: Workspace, ids: list[str]) -> Ledger:
    """Return the ledger with the entries of these later batches."""
    return ledger.extended(*(_entry(workspace.lake / batch) for batch in ids)) if ids else ledger


def _entry(folder: Path) -> Ledger:
    frames = []
    for table, blank in zip(LEDGER_TABLES, Ledger.empty(), strict=True):
        read = read_checked if table is BATCHES else read_if_stored
        try:
            rows = read(folder / f"{table.name}.parquet")
        except DamagedFileError as error:
            raise DamagedFileError(error.path, LOST_ENTRY) from None
        if rows is not None and rows.schema != blank.schema:
            rows = with_batch(table, rows, folder.name)
        frames.append(blank if rows is None else rows)
    return Ledger(*frames)
