"""Rows that a reader made one by one, as the frames of their tables."""

from collections import Counter
from collections.abc import Mapping

import polars as pl

from tailrace.aliases import Row
from tailrace.transforms.readers.base import File, Options
from tailrace.warehouse.schemas import TABLES
from tailrace.warehouse.schemas.validation import line_column


def to_frames(tables: Mapping[str, list[Row]], system: str) -> dict[str, pl.DataFrame]:
    frames = {}
    for name, rows in tables.items():
        schema = {**TABLES[name].dtypes, "file": pl.String(), line_column(TABLES[name]): pl.Int64()}
        frames[name] = pl.DataFrame([row | {"system": system} for row in rows], schema=schema)
    return frames


def also_ignored(file: File, counts: Counter[str], options: Options) -> list[Row]:
    """`ignored_records` once this file has joined a system: its own, after the others'."""
    others = options.stored("ignored_records").filter(pl.col("file") != file.name).to_dicts()
    return others + [
        {"file": file.name, "record": record, "count": count}
        for record, count in sorted(counts.items())
        if count
    ]
