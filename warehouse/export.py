"""Frames as files for spreadsheets, where a user's text must never become a formula."""

import polars as pl

FORMULA = r"^\s*[=+\-@]|^[\t\r]"
NUMBER = r"^[+-]?\d+([.,]\d+)?$"


def as_csv(frame: pl.DataFrame) -> bytes:
    """UTF-8. Text that a spreadsheet would evaluate gets a leading apostrophe."""
    names = pl.select(_inert(pl.lit(pl.Series(frame.columns, dtype=pl.String)))).to_series()
    safe = frame.with_columns(_inert(pl.col(pl.String)).name.keep())
    safe.columns = names.to_list()
    times = pl.col(pl.Datetime("us", "*")).dt.to_string("%Y-%m-%dT%H:%M:%S%.f%:z")
    return safe.with_columns(times).write_csv().encode()


def _inert(text: pl.Expr) -> pl.Expr:
    risky = text.str.contains(FORMULA) & ~text.str.contains(NUMBER)
    return pl.when(risky).then(text.str.replace("^", "'")).otherwise(text)
