"""Reading and writing of Parquet files whose paths may contain any character."""

from io import BytesIO
from pathlib import Path

import polars as pl


def read(paths: Path | list[Path]) -> pl.DataFrame:
    return pl.read_parquet(paths, glob=False, hive_partitioning=False)


def write(frame: pl.DataFrame, path: Path) -> None:
    """Write a frame through Python, so that a full disk raises an OSError that names the cause."""
    frame.write_parquet(encoded := BytesIO())
    path.write_bytes(encoded.getbuffer())
