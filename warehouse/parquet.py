"""Writing of Parquet files whose paths may contain any character."""

from io import BytesIO
from pathlib import Path

import polars as pl


def encode(frame: pl.DataFrame) -> bytes:
    frame.write_parquet(encoded := BytesIO())
    return encoded.getvalue()


def write(frame: pl.DataFrame, path: Path) -> None:
    """Write a frame through Python, so that a full disk raises an OSError that names the cause."""
    path.write_bytes(encode(frame))
