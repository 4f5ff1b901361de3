"""Parse numbers with either decimal mark, thousands separators and currency signs."""

from collections.abc import Sequence

import polars as pl

from tailrace.transforms.readers.base import DecimalMark
from tailrace.transforms.readers.tabular.columns import CELL, FULL_WIDTH, TYPED_NUMBER, map_cells

SAMPLE_ROWS = 2000  # Rows examined first. A larger sample is surer, but slower.
PLAIN_DECIMAL = r"^-?[0-9]+\.(?:[0-9]{1,2}|[0-9]{4,})$"
# The decimal mark and the thousands separator of each convention.
MARKS: dict[DecimalMark, tuple[str, str]] = {"point": (".", ","), "comma": (",", ".")}
# A whole number with thousands separators, which a spreadsheet may have made of 1174.125.
GROUPED = r"^\s*-?[0-9]{1,3}(?:[.,][0-9]{3})+\s*$"
MISSING_VALUES = ("", "-", "--", "–", "—", "na", "n/a", "n/d", "n/e", "#n/a", "#n/d")
NULL_WORDS = ("null", "none", "\\n")  # As databases and programs write a missing value.


def infer_decimal_mark(columns: Sequence[pl.Series]) -> DecimalMark | None:
    """Return the decimal mark that most numbers show, or None. 1.234 and 1,234 show neither."""
    top = pl.concat([column.head(SAMPLE_ROWS) for column in columns])
    if not top.str.contains(",", literal=True).any() and top.str.contains(PLAIN_DECIMAL).any():
        return "point"
    for sample in (top, pl.concat(columns)):
        stripped = _strip_symbols(sample.filter(sample.str.contains("[.,]")))
        point, comma = (stripped.str.contains(_number_pattern(mark)) for mark in MARKS)
        majority = int((point & ~comma).sum()) - int((comma & ~point).sum())
        if majority:
            return "point" if majority > 0 else "comma"
    return None


def is_ambiguous(cells: pl.Series, implied: DecimalMark | None) -> pl.Series:
    """Return which cells have a mark that could be a decimal mark or a thousands separator."""
    marks = "," if implied == "point" else ".,"
    pattern = rf"^[^\d.,]*[1-9\uff11-\uff19]\d{{0,2}}[{marks}]\d{{3}}[^\d.,{TYPED_NUMBER}]*$"
    return cells.str.contains(pattern)


def without_unit(cells: pl.Series, unit: str) -> pl.Series:
    """Return the cells without the unit that follows a number, if it matches the pattern `unit`."""
    plain = CELL.str.replace("³", "3", literal=True)
    return map_cells(cells, plain.str.replace(rf"(?i)([\d{TYPED_NUMBER}])\s*(?:{unit})\s*$", "$1"))


def parse_numbers(cells: pl.Series, mark: DecimalMark) -> pl.Series:
    """Return the cells as floats, with null where a cell is not a number."""
    plain = CELL
    if mark == "comma":
        # Replace any point, so that the cast does not read it as the decimal mark.
        plain = CELL.str.replace(".", "?", literal=True).str.replace(",", ".", literal=True)
    values = map_cells(cells, plain.cast(pl.Float64, strict=False))
    if values.null_count() == cells.null_count():
        return values
    unparsed = (values.is_null() & cells.is_not_null()).arg_true()
    decimal, thousands = MARKS[mark]
    stripped = _strip_symbols(cells.gather(unparsed))
    digits = stripped.str.replace_all(thousands, "", literal=True).str.replace(f"[{decimal}]", ".")
    invalid = ~stripped.str.contains(_number_pattern(mark))
    digits = digits.str.replace_all(" ", "", literal=True).set(invalid, None)
    typed = stripped.str.extract(f"^(.*){TYPED_NUMBER}$")
    return values.scatter(unparsed, digits.fill_null(typed).cast(pl.Float64, strict=False))


def is_missing_value(cells: pl.Series) -> pl.Series:
    return cells.str.strip_chars().str.to_lowercase().is_in(MISSING_VALUES + NULL_WORDS)


def _strip_symbols(cells: pl.Series) -> pl.Series:
    """Remove quotes and currency signs, and normalise minus signs and spaces: (5) gives -5."""
    return (
        cells.str.strip_chars()
        .str.replace_many(FULL_WIDTH)
        .str.replace_all(r"""^["']|"$|\s*(?:R\$|US\$|[$€])\s*""", "")
        .str.replace_all(r"[\s'\u{2019}]+", " ")
        .str.replace(r"^[−–-] ?", "-")
        .str.replace(r"^\((.*)\)$|^([^-]+)-$", "-${1}${2}")
    )


def _number_pattern(mark: DecimalMark) -> str:
    decimal, thousands = MARKS[mark]
    whole = rf"(?:[0-9]*|[1-9][0-9]{{0,2}}(?:[{thousands} ][0-9]{{3}})+)"
    return rf"^[+-]?{whole}(?:[{decimal}][0-9]*)?(?:[eE][+-]?[0-9]+)?$"
