"""Parquet files at paths that may hold any character."""

from io import BytesIO
from pathlib import Path

import polars as pl


def read(paths: Path | list[Path]) -> pl.DataFrame:
    return pl.read_parquet(paths, glob=False, hive_partitioning=False)


def write(frame: pl.DataFrame, path: Path) -> None:
    """Python does the writing, so that a full disk is an OSError that names its cause."""
    frame.write_parquet(encoded := BytesIO())
    path.write_bytes(encoded.getbuffer())
