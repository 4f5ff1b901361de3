"""Immutable batches of validated inputs."""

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
    """Where a batch comes from: the columns of `batches` that all its tables share."""

    format: str
    path: str
    digest: str
    system: str | None = None
    whole_system: bool = False


class Lake:
    """Batches are numbered in order and never change, so each one's entry is read once."""

    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace
        self._ledger = BATCHES.empty().with_columns(batch=pl.lit(None, pl.String))
        self._known = ""
        self._catalogued = False

    def ledger(self) -> pl.DataFrame:
        """The rows of `batches`."""
        if new := self._unknown():
            files = [folder / f"{BATCHES.name}.parquet" for folder in new]
            self._note(parquet.read(files))
        return self._ledger

    def latest(self) -> str:
        """The last batch's id; empty if there is none."""
        return max((folder.name for folder in self._unknown()), default=self._known)

    def holds(self, origin: Origin, watched: bool = False) -> bool:
        """Whether storing this again would add nothing.

        It would, once something else from its path, or a whole new system, has taken its place.
        But a deck that merely still lies in a `watched` folder does not oust a newer one.
        """
        ledger = self.ledger()
        stored = ledger["batch"].filter(ledger["digest"] == origin.digest).max()
        if stored is None:
            return False
        later = ledger.filter(pl.col("batch") > stored, pl.col("system").eq_missing(origin.system))
        ousted = later["whole_system"].any() and not (watched and origin.whole_system)
        return not ousted and origin.path not in later["path"]

    def add(self, origin: Origin, tables: Tables) -> str:
        """Store the tables as the next batch, whole or not at all."""
        with self.workspace.writing():
            if not self._catalogued:
                ensure_catalog(self.workspace)
                self._catalogued = True
            self.ledger()
            folder = self._after(self._known)
            shared = asdict(origin) | {"stored_at": datetime.now(UTC)}
            entries = [shared | {"table_name": n, "row_count": f.height} for n, f in tables.items()]
            mark = pl.lit(folder.name).alias("batch")
            ledger = pl.DataFrame(entries, BATCHES.dtypes)
            with self.workspace.staged(folder) as staged:
                staged.mkdir()
                for name, frame in {**tables, BATCHES.name: ledger}.items():
                    if frame.height:
                        rows = TABLES[name].conform(frame).with_columns(mark)
                        parquet.write(rows, staged / f"{name}.parquet")
            self._note(ledger.with_columns(mark))
        return folder.name

    def _note(self, rows: pl.DataFrame) -> None:
        if rows.schema != self._ledger.schema:
            rows = BATCHES.conform(rows, keep=("batch",))
        self._ledger = pl.concat([self._ledger, rows], rechunk=True)
        self._known = rows["batch"][-1]

    def _unknown(self) -> list[Path]:
        if self._known and not self._after(self._known).exists():
            return []
        return sorted(f for f in self.workspace.lake.glob("[0-9]" * 8) if f.name > self._known)

    def _after(self, batch: str) -> Path:
        return self.workspace.lake / f"{int(batch or 0) + 1:08d}"
