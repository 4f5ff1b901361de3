"""Read XLSX worksheets. A row's number in the worksheet is used as its line number."""

import io
import zipfile
from functools import partial
from pathlib import PurePath
from typing import Literal

import fastexcel
import polars as pl

from tailrace.errors import InputError
from tailrace.transforms.readers.base import File
from tailrace.transforms.readers.files import GIB, MAX_FILE_BYTES
from tailrace.transforms.readers.tabular.header import MAX_HEADER_ROW, Header, clean_names

# A failed formula reads as an empty cell, which in a system's table takes a default. Worksheets up
# to this size are searched for them. A higher limit covers longer tables, but the search is slow.
MAX_CELLS_SEARCHED = 200_000
COMMENT = r"^#(?:[^A-Z]|[A-Z][^A-Z/]|$)"


def worksheet_headers(file: File) -> dict[str, list[Header]]:
    """Return the possible headers of each worksheet that is not empty, by its path."""
    members = zipfile.ZipFile(io.BytesIO(file.data)).infolist()
    if sum(member.file_size for member in members) > MAX_FILE_BYTES:
        limit = f"{MAX_FILE_BYTES / GIB:g} GiB"
        raise InputError(f"{file.path}: the workbook unpacks to more than the limit of {limit}")
    try:
        book = fastexcel.read_excel(file.data)
        top_rows = {
            name: book.load_sheet(
                name, header_row=None, skip_rows=0, n_rows=MAX_HEADER_ROW, dtypes="string"
            ).to_polars()
            for name in book.sheet_names
        }
    except fastexcel.FastExcelError:
        raise InputError(f"{file.path}: it is damaged, or is not an XLSX workbook") from None
    top_rows = {name: top for name, top in top_rows.items() if top.height}
    only_sheet = len(top_rows) == 1
    headers = {}
    for name, top in top_rows.items():
        where = file.path if only_sheet else f"{file.path}[{name}]"
        rows = [clean_names(list(row)) for row in top.fill_null("").iter_rows()]
        headers[where] = [
            Header(
                file=where,
                title=f"{name} {PurePath(file.name).stem}" if only_sheet else name,
                line=index + 1,
                names=names,
                body=partial(_body, book, name, index + 1),
                above="\n".join(",".join(row) for row in rows[:index]),
            )
            for index, names in enumerate(rows)
            if names and not names[0].startswith("#")
        ]
    return headers


def _body(book: fastexcel.ExcelReader, name: str, header_line: int, width: int) -> pl.DataFrame:
    def load(dtype: Literal["string", "float", "boolean"]) -> fastexcel.ExcelSheet:
        return book.load_sheet(name, header_row=None, skip_rows=header_line, dtypes=dtype)

    texts, floats = load("string").to_polars(), load("float")
    if texts.height * texts.width <= MAX_CELLS_SEARCHED:
        failures = floats.to_arrow_with_errors()[1]
        for failure in failures.errors if failures else ():
            if "'Error(" in failure.detail:
                texts[failure.offset_position] = "#ERROR!"
    # Only a cell that holds a number, and not a number typed as text, can be read as a boolean.
    columns = map(_with_full_precision, texts, floats.to_polars(), load("boolean").to_polars())
    cells = {str(position): column for position, column in enumerate(columns)}
    line = pl.int_range(texts.height, dtype=pl.Int64, eager=True) + header_line + 1
    blank = pl.repeat(None, texts.height, dtype=pl.String, eager=True)
    rows = pl.DataFrame({"line": line} | dict.fromkeys(map(str, range(width)), blank) | cells)
    comment = pl.col("0").cast(pl.String).str.contains(COMMENT)
    return rows.filter(~comment.fill_null(False))


def _with_full_precision(text: pl.Series, number: pl.Series, boolean: pl.Series) -> pl.Series:
    """Return the column with all digits of its numbers. As text, fastexcel keeps 9 decimals."""
    is_number = boolean.is_not_null() & ~text.is_in(["true", "false"]).fill_null(False)
    if is_number.sum() == text.count():
        return number
    # The number 1.234 is written 1.2340, so that its point is not read as a thousands separator.
    as_text = number.cast(pl.String).str.strip_suffix(".0").str.replace(r"(\.\d{3})$", "${1}0")
    return as_text.zip_with(is_number, text)
