"""The lake: immutable, numbered batches of validated inputs."""

from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from pathlib import Path

import polars as pl

from tailrace.aliases import Tables
from tailrace.warehouse import parquet
from tailrace.warehouse.catalog import ensure_catalog
from tailrace.warehouse.schemas import TABLES
from tailrace.warehouse.schemas.ledger import BATCHES
from tailrace.warehouse.workspace import Workspace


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
        self._ledger = BATCHES.empty().with_columns(batch=pl.lit(None, pl.String))
        self._last_read = ""
        self._catalog_checked = False

    def ledger(self) -> pl.DataFrame:
        """Return the rows of `batches`."""
        if new := self._unread_batches():
            files = [folder / f"{BATCHES.name}.parquet" for folder in new]
            self._extend_ledger(parquet.read(files))
        return self._ledger

    def latest(self) -> str:
        """Return the id of the last batch, or an empty string if there is none."""
        return max((folder.name for folder in self._unread_batches()), default=self._last_read)

    def holds(self, origin: Origin, watched: bool = False) -> bool:
        """Return whether this source is already stored and has not been superseded.

        A later batch supersedes it if it has the same path, or replaces the whole system. An old
        deck that is still in a `watched` folder is an exception: it must not replace a newer one.
        """
        ledger = self.ledger()
        stored = ledger["batch"].filter(ledger["digest"] == origin.digest).max()
        if stored is None:
            return False
        later = ledger.filter(pl.col("batch") > stored, pl.col("system").eq_missing(origin.system))
        superseded = later["whole_system"].any() and not (watched and origin.whole_system)
        return not superseded and origin.path not in later["path"]

    def add(self, origin: Origin, tables: Tables) -> str:
        """Store the tables as the next batch, atomically, and return its id."""
        with self.workspace.write_lock():
            if not self._catalog_checked:
                ensure_catalog(self.workspace)
                self._catalog_checked = True
            self.ledger()
            folder = self._next_folder(self._last_read)
            shared = asdict(origin) | {"stored_at": datetime.now(UTC)}
            entries = [shared | {"table_name": n, "row_count": f.height} for n, f in tables.items()]
            batch_id = pl.lit(folder.name).alias("batch")
            ledger = pl.DataFrame(entries, BATCHES.dtypes)
            with self.workspace.staged(folder) as staged:
                staged.mkdir()
                for name, frame in {**tables, BATCHES.name: ledger}.items():
                    if frame.height:
                        rows = TABLES[name].conform(frame).with_columns(batch_id)
                        parquet.write(rows, staged / f"{name}.parquet")
            self._extend_ledger(ledger.with_columns(batch_id))
        return folder.name

    def _extend_ledger(self, rows: pl.DataFrame) -> None:
        if rows.schema != self._ledger.schema:
            rows = BATCHES.conform(rows, keep=("batch",))
        self._ledger = pl.concat([self._ledger, rows], rechunk=True)
        self._last_read = rows["batch"][-1]

    def _unread_batches(self) -> list[Path]:
        if self._last_read and not self._next_folder(self._last_read).exists():
            return []
        return sorted(f for f in self.workspace.lake.glob("[0-9]" * 8) if f.name > self._last_read)

    def _next_folder(self, batch: str) -> Path:
        return self.workspace.lake / f"{int(batch or 0) + 1:08d}"
