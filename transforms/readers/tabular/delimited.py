"""Read delimited text (CSV): its possible headers, and its cells with their line numbers."""

import csv
import io
import re
from collections.abc import Iterator
from functools import partial
from pathlib import PurePath

import polars as pl

from tailrace.errors import InputError
from tailrace.transforms.readers.base import TRUNCATED_LINE_MESSAGE, File
from tailrace.transforms.readers.encoding import preview, to_utf8
from tailrace.transforms.readers.tabular.header import MAX_HEADER_ROW, Header, clean_names
from tailrace.transforms.readers.tabular.margins import FOOTNOTE, TOTAL

DELIMITERS = ";,\t|"
SAMPLE_BYTES = 65_536  # Bytes examined at each end. More allows longer lines, but is slower.
# A file is cut short if its last cell is shorter than those of at least this many rows above it.
# With fewer rows, whole files are refused by chance. With more, small cut files are accepted.
ROWS_TO_COMPARE = 100
# Excel quotes a comment that contains the delimiter. Its #N/A and #REF! are cells, not comments.
COMMENT = r' *"?(?:```|#(?!N/[AD]\b|[A-Z/0]+[!?]))'


def text_headers(file: File) -> Iterator[Header]:
    """Yield each of the first lines as a header, split at the delimiter that gives most cells."""
    text = preview(file, SAMPLE_BYTES)
    if "\0" in text[:1024].partition("\n")[0] or text.count("\0") > len(text) / 4:
        return
    lines = text.split("\n", MAX_HEADER_ROW)[:MAX_HEADER_ROW]
    for index, line in enumerate(lines):
        # A deck's files name their fields in comments, which begin with an ampersand.
        if not line.strip() or line.lstrip().startswith("&") or re.match(COMMENT, line):
            continue
        if _is_one_quoted_cell(line) and all(map(_is_one_quoted_cell, lines[index : index + 2])):
            yield from text_headers(_unquoted(file))
            return
        present = [mark for mark in DELIMITERS if mark in line]
        # If the header is a single word, the next line shows the delimiter.
        sample = line if present else "".join(lines[index + 1 : index + 2])
        delimiter = max(present or DELIMITERS, key=lambda mark: len(_split(sample, mark)))
        yield Header(
            file=file.path,
            title=PurePath(file.name).stem,
            line=index + 1,
            names=clean_names(_split(line, delimiter)),
            body=partial(_body, file, delimiter, index + 1),
            above="\n".join(lines[:index]),
            decimal="point" if delimiter == "," else None,
            warnings=partial(_cut_cell_warnings, file, delimiter, index + 1),
        )


def _is_one_quoted_cell(line: str) -> bool:
    """Return whether a spreadsheet has saved a row of three or more cells as a single cell."""
    quoted = re.fullmatch(r'"((?:[^"]|"")*)"', line)
    return quoted is not None and any(len(_split(quoted[1], mark)) > 2 for mark in DELIMITERS)


def _unquoted(file: File) -> File:
    lines = to_utf8(file).decode().replace("\r", "").split("\n")
    plain = (line[1:-1].replace('""', '"') if _is_one_quoted_cell(line) else line for line in lines)
    return File(file.path, "\n".join(plain).encode())


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return line.split(delimiter)


def _body(file: File, delimiter: str, header_line: int, width: int) -> pl.DataFrame:
    data = to_utf8(file)
    if b"#" in data or b"`" in data:
        data = re.sub(rb"(?m)^" + COMMENT.encode() + rb".*", b"", data)
    _refuse_if_truncated(file, data, delimiter, header_line)
    read = partial(
        pl.read_csv,
        has_header=False,
        separator=delimiter,
        skip_lines=header_line,
        # The extra column detects a row with more cells than the header.
        schema={str(position): pl.String for position in range(width + 1)},
        truncate_ragged_lines=True,
        missing_columns="insert",
        extra_columns="ignore",
        raise_if_empty=False,
    )
    try:
        cells = read(data)
    except pl.exceptions.PolarsError:
        cells = read(_repair_quotes(data, delimiter))
    line = pl.int_range(pl.len(), dtype=pl.Int64) + header_line + 1
    if b'"' in data and data.count(b"\n") > header_line + cells.height:
        breaks = pl.sum_horizontal(pl.all().str.count_matches("\n", literal=True)).cast(pl.Int64)
        line += breaks.cum_sum() - breaks
    return cells.select(line.alias("line"), pl.all())


def _refuse_if_truncated(file: File, data: bytes, delimiter: str, header_line: int) -> None:
    """Raise if the last line has no line end and looks incomplete beside the lines before it."""
    *before, last = data[-SAMPLE_BYTES:].decode(errors="replace").replace("\r", "").split("\n")
    if not last.strip(" \t*") or not before:
        return
    cells, rows = _split(last, delimiter), [_split(line, delimiter) or [""] for line in before]
    if FOOTNOTE.match(cells[0]) or TOTAL.fullmatch(cells[0]):
        return
    is_data = len(cells) > 1 or last.lstrip('"')[:1].isdigit()
    fewer_cells = is_data and len(cells) < min(map(len, rows[-2:]))
    open_quote = last.count('"') % 2 and not before[-1].count('"') % 2
    short_cell = len(rows) > ROWS_TO_COMPARE and all(len(cells[-1]) < len(r[-1]) for r in rows[1:])
    if (fewer_cells or open_quote or short_cell) and (line := data.count(b"\n") + 1) > header_line:
        raise InputError(f"{file.path}, line {line}: {TRUNCATED_LINE_MESSAGE}")


def _cut_cell_warnings(file: File, delimiter: str, header_line: int) -> list[tuple[int, str]]:
    """Warn if the last line has no line end, and its last cell is shorter than most above it."""
    if file.data.endswith((b"\n", b"\r")):
        return []
    data = to_utf8(file)
    line = data.count(b"\n") + 1
    lines = data[-SAMPLE_BYTES:].decode(errors="replace").replace("\r", "").split("\n")
    count = min(line - header_line, ROWS_TO_COMPARE)
    rows = [_split(text, delimiter) for text in lines[-count:]] if count > 1 else [[]]
    above = [row[-1].strip() for row in rows[:-1] if row and len(row) == len(rows[-1])]
    if not above:
        return []
    cell = rows[-1][-1].strip()
    is_number = re.fullmatch(r"[-\d.,]*", cell) is not None
    longer = [o for o in above if len(o) > len(cell) and (is_number or o.startswith(cell))]
    if 2 * len(longer) <= len(above) and not re.search(r"\d[.,]$", cell):
        return []
    warning = (
        f"the last value, '{cell}', is shorter than those above it and has no line break after "
        "it. The file may be cut short, so check that value"
    )
    return [(line, warning)]


def _repair_quotes(data: bytes, delimiter: str) -> bytes:
    """Rewrite each line separately, so that an unmatched quote affects only its own row."""
    out = io.StringIO()
    lines = data.decode().replace("\r", "").removesuffix("\n").split("\n")
    writer = csv.writer(out, delimiter=delimiter, lineterminator="\n")
    writer.writerows(_split(line, delimiter) for line in lines)
    return out.getvalue().encode()
