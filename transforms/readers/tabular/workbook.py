"""Read XLSX worksheets. A row's number in the worksheet is used as its line number."""

import io
import zipfile
from collections import defaultdict
from dataclasses import replace
from functools import partial
from pathlib import PurePath
from typing import Literal

import fastexcel
import polars as pl

from tailrace.errors import InputError
from tailrace.transforms.readers.base import File
from tailrace.transforms.readers.files import GIB, MAX_FILE_BYTES
from tailrace.transforms.readers.tabular.appearance import DAMAGED, Appearance, Position
from tailrace.transforms.readers.tabular.columns import TYPED_NUMBER
from tailrace.transforms.readers.tabular.delimited import DELIMITERS, text_headers
from tailrace.transforms.readers.tabular.header import MAX_HEADER_ROW, Header, clean_names

# A failed formula reads as an empty cell, which in a system's table takes a default. Worksheets up
# to this size are searched for them. A higher limit covers longer tables, but the search is slow.
MAX_CELLS_SEARCHED = 200_000
COMMENT = r"^#(?:[^A-Z]|[A-Z][^A-Z/]|$)"


def worksheet_headers(file: File) -> dict[str, list[Header]]:
    """Return the possible headers of each worksheet that is not empty, by its path."""
    archive = zipfile.ZipFile(io.BytesIO(file.data))
    if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
        limit = f"{MAX_FILE_BYTES / GIB:g} GiB"
        raise InputError(f"{file.path}: the workbook unpacks to more than the limit of {limit}")
    try:
        book = fastexcel.read_excel(file.data)
        looks = {name: Appearance(file.path, archive, name) for name in book.sheet_names}
        top_rows = {name: _top_rows(book, look) for name, look in looks.items()}
    except (fastexcel.FastExcelError, ValueError):
        raise InputError(f"{file.path}: {DAMAGED}") from None
    top_rows = {name: rows for name, rows in top_rows.items() if rows}
    only_sheet = len(top_rows) == 1
    headers = {}
    for name, rows in top_rows.items():
        where = file.path if only_sheet else f"{file.path}[{name}]"
        title = f"{name} {PurePath(file.name).stem}" if only_sheet else name
        if _is_delimited_text(rows):
            lines = _load(book, name, 0, "string").to_polars().to_series().fill_null("")
            text = "".join(line.replace("\n", " ") + "\n" for line in lines)
            found = text_headers(File(where, text.encode()))
            headers[where] = [replace(header, title=title) for header in found]
            continue
        headers[where] = [
            Header(
                file=where,
                title=title,
                line=index + 1,
                names=names,
                body=partial(_body, book, looks[name], index + 1),
                above="\n".join(",".join(row) for row in rows[:index]),
                warnings=partial(_hidden_row_warnings, looks[name], index + 1),
            )
            for index, names in enumerate(rows)
            if names and not names[0].startswith("#")
        ]
    return headers


def _load(
    book: fastexcel.ExcelReader,
    name: str,
    skip_rows: int,
    dtype: Literal["string", "float", "boolean"],
    n_rows: int | None = None,
) -> fastexcel.ExcelSheet:
    return book.load_sheet(name, header_row=None, skip_rows=skip_rows, n_rows=n_rows, dtypes=dtype)


def _first_column(sheet: fastexcel.ExcelSheet) -> int:
    """Return the position of the first column that is loaded. Empty ones before it are not."""
    return next((column.absolute_index for column in sheet.selected_columns), 0)


def _top_rows(book: fastexcel.ExcelReader, look: Appearance) -> list[tuple[str, ...]]:
    """Return the first rows as names. A cell that is merged downwards is in each of its rows."""
    sheet = _load(book, look.name, 0, "string", MAX_HEADER_ROW)
    rows = [list(row) for row in sheet.to_polars().fill_null("").iter_rows()]
    offset = _first_column(sheet)
    for (top, left), (bottom, _) in look.merged:
        for row in rows[top + 1 : bottom + 1] if 0 <= left - offset < sheet.width else ():
            row[left - offset] = rows[top][left - offset]
    return [clean_names(row) for row in rows]


def _is_delimited_text(rows: list[tuple[str, ...]]) -> bool:
    """Return whether the rows are the lines of a CSV file, which were left in one column."""
    cells = [row[0] for row in rows if row]
    is_one_column = all(len(row) <= 1 for row in rows)
    return is_one_column and any(sum(mark in cell for cell in cells) > 1 for mark in DELIMITERS)


