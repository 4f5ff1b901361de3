"""Immutable batches of validated inputs."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from datetime import UTC, datetime

import polars as pl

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
    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace
        self._ledger = BATCHES.empty().with_columns(batch=pl.lit(None, pl.String))

    def ledger(self) -> pl.DataFrame:
        """The rows of `batches`. A batch never changes, so each is read once."""
        seen = set(self._ledger["batch"])
        folders = (
            folder for folder in self.workspace.lake.glob("[0-9]*") if folder.name not in seen
        )
        if new := sorted(folder / f"{BATCHES.name}.parquet" for folder in folders):
            rows = pl.read_parquet(new, glob=False, hive_partitioning=False)
            self._ledger = pl.concat([self._ledger, BATCHES.conform(rows, keep=("batch",))])
        return self._ledger

    def latest(self) -> str:
        """The last batch's id; empty if there is none."""
        return max(self.ledger()["batch"], default="")

    def holds(self, origin: Origin) -> bool:
        """Whether storing this again would add nothing.

        It would, once something else from its path, or a whole new system, has taken its place.
        """
        ledger = self.ledger()
        stored = max(ledger.filter(digest=origin.digest)["batch"], default=None)
        if stored is None:
            return False
        same_system = pl.col("system").eq_missing(origin.system)
        replaced = same_system & ((pl.col("path") == origin.path) | pl.col("whole_system"))
        return ledger.filter(pl.col("batch") > stored, replaced).is_empty()

    def add(self, origin: Origin, tables: Mapping[str, pl.DataFrame]) -> str:
        """Store the tables as the next batch, whole or not at all."""
        with self.workspace.writing():
            ensure_catalog(self.workspace)
            batch = f"{int(self.latest() or 0) + 1:08d}"
            shared = asdict(origin) | {"stored_at": datetime.now(UTC)}
            entries = [shared | {"table_name": n, "row_count": f.height} for n, f in tables.items()]
            with self.workspace.staged(self.workspace.lake / batch) as staged:
                staged.mkdir()
                for name, frame in {**tables, BATCHES.name: BATCHES.from_rows(entries)}.items():
                    if frame.height:
                        rows = TABLES[name].conform(frame).with_columns(batch=pl.lit(batch))
                        rows.write_parquet(staged / f"{name}.parquet")
        return batch
