"""Numbers as people write them: either decimal mark, thousands separators, a currency sign."""

from collections.abc import Sequence

import polars as pl

from tailrace.transforms.readers.base import DecimalMark
from tailrace.transforms.readers.tabular.columns import CELL, each

SAMPLE_ROWS = 2000
PLAIN_DECIMAL = r"^-?[0-9]+\.(?:[0-9]{1,2}|[0-9]{4,})$"
MARKS: dict[DecimalMark, tuple[str, str]] = {"point": (".", ","), "comma": (",", ".")}
NO_VALUE = (
    "",
    "-",
    "--",
    "–",
    "—",
    "na",
    "n/a",
    "n/d",
    "n/e",
    "#n/a",
    "#n/d",
    "null",
    "none",
    "\\n",
)


def decimal_mark(columns: Sequence[pl.Series]) -> DecimalMark | None:
    """The mark that most of the numbers prove. 1.234 and 1,234 prove nothing."""
    top = pl.concat([column.head(SAMPLE_ROWS) for column in columns])
    if not top.str.contains(",", literal=True).any() and top.str.contains(PLAIN_DECIMAL).any():
        return "point"
    for sample in ([column.head(SAMPLE_ROWS) for column in columns], columns):
        bare = _bare(_marked(pl.concat(sample)))
        point, comma = (bare.str.contains(_grammar(mark)) for mark in MARKS)
        lead = int((point & ~comma).sum()) - int((comma & ~point).sum())
        if lead:
            return "point" if lead > 0 else "comma"
    return None


def is_ambiguous(cells: pl.Series, implied: DecimalMark | None) -> pl.Series:
    """Where a mark may be decimal or may group thousands, and the kind of file does not say."""
    marks = "," if implied == "point" else ".,"
    return cells.str.contains(rf"^[^\d.,]*[1-9]\d{{0,2}}[{marks}]\d{{3}}[^\d.,]*$")


def to_numbers(cells: pl.Series, mark: DecimalMark) -> pl.Series:
    """Null where a cell is not a number."""
    plain = CELL
    if mark == "comma":
        # A point must not pass for a decimal mark here.
        plain = CELL.str.replace(".", "?", literal=True).str.replace(",", ".", literal=True)
    values = each(cells, plain.cast(pl.Float64, strict=False))
    if values.null_count() == cells.null_count():
        return values
    rest = (values.is_null() & cells.is_not_null()).arg_true()
    decimal, thousands = MARKS[mark]
    bare = _bare(cells.gather(rest))
    digits = bare.str.replace_all(thousands, "", literal=True).str.replace(f"[{decimal}]", ".")
    digits = digits.str.replace_all(" ", "", literal=True).set(
        ~bare.str.contains(_grammar(mark)), None
    )
    return values.scatter(rest, digits.cast(pl.Float64, strict=False))


def means_no_value(cells: pl.Series) -> pl.Series:
    return cells.str.strip_chars().str.to_lowercase().is_in(NO_VALUE)


def _marked(cells: pl.Series) -> pl.Series:
    return cells.filter(cells.str.contains("[.,]"))


def _bare(cells: pl.Series) -> pl.Series:
    """Without quotes and currency signs, with a plain minus and plain spaces between groups."""
    return (
        cells.str.strip_chars()
        .str.replace_all(r"""^["']|"$|\s*(?:R\$|US\$|[$€])\s*""", "")
        .str.replace_all(r"[\s'\u{2019}]+", " ")
        .str.replace(r"^[−–-] ?", "-")
        .str.replace(r"^\((.*)\)$|^([^-]+)-$", "-${1}${2}")
    )


def _grammar(mark: DecimalMark) -> str:
    decimal, thousands = MARKS[mark]
    whole = rf"(?:[0-9]*|[1-9][0-9]{{0,2}}(?:[{thousands} ][0-9]{{3}})+)"
    return rf"^[+-]?{whole}(?:[{decimal}][0-9]*)?(?:[eE][+-]?[0-9]+)?$"
