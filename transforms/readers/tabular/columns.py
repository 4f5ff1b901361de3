"""Operations on columns of cells."""

import polars as pl

CELL = pl.col("cell")
MIN_STREAMING_ROWS = 100_000  # The streaming engine uses all cores, but is slower to start.
INVISIBLE = r"[\x00\u{ad}\u{200b}\u{2060}\u{feff}]"
FULL_WIDTH = {chr(code + 0xFEE0): chr(code) for code in range(ord("!"), ord("~") + 1)}
# This invisible character follows a spreadsheet's number in a column that also has text. The
# point in such a number is a decimal point, whatever the text around it uses.
TYPED_NUMBER = "\u2060"


def map_cells(cells: pl.Series, value: pl.Expr) -> pl.Series:
    """Return `value`, an expression of `CELL`, for each cell. A query can use all cores."""
    query = cells.to_frame("cell").lazy().select(value.alias(cells.name))
    is_large = cells.len() > MIN_STREAMING_ROWS
    return query.collect(engine="streaming" if is_large else "in-memory").to_series()


def normalise_text(cells: pl.Series) -> tuple[pl.Series, pl.Series]:
    """Return the cells with plain characters, null if blank, and also their distinct values.

    '33.0' becomes '33', because some programs write numeric ids that way.
    """
    distinct = cells.unique().drop_nulls()
    clean = CELL.str.normalize("NFC").str.replace_all(INVISIBLE, "").str.replace_many(FULL_WIDTH)
    clean = clean.str.replace_all(r"\s+", " ").str.strip_chars()
    cleaned = map_cells(distinct, clean.str.replace(r"^([0-9]+)[.,]0$", "$1").replace("", None))
    if cleaned.equals(distinct):
        return cells, distinct
    return cells.replace(distinct, cleaned), cleaned.drop_nulls().unique()


def is_blank(cells: pl.Series) -> pl.Series:
    if cells.dtype != pl.String:
        return cells.is_null()
    return map_cells(cells, (CELL.str.strip_chars() == "").fill_null(True))


def without_blank_rows(cells: pl.DataFrame) -> pl.DataFrame:
    """Drop the rows whose cells are all blank. The first column, `line`, does not count."""
    blank = cells
    for name in cells.columns[1:]:
        blank = blank.filter(is_blank(blank[name]))
        if blank.is_empty():
            return cells
    return cells.filter(~pl.col("line").is_in(blank["line"].implode()))
