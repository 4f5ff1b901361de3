"""Frames as files for spreadsheets, where a user's text must never become a formula."""

from codecs import BOM_UTF8
from io import BytesIO
from pathlib import Path

import polars as pl

from tailrace.aliases import Tables
from tailrace.errors import InputError

ROWS_OF_A_SHEET = 2**20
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


def export_tables(tables: Tables, zone: str, destination: Path) -> list[Path]:
    """A workbook if `destination` ends in .xlsx, else a folder of CSV. Times are in `zone`."""
    local = pl.col(pl.Datetime("us", "*")).dt.convert_time_zone(zone)
    tables = {name: frame.with_columns(local) for name, frame in tables.items()}
    if destination.suffix.lower() == ".xlsx":
        files = {destination: _workbook(tables)}
    elif destination.suffix.lower() in (".csv", ".xls") or destination.is_file():
        raise InputError(f"{destination}: name a .xlsx file, or a folder for a CSV of each table")
    else:
        # Without the mark, Excel takes UTF-8 for the local code page.
        files = {destination / f"{n}.csv": BOM_UTF8 + as_csv(rows) for n, rows in tables.items()}
    for path, data in files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data)
    return list(files)


def _workbook(tables: Tables) -> bytes:
    import xlsxwriter

    data, options = BytesIO(), {"default_date_format": "yyyy-mm-dd hh:mm", "remove_timezone": True}
    with xlsxwriter.Workbook(data, options | {"nan_inf_to_errors": True}) as book:
        for name, frame in tables.items():
            if frame.height >= ROWS_OF_A_SHEET:
                raise InputError(f"{name} has more rows than a worksheet holds; export it as CSV")
            if "start" in frame.columns:
                # A cell has no zone, and when the clocks go back an hour comes twice.
                frame = frame.with_columns(start_utc=pl.col("start").dt.convert_time_zone("UTC"))
            sheet = book.add_worksheet(name[:31])
            # Left to itself, `write` makes formulas and links of text that looks like them.
            sheet.add_write_handler(str, type(sheet).write_string)
            sheet.write_row(0, 0, frame.columns, book.add_format({"bold": True}))
            for number, row in enumerate(frame.iter_rows(), 1):
                sheet.write_row(number, 0, row)
            sheet.freeze_panes(1, 0)
            sheet.set_column(0, frame.width - 1, 17)
    return data.getvalue()