def _hidden_row_warnings(look: Appearance, header_line: int) -> list[tuple[int, str]]:
    lines = [line for line in look.hidden_rows() if line > header_line]
    warning = f"hidden or filtered rows are read like the others ({len(lines):,}, from this line)"
    return [(lines[0], warning)] if lines else []


def _body(
    book: fastexcel.ExcelReader, look: Appearance, header_line: int, width: int
) -> pl.DataFrame:
    load = partial(_load, book, look.name, header_line)
    texts, floats = load("string").to_polars(), load("float")
    offset = _first_column(floats)

    def by_column(cells: list[Position]) -> dict[int, list[int]]:
        rows = defaultdict(list)
        for row, column in cells:
            if 0 <= row - header_line < texts.height:
                rows[column - offset].append(row - header_line)
        return rows

    if texts.height * texts.width <= MAX_CELLS_SEARCHED:
        failures = floats.to_arrow_with_errors()[1]
        for failure in failures.errors if failures else ():
            if "'Error(" in failure.detail:
                texts[failure.offset_position] = "#ERROR!"
    # Only a cell that holds a number, and not a number typed as text, can be read as a boolean.
    kinds = zip(texts, floats.to_polars(), load("boolean").to_polars(), strict=True)
    percent = by_column(look.percent_cells())
    columns = [_as_shown(*kind, percent.get(index, [])) for index, kind in enumerate(kinds)]
    columns += [pl.Series(dtype=pl.String).clear(texts.height) for _ in range(width - len(columns))]
    for index, formulas in by_column(look.uncalculated_cells()).items():
        if 0 <= index < width:
            columns[index] = _as_text(columns[index]).scatter(formulas, "=a formula with no result")
    _fill_merged(columns, width, look.merged, (header_line, offset))
    line = pl.int_range(texts.height, dtype=pl.Int64, eager=True) + header_line + 1
    rows = pl.DataFrame({"line": line} | {str(index): cells for index, cells in enumerate(columns)})
    comment = pl.col("0").cast(pl.String).str.contains(COMMENT)
    return rows.filter(~comment.fill_null(False))


def _as_shown(
    text: pl.Series, number: pl.Series, boolean: pl.Series, percent_rows: list[int]
) -> pl.Series:
    """Return the column with all digits of its numbers. As text, fastexcel keeps 9 decimals."""
    is_number = boolean.is_not_null() & ~text.is_in(["true", "false"]).fill_null(False)
    if is_number.sum() == text.count() and not percent_rows:
        return number
    shown = _as_text(number)
    if percent_rows:
        # Rounding removes the error of the multiplication: 0.07 times 100 is 7.000000000000001.
        hundredfold = (100 * number.gather(percent_rows)).round_sig_figs(15)
        shown = shown.scatter(percent_rows, _as_text(hundredfold) + "%")
    return shown.zip_with(is_number, text)


def _as_text(cells: pl.Series) -> pl.Series:
    if cells.dtype == pl.String:
        return cells
    digits = cells.cast(pl.String).str.strip_suffix(".0")
    return digits.str.replace(r"(\..*)$", "${1}" + TYPED_NUMBER)


def _fill_merged(
    columns: list[pl.Series], width: int, merged: list[tuple[Position, Position]], origin: Position
) -> None:
    """Give every cell of a merged range its value. `origin` is the position of the first cell."""
    fills: dict[tuple[int, int], list[tuple[int, int]]] = defaultdict(list)
    for first, last in merged:
        top, left = first[0] - origin[0], first[1] - origin[1]
        bottom, right = min(last[0] - origin[0], len(columns[0]) - 1), last[1] - origin[1]
        if not (0 <= top <= bottom and 0 <= left < width):
            continue
        # Text that is merged from the first column across others is a footnote or a total's label.
        for column in range(left, min(right, width - 1) + 1 if left else 1):
            fills[left, column] += [(top, row) for row in range(top, bottom + 1)]
    for (source, target), pairs in fills.items():
        tops, rows = map(list, zip(*pairs, strict=True))
        values = columns[source].gather(tops)
        if values.dtype != columns[target].dtype:
            values, columns[target] = _as_text(values), _as_text(columns[target])
        columns[target] = columns[target].scatter(rows, values)
