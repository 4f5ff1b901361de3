"""Find the rows of a table that are not data: units below the header, totals and footnotes."""

import re
from collections.abc import Sequence

import polars as pl

from tailrace.transforms.readers.tabular.units import is_unit

# The last rows that are examined. More would allow longer footnotes, but is slower.
LAST_ROWS = 40
# A lone cell with this many words is a sentence. With fewer, a plant's name would pass for one.
SENTENCE_WORDS = 5
FOOTNOTE = re.compile(
    r"(?i)\W*(?:(?:sources?|fontes?|fuentes?|not[ae]s?|obs\w*|legend\w*|leyenda)"
    r"\s*\d*\s*(?::|\.:?\s|[-–]\s|$)"
    r"|(?:generated|exported|updated|gerado|exportado|atualizado|generado|actualizado|elabora\w+)\b)"
    r"|(?:[*†¹²³]+|\(\*+\)|[(\[]\d[)\]])\s*[^\W\d]"
)
TOTAL = re.compile(r"(?i)(?:grand |sub-?)?tota(?:l|ls|is|les)(?: geral| general)?\W*")
# These may also be names, so they mark a summary only in a short row, or below dates.
STATISTIC = re.compile(
    r"(?i)(?:sum|s[ou]ma|m[eé]dia|promedio|average|mean|m[aá]x|m[ií]n)(?:im[oa]|imum)?\W*|total .*"
)
DATE = re.compile(r"\d[-/]\w+[-/]\d|\d\.\d\d?\.\d")


def units_row(cells: pl.DataFrame) -> list[str]:
    """Return the cells of the first row if it holds only units, and otherwise no cells."""
    first = _texts(cells.row(0)) if cells.height else []
    return first if all(is_unit(cell) for cell in first if cell) else []


def count_footer_rows(cells: pl.DataFrame) -> int:
    """Return how many of the last rows are totals or footnotes. `cells` has no blank rows."""
    last = cells.tail(LAST_ROWS)
    rows, lines = [_texts(row) for row in last.iter_rows()], last["line"].to_list()
    footer = 0
    for index in range(len(rows) - 1, 0, -1):
        is_apart = lines[index] > lines[index - 1] + 1
        if _is_footer(rows[index], rows[0], is_apart) and not _is_label(rows[index], rows[:index]):
            footer = len(rows) - index
        elif not _is_remark(rows[index], rows[0]):  # A remark may continue a footnote above it.
            break
    return footer


def _texts(row: Sequence[object]) -> list[str]:
    return ["" if cell is None else str(cell).strip() for cell in row[1:]]


def _filled(row: list[str]) -> list[str]:
    return [cell for cell in row if cell]


def _is_footer(row: list[str], data: list[str], is_apart: bool) -> bool:
    first = _filled(row)[0]
    may_be_summary = len(_filled(row)) < len(_filled(data)) or re.search(r"[-/.]\d", data[0])
    if TOTAL.fullmatch(first) or (may_be_summary and STATISTIC.fullmatch(first)):
        return not any(DATE.search(cell) for cell in row)
    if FOOTNOTE.match(first):
        # Fontes is also the name of a plant.
        return ":" in first or not first[0].isalpha() or _is_remark(row, data)
    is_sentence = len(first.split()) >= (2 if is_apart else SENTENCE_WORDS) or ": " in first
    return is_sentence and _is_remark(row, data)


def _is_remark(row: list[str], data: list[str]) -> bool:
    """Return whether the row has only words, while the row of `data` has more cells and numbers."""
    cells = _filled(row)
    has_numbers = any(map(_is_number, data))
    return has_numbers and len(cells) < len(_filled(data)) and not any(map(_is_number, cells))


def _is_number(cell: str) -> bool:
    return bool(cell) and not re.search(r"[^\W\deE]", cell)


def _is_label(row: list[str], above: list[list[str]]) -> bool:
    """Return whether the row begins as one above it does, and so names a plant or a zone."""
    return any(_filled(other)[0] == _filled(row)[0] for other in above)
