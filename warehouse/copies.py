"""Tables that are derived from the lake, and kept so that no query has to open every batch.

Each has a label, which holds its checksum and what it was derived from. A copy that is missing or
damaged is derived again.
"""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from tailrace.warehouse import parquet
from tailrace.warehouse.checksums import checksum
from tailrace.warehouse.workspace import Workspace


@dataclass(frozen=True)
class Copy:
    workspace: Workspace
    name: str

    @property
    def path(self) -> Path:
        return self.workspace.private / "in_force" / f"{self.name}.parquet"

    def label(self) -> dict[str, Any]:
        """Return what `write` was told about the rows, or nothing if that is lost."""
        return read_json(self.path.with_suffix(".json")) if self.path.exists() else {}

    def scan(self, label: dict[str, Any]) -> pl.LazyFrame | None:
        """Return the rows, or None if they are not those that `label` describes."""
        try:
            data = self.path.read_bytes()
        except FileNotFoundError:
            return None
        return pl.scan_parquet(data) if checksum(data) == label.get("checksum") else None

    def write(self, rows: pl.DataFrame | bytes, **label: object) -> None:
        """Store rows, or the bytes of a Parquet file."""
        data = rows if isinstance(rows, bytes) else parquet.encode(rows, quickly=True)
        text = json.dumps(label | {"checksum": checksum(data)})
        with self.workspace.write_lock():
            self.workspace.write(self.path, data)
            self.workspace.write(self.path.with_suffix(".json"), text.encode())


def read_json(path: Path) -> dict[str, Any]:
    """Return the object in a file that can be rebuilt, or nothing if it is missing or damaged."""
    try:
        return dict(json.loads(path.read_bytes()))
    except (FileNotFoundError, ValueError, TypeError):
        return {}
