"""Parquet files, with row numbers for lines."""

from functools import partial
from pathlib import PurePath

import polars as pl
import polars.selectors as cs

from tailrace.errors import InputError
from tailrace.transforms.readers.base import File
from tailrace.transforms.readers.tabular.header import Header

MOST_CELLS = 500_000_000
DAMAGE = (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError, ValueError)
PANDAS_INDEX = "__index_level_0__"


def parquet_header(file: File) -> Header:
    try:
        scan = pl.scan_parquet(file.data)
        schema, rows = scan.collect_schema(), scan.select(pl.len()).collect().item()
    except DAMAGE:
        raise _damaged(file) from None
    if rows * len(schema) > MOST_CELLS:
        raise InputError(f"{file.path}: it holds more than the limit of {MOST_CELLS:,} cells")
    names = tuple(_name(name, dtype) for name, dtype in schema.items())
    return Header(file.path, PurePath(file.name).stem, None, names, partial(_body, file))


def _name(name: str, dtype: pl.DataType) -> str:
    """An index that pandas saved is the start if it holds times, and otherwise just counts rows."""
    if name == PANDAS_INDEX:
        return "start" if dtype.is_temporal() else ""
    return name.strip()


def _body(file: File, width: int) -> pl.DataFrame:
    try:
        cells = pl.read_parquet(file.data)
    except DAMAGE:
        raise _damaged(file) from None
    for name, dtype in cells.schema.items():
        if dtype.is_nested() or dtype in (pl.Binary, pl.Duration, pl.Object):
            raise InputError(f"{file.path}: the column '{name}' is not text, numbers or times")
    # Through text, a single-precision 0.1 stays 0.1.
    cells = cells.with_columns(
        cs.by_dtype(pl.Float32).cast(pl.String).cast(pl.Float64),
        (~(cs.numeric() | cs.date() | cs.datetime())).cast(pl.String),
    )
    cells.columns = [str(position) for position in range(width)]
    return cells.select(pl.int_range(1, pl.len() + 1, dtype=pl.Int64).alias("line"), pl.all())


def _damaged(file: File) -> InputError:
    return InputError(f"{file.path}: the Parquet file is cut short or damaged")
