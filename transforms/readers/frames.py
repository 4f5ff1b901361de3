"""Helpers for the readers that build their tables row by row."""

from collections import Counter
from collections.abc import Mapping

import polars as pl

from tailrace.aliases import Row
from tailrace.transforms.readers.base import File, Options
from tailrace.warehouse.schemas import TABLES
from tailrace.warehouse.schemas.validation import line_column


def to_frames(tables: Mapping[str, list[Row]], system: str) -> dict[str, pl.DataFrame]:
    """Return each table's rows as a typed frame of `system`, with their file and line."""
    frames = {}
    for name, rows in tables.items():
        schema = {**TABLES[name].dtypes, "file": pl.String(), line_column(TABLES[name]): pl.Int64()}
        frames[name] = pl.DataFrame([row | {"system": system} for row in rows], schema=schema)
    return frames


def merge_ignored_records(file: File, counts: Counter[str], options: Options) -> list[Row]:
    """Return the system's stored `ignored_records`, with this file's replaced by `counts`."""
    others = options.stored("ignored_records").filter(pl.col("file") != file.name).to_dicts()
    return others + [
        {"file": file.name, "record": record, "count": count}
        for record, count in sorted(counts.items())
        if count
    ]
