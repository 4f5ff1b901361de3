"""Export of frames as CSV or XLSX, in which a user's text never becomes a spreadsheet formula."""

from codecs import BOM_UTF8
from io import BytesIO
from pathlib import Path

import polars as pl

from tailrace.aliases import Tables
from tailrace.errors import InputError

# The XLSX format allows this many rows in a worksheet.
MAX_SHEET_ROWS = 2**20
FORMULA = r"^\s*[=+\-@]|^[\t\r]"
NUMBER = r"^[+-]?\d+([.,]\d+)?$"


def as_csv(frame: pl.DataFrame) -> bytes:
    """Return the frame as UTF-8 CSV. Text that looks like a formula gets a leading apostrophe."""
    names = pl.lit(pl.Series(frame.columns, dtype=pl.String))
    safe = frame.with_columns(_escape_formula(pl.col(pl.String)).name.keep())
    safe.columns = pl.select(_escape_formula(names)).to_series().to_list()
    times = pl.col(pl.Datetime("us", "*")).dt.to_string("%Y-%m-%dT%H:%M:%S%.f%:z")
    return safe.with_columns(times).write_csv().encode()


def _escape_formula(text: pl.Expr) -> pl.Expr:
    is_formula = text.str.contains(FORMULA) & ~text.str.contains(NUMBER)
    return pl.when(is_formula).then(text.str.replace("^", "'")).otherwise(text)


def export_tables(tables: Tables, zone: str, destination: Path) -> list[Path]:
    """Write an .xlsx workbook or a folder of CSV, with times in `zone`. Return the paths."""
    local = pl.col(pl.Datetime("us", "*")).dt.convert_time_zone(zone)
    tables = {name: frame.with_columns(local) for name, frame in tables.items()}
    if destination.suffix.lower() == ".xlsx":
        files = {destination: _workbook(tables)}
    elif destination.suffix.lower() in (".csv", ".xls") or destination.is_file():
        raise InputError(f"{destination}: name a .xlsx file, or a folder for a CSV of each table")
    else:
        # Without a byte order mark, Excel reads UTF-8 as the local code page.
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
            if frame.height >= MAX_SHEET_ROWS:
                raise InputError(f"{name} has more rows than a worksheet holds; export it as CSV")
            if "start" in frame.columns:
                # A cell has no time zone, and a local hour repeats when the clocks go back.
                frame = frame.with_columns(start_utc=pl.col("start").dt.convert_time_zone("UTC"))
            sheet = book.add_worksheet(name[:31])
            # By default, `write` turns text that looks like a formula or a link into one.
            sheet.add_write_handler(str, type(sheet).write_string)
            sheet.write_row(0, 0, frame.columns, book.add_format({"bold": True}))
            for number, row in enumerate(frame.iter_rows(), 1):
                sheet.write_row(number, 0, row)
            sheet.freeze_panes(1, 0)
            sheet.set_column(0, frame.width - 1, 17)
    return data.getvalue()
