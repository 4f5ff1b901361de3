"""Find the possible headers in a file of any kind: delimited text, XLSX or Parquet."""

from tailrace.errors import InputError
from tailrace.transforms.readers.base import File
from tailrace.transforms.readers.tabular.delimited import text_headers
from tailrace.transforms.readers.tabular.header import Header
from tailrace.transforms.readers.tabular.parquet import parquet_header
from tailrace.transforms.readers.tabular.workbook import worksheet_headers


def candidate_headers(file: File) -> dict[str, list[Header]]:
    """Return the rows that may be a header, by the path of the file or of each worksheet."""
    if file.data.startswith(b"PAR1"):
        return {file.path: [parquet_header(file)]}
    if file.data.startswith(b"PK\x03\x04"):
        return worksheet_headers(file)
    if file.data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{file.path}: save this old or locked workbook as XLSX with no password")
    return {file.path: list(text_headers(file))}
