"""XLSX worksheets, with a sheet's row numbers for lines."""

import io
import zipfile
from collections.abc import Iterator
from functools import partial
from pathlib import PurePath
from typing import Literal

import fastexcel
import polars as pl

from tailrace.errors import InputError
from tailrace.transforms.readers.base import File
from tailrace.transforms.readers.files import GIB, LARGEST_FILE
from tailrace.transforms.readers.tabular.header import TOP_ROWS, Header, tidy_names

# A failed formula reads as an empty cell. Finding those is slow, and matters only in a system's
# short tables, where an empty cell takes a default.
MAX_CELLS_SEARCHED = 200_000
COMMENT = r"^#(?:[^A-Z]|[A-Z][^A-Z/]|$)"


def worksheets(file: File) -> Iterator[tuple[str, list[Header]]]:
    """Each worksheet that is not empty: where it is, and its top rows."""
    members = zipfile.ZipFile(io.BytesIO(file.data)).infolist()
    if sum(member.file_size for member in members) > LARGEST_FILE:
        limit = f"{LARGEST_FILE / GIB:g} GiB"
        raise InputError(f"{file.path}: the workbook unpacks to more than the limit of {limit}")
    try:
        book = fastexcel.read_excel(file.data)
        tops = {
            name: book.load_sheet(
                name, header_row=None, skip_rows=0, n_rows=TOP_ROWS, dtypes="string"
            ).to_polars()
            for name in book.sheet_names
        }
    except fastexcel.FastExcelError:
        raise InputError(f"{file.path}: it is damaged, or is not an XLSX workbook") from None
    tops = {name: top for name, top in tops.items() if top.height}
    for name, top in tops.items():
        alone = len(tops) == 1
        where = file.path if alone else f"{file.path}[{name}]"
        rows = [tidy_names(list(row)) for row in top.fill_null("").iter_rows()]
        yield (
            where,
            [
                Header(
                    file=where,
                    title=f"{name} {PurePath(file.name).stem}" if alone else name,
                    line=index + 1,
                    names=names,
                    body=partial(_body, book, name, index + 1),
                    above="\n".join(",".join(row) for row in rows[:index]),
                )
                for index, names in enumerate(rows)
                if names and not names[0].startswith("#")
            ],
        )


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
    columns = map(_exact, texts, floats.to_polars(), load("boolean").to_polars())
    cells = {str(position): column for position, column in enumerate(columns)}
    line = pl.int_range(texts.height, dtype=pl.Int64, eager=True) + header_line + 1
    blank = pl.repeat(None, texts.height, dtype=pl.String, eager=True)
    rows = pl.DataFrame({"line": line} | dict.fromkeys(map(str, range(width)), blank) | cells)
    comment = pl.col("0").cast(pl.String).str.contains(COMMENT)
    return rows.filter(~comment.fill_null(False))


def _exact(text: pl.Series, number: pl.Series, boolean: pl.Series) -> pl.Series:
    """A column with its numbers in full: as text, the library rounds them to nine decimals."""
    is_number = boolean.is_not_null() & ~text.is_in(["true", "false"]).fill_null(False)
    if is_number.sum() == text.count():
        return number
    # A fourth decimal keeps a true 1.234 from being taken for a thousand among typed numbers.
    spelt = number.cast(pl.String).str.strip_suffix(".0").str.replace(r"(\.\d{3})$", "${1}0")
    return spelt.zip_with(is_number, text)
