"""Parquet files, with row numbers for lines."""

from functools import partial
from pathlib import PurePath

import polars as pl
import polars.selectors as cs
import pyarrow as pa
import pyarrow.parquet as pq

from tailrace.errors import InputError
from tailrace.transforms.readers.base import File
from tailrace.transforms.readers.tabular.header import Header

MAX_CELLS = 500_000_000
DAMAGE = (
    pl.exceptions.PolarsError,
    pl.exceptions.PanicException,
    pa.ArrowException,
    OSError,
    ValueError,
)
PANDAS_INDEX = "__index_level_0__"


def parquet_header(file: File) -> Header:
    try:
        parquet = pq.ParquetFile(pa.BufferReader(file.data))
        names = tuple(map(_name, parquet.schema_arrow))
    except DAMAGE:
        raise _damaged(file) from None
    if parquet.metadata.num_rows * len(names) > MAX_CELLS:
        raise InputError(f"{file.path}: it holds more than the limit of {MAX_CELLS:,} cells")
    return Header(file.path, PurePath(file.name).stem, None, names, partial(_body, file))


def _name(field: pa.Field) -> str:
    """An index that pandas saved is the start if it holds times, and otherwise just counts rows."""
    if field.name == PANDAS_INDEX:
        return "start" if pa.types.is_temporal(field.type) else ""
    return str(field.name).strip()


def _body(file: File, width: int) -> pl.DataFrame:
    try:
        # On a damaged page, polars' own reader prints a stack trace.
        table = pq.ParquetFile(pa.BufferReader(file.data)).read()
        table.validate(full=True)
        cells = pl.DataFrame(table)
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
