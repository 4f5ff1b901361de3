"""Encode Parquet in memory. Python writes the bytes, so a full disk raises a clear OSError."""

from io import BytesIO

import polars as pl


def encode(frame: pl.DataFrame, quickly: bool = False) -> bytes:
    """Return a file's bytes. Encoding `quickly` takes about half the time, for a larger file."""
    frame.write_parquet(encoded := BytesIO(), compression="lz4" if quickly else "zstd")
    return encoded.getvalue()
