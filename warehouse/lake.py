"""The lake: immutable, numbered batches of validated inputs."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from pathlib import Path

import polars as pl

from tailrace.aliases import Tables
from tailrace.warehouse.catalog import ensure_catalog
from tailrace.warehouse.checksums import DamagedFileError, damaged_files, write_tables
from tailrace.warehouse.in_force.data import InForce
from tailrace.warehouse.in_force.views import ensure_in_force
from tailrace.warehouse.ledger import (
    LEDGER_TABLES,
    Ledger,
    batch_ids,
    read_ledger,
    with_batch,
    with_entries,
)
from tailrace.warehouse.schemas import TABLES
from tailrace.warehouse.schemas.ledger import BATCH_FILES, BATCH_WITHDRAWALS, BATCHES
from tailrace.warehouse.workspace import Workspace

WITHDRAWAL = "withdrawal"


@dataclass(frozen=True)
class Origin:
    """The source of a batch: the columns of `batches` that all its tables share."""

    format: str
    path: str
    digest: str
    system: str | None = None
    whole_system: bool = False


class Lake:
    """The batches of a workspace. They never change, so their ledger entries are read only once."""

    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace
        self._in_force: InForce | None = None
        self._catalog_checked = self._is_grouping = self._has_added = False

    def in_force(self) -> InForce:
        """Return the data that are in force now."""
        if (known := self._in_force) is None:
            self._in_force = InForce(self.workspace, read_ledger(self.workspace))
        elif self._next_folder(last := known.ledger.last).exists():
            new = [batch for batch in batch_ids(self.workspace) if batch > last]
            self._in_force = InForce(
                self.workspace, with_entries(known.ledger, self.workspace, new)
            )
        assert self._in_force
        return self._in_force

    @property
    def entries(self) -> Ledger:
        return self.in_force().ledger

    def ledger(self) -> pl.DataFrame:
        """Return the rows of `batches`."""
        return self.entries.batches

    def latest(self) -> str:
        """Return the id of the last batch, or an empty string if there is none."""
        return max(batch_ids(self.workspace), default="")

    def batch_in_force(self, origin: Origin) -> str | None:
        """Return the last batch with this source's digest, if it is all in force.

        There is none while any such batch is damaged, so that the source is read and repairs it.
        """
        batches = self.ledger().filter(digest=origin.digest)["batch"].unique(maintain_order=True)
        if batches.is_empty() or any(damaged_files(self.workspace.lake / b) for b in batches):
            return None
        batch = str(batches[-1])
        try:
            return batch if self.in_force().has_all_of(batch) else None
        except DamagedFileError:  # Another batch is damaged, and its error comes when it is read.
            return None

    @contextmanager
    def grouping(self) -> Iterator[None]:
        """Update the views once, after all the batches that a `with` block adds."""
        was_grouping, self._is_grouping = self._is_grouping, True
        try:
            yield
        finally:
            self._is_grouping = was_grouping
            if self._has_added and not was_grouping:
                self._has_added = False
                ensure_in_force(self.workspace, self.entries)

    def add(self, origin: Origin, tables: Tables, files: pl.DataFrame | None = None) -> str:
        """Store the tables as the next batch, atomically, and return its id.

        `files` are its rows of `batch_files`.
        """
        with self.grouping(), self.workspace.write_lock():
            if not self._catalog_checked:
                ensure_catalog(self.workspace)
                self._catalog_checked = True
            ledger = self.entries
            folder = self._next_folder(ledger.last)
            shared = asdict(origin) | {"stored_at": datetime.now(UTC)}
            entries = [shared | {"table_name": n, "row_count": f.height} for n, f in tables.items()]
            given = {**tables, BATCHES.name: pl.DataFrame(entries, BATCHES.dtypes)}
            given |= {} if files is None else {BATCH_FILES.name: files}
            stored = {
                n: with_batch(TABLES[n], f, folder.name) for n, f in given.items() if f.height
            }
            with self.workspace.staged(folder) as staged:
                write_tables(staged, stored)
            logs = zip(LEDGER_TABLES, ledger, strict=True)
            entry = Ledger(*(stored.get(table.name, rows.clear()) for table, rows in logs))
            self._in_force, self._has_added = InForce(self.workspace, ledger.extended(entry)), True
        return folder.name

    def withdraw(self, withdrawn: pl.DataFrame, subject: str) -> None:
        """Store these rows of `batch_withdrawals`, as one batch for each of their systems."""
        systems = self.ledger().select("system", withdrawn_batch="batch").unique()
        rows = withdrawn.join(systems, "withdrawn_batch", maintain_order="left")
        with self.grouping(), self.workspace.write_lock():
            for own in rows.partition_by("system"):
                origin = Origin(WITHDRAWAL, subject, "", own["system"][0])
                self.add(origin, {BATCH_WITHDRAWALS.name: own})

    def _next_folder(self, batch: str) -> Path:
        return self.workspace.lake / f"{int(batch or 0) + 1:08d}"
