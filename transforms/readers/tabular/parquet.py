"""Read Parquet files. A row's number is used as its line number."""

from functools import partial
from pathlib import PurePath

import polars as pl
import polars.selectors as cs
import pyarrow as pa
import pyarrow.parquet as pq
from polars.exceptions import PanicException, PolarsError

from tailrace.errors import InputError
from tailrace.transforms.readers.base import File
from tailrace.transforms.readers.tabular.header import Header

MAX_CELLS = 500_000_000  # A higher limit accepts larger files, but may exhaust the memory.
READ_ERRORS = (PolarsError, PanicException, pa.ArrowException, OSError, ValueError)
DAMAGED = "the Parquet file is cut short or damaged"
PANDAS_INDEX = "__index_level_0__"


def parquet_header(file: File) -> Header:
    try:
        parquet = pq.ParquetFile(pa.BufferReader(file.data))
        names = tuple(map(_column_name, parquet.schema_arrow))
    except READ_ERRORS:
        raise InputError(f"{file.path}: {DAMAGED}") from None
    if parquet.metadata.num_rows * len(names) > MAX_CELLS:
        raise InputError(f"{file.path}: it holds more than the limit of {MAX_CELLS:,} cells")
    return Header(file.path, PurePath(file.name).stem, None, names, partial(_body, file))


def _column_name(field: pa.Field) -> str:
    """Return the column's name. A pandas index is 'start' if it holds times, or else unnamed."""
    if field.name == PANDAS_INDEX:
        return "start" if pa.types.is_temporal(field.type) else ""
    return str(field.name).strip()


def _body(file: File, width: int) -> pl.DataFrame:
    try:
        # Read with pyarrow, because polars prints a stack trace on a damaged page.
        table = pq.ParquetFile(pa.BufferReader(file.data)).read()
        table.validate(full=True)
        cells = pl.DataFrame(table)
    except READ_ERRORS:
        raise InputError(f"{file.path}: {DAMAGED}") from None
    for name, dtype in cells.schema.items():
        if dtype.is_nested() or dtype in (pl.Binary, pl.Duration, pl.Object):
            raise InputError(f"{file.path}: the column '{name}' is not text, numbers or times")
    # Converting through text keeps a single-precision 0.1 from becoming 0.10000000149.
    cells = cells.with_columns(
        cs.by_dtype(pl.Float32).cast(pl.String).cast(pl.Float64),
        (~(cs.numeric() | cs.date() | cs.datetime())).cast(pl.String),
    )
    cells.columns = [str(position) for position in range(width)]
    return cells.select(pl.int_range(1, pl.len() + 1, dtype=pl.Int64).alias("line"), pl.all())
