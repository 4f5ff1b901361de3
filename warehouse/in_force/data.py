"""The data that were in force at one moment."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import polars as pl

from tailrace.warehouse.checksums import read_checked
from tailrace.warehouse.in_force import batches
from tailrace.warehouse.in_force.series import is_copied, rows_in_force, rows_of_format_1
from tailrace.warehouse.ledger import Ledger
from tailrace.warehouse.schemas import TABLES
from tailrace.warehouse.schemas.ledger import REJECTS
from tailrace.warehouse.workspace import FORMAT, Workspace


@dataclass(frozen=True, eq=False)
class InForce:
    """The tables after the last batch of `ledger`, by the rule of a workspace `format`."""

    workspace: Workspace
    ledger: Ledger
    format: int = FORMAT
    _series: dict[str, pl.LazyFrame] = field(default_factory=dict)
    _whole_rows: dict[str, dict[str, int]] = field(default_factory=dict)

    @cached_property
    def current_batches(self) -> pl.DataFrame:
        return batches.current_batches(self.ledger)

    @cached_property
    def given_parts(self) -> pl.DataFrame:
        return batches.given_parts(self.ledger)

    @cached_property
    def series_parts(self) -> pl.DataFrame:
        return batches.series_parts(self.ledger)

    def series(self, name: str) -> pl.LazyFrame:
        """Return the rows of a series table, each with its `batch`, `own` and `cut`."""
        if name not in self._series:
            table, parts = TABLES[name], self.series_parts.filter(table_name=name)
            if self.format == 1:
                self._series[name] = rows_of_format_1(self.workspace.lake, table, parts)
            else:
                self._series[name] = rows_in_force(self.workspace, table, parts)
        return self._series[name]

    def has_copy(self, name: str) -> bool:
        """Return whether a series table's copy holds just these rows."""
        parts = self.series_parts.filter(table_name=name)
        return self.format != 1 and is_copied(self.workspace, TABLES[name], parts)

    def table(self, name: str, where: Mapping[str, str]) -> pl.DataFrame:
        """Return the rows that match `where`, in order of storage. A series has its `batch` too.

        In a system's table, that order decides which unit starts first.
        """
        table = TABLES[name]
        if name in batches.SERIES_NAMES:
            order = [column for column in ("revision",) if column in table.dtypes]
            rows = self.series(name).filter(True, **where).select(*table.dtypes, "batch")
            return rows.sort(*order, "batch", "start", maintain_order=True).collect()
        system = {"system": where["system"]} if "system" in where else {}
        current = self.current_batches.filter(table_name=name, **system)
        stored = self.ledger.batches.join(current, ["batch", "table_name"], "semi")
        folders = stored.filter(pl.col("row_count") > 0)["batch"].sort()
        paths = (self.workspace.lake / batch / f"{name}.parquet" for batch in folders)
        frames = [table.conform(read_checked(path)) for path in paths]
        return pl.concat(frames).filter(True, **where) if frames else table.empty()

    def has_all_of(self, batch: str) -> bool:
        """Return whether nothing of a batch has been withdrawn or replaced."""
        current = self.current_batches.filter(batch=batch)["table_name"]
        stored = self.ledger.batches.filter(pl.col("table_name") != REJECTS.name, batch=batch)
        for name, count in stored["table_name", "row_count"].iter_rows():
            if name in batches.SERIES_NAMES:
                if self._count_whole_rows(name).get(batch, 0) != count:
                    return False
            elif name not in current:
                return False
        return batch not in self.ledger.withdrawals["withdrawn_batch"]

    def _count_whole_rows(self, name: str) -> dict[str, int]:
        if name not in self._whole_rows:
            counts = self.series(name).filter(~pl.col("cut")).group_by("batch").len()
            self._whole_rows[name] = dict(counts.collect().iter_rows())
        return self._whole_rows[name]
