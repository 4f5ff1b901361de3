"""Work on one column of cells."""

import polars as pl

CELL = pl.col("cell")
MANY_ROWS = 100_000


def each(cells: pl.Series, value: pl.Expr) -> pl.Series:
    """`value`, an expression of `CELL`. A Series' own methods would use only one core."""
    query = cells.to_frame("cell").lazy().select(value.alias(cells.name))
    return query.collect(engine="streaming" if cells.len() > MANY_ROWS else "in-memory").to_series()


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
