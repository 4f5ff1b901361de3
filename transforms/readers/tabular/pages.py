"""The tables that a file may hold, whichever of the three kinds of file it is."""

from tailrace.errors import InputError
from tailrace.transforms.readers.base import File
from tailrace.transforms.readers.tabular.delimited import text_headers
from tailrace.transforms.readers.tabular.header import Header
from tailrace.transforms.readers.tabular.parquet import parquet_header
from tailrace.transforms.readers.tabular.workbook import worksheets


def pages(file: File) -> dict[str, list[Header]]:
    """The rows that may be a header, for the file or for each of its worksheets."""
    if file.data.startswith(b"PAR1"):
        return {file.path: [parquet_header(file)]}
    if file.data.startswith(b"PK\x03\x04"):
        return dict(worksheets(file))
    if file.data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{file.path}: save this old or locked workbook as XLSX with no password")
    return {file.path: list(text_headers(file))}
