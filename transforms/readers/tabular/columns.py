"""Work on one column of cells."""

import polars as pl

CELL = pl.col("cell")
MANY_ROWS = 100_000
INVISIBLE = r"[\x00\u{ad}\u{200b}\u{2060}\u{feff}]"


def each(cells: pl.Series, value: pl.Expr) -> pl.Series:
    """`value`, an expression of `CELL`. A Series' own methods would use only one core."""
    query = cells.to_frame("cell").lazy().select(value.alias(cells.name))
    return query.collect(engine="streaming" if cells.len() > MANY_ROWS else "in-memory").to_series()


def tidy(cells: pl.Series) -> pl.Series:
    """Text that looks the same, made the same; null where nothing shows.

    A program that holds ids as numbers writes 33 as 33.0.
    """
    distinct = cells.unique().drop_nulls()
    plain = CELL.str.normalize("NFC").str.replace_all(INVISIBLE, "").str.replace_all(r"\s+", " ")
    plain = plain.str.strip_chars().str.replace(r"^([0-9]+)[.,]0$", "$1").replace("", None)
    tidied = each(distinct, plain)
    return cells if tidied.equals(distinct) else cells.replace(distinct, tidied)


def is_blank(cells: pl.Series) -> pl.Series:
    if cells.dtype != pl.String:
        return cells.is_null()
    return each(cells, (CELL.str.strip_chars() == "").fill_null(True))


def without_blank_rows(cells: pl.DataFrame) -> pl.DataFrame:
    """`cells` begins with the column `line`."""
    blank = cells
    for name in cells.columns[1:]:
        blank = blank.filter(is_blank(blank[name]))
        if blank.is_empty():
            return cells
    return cells.filter(~pl.col("line").is_in(blank["line"].implode()))
