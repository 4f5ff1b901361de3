"""Writing of Parquet files whose paths may contain any character."""

from io import BytesIO
from pathlib import Path

import polars as pl


def encode(frame: pl.DataFrame, quickly: bool = False) -> bytes:
    """Return a file's bytes. Encoding `quickly` takes about half the time, for a larger file."""
    frame.write_parquet(encoded := BytesIO(), compression="lz4" if quickly else "zstd")
    return encoded.getvalue()


def write(frame: pl.DataFrame, path: Path) -> None:
    """Write a frame through Python, so that a full disk raises an OSError that names the cause."""
    path.write_bytes(encode(frame))
