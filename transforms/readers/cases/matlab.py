"""Parse the matrices that a MATPOWER case file assigns, without running its code."""

import re

from tailrace.errors import InputError
from tailrace.transforms.readers.base import File
from tailrace.transforms.readers.cepel.records import Record
from tailrace.transforms.readers.encoding import decode

ASSIGNMENT = re.compile(r"\s*\w+\.(\w+)\s*=\s*(\[?)(.*)")
MATRIX_EDIT = re.compile(r"\s*\w+\.(bus|gen|branch|gencost|dcline)\s*\(.*\)\s*=[^=]")


def matrices(file: File) -> dict[str, list[Record]]:
    """Return the rows of each `mpc.NAME = [...]` by name. A plain value is a matrix of one row."""
    found: dict[str, list[Record]] = {}
    current, continued, commented = None, "", False
    for line, text in enumerate(decode(file).split("\n"), start=1):
        if text.strip() in ("%{", "%}"):
            commented = text.strip() == "%{"
        code, dots, _ = ("" if commented else text.partition("%")[0]).partition("...")
        code, continued = ("", f"{continued} {code}") if dots else (f"{continued} {code}", "")
        if current is None:
            if edit := MATRIX_EDIT.match(code):
                raise Record(file.path, line, code).error(
                    f"this code changes {edit[1]}, but code is not run; "
                    "save the case with MATPOWER's savecase"
                )
            if not (assigned := ASSIGNMENT.match(code)):
                continue
            current, code = assigned[1], assigned[3] + ("" if assigned[2] else "]")
            found[current] = []
        cells, closed, _ = code.replace(",", " ").partition("]")
        found[current] += [Record(file.path, line, row) for row in cells.split(";") if row.strip()]
        if closed:
            current = None
    if current:
        raise InputError(f"{file.path}: the matrix {current} never ends; the file may be cut short")
    for name in found.keys() & {"bus", "gen", "branch", "dcline"}:
        widths = [len(row.content.split()) for row in found[name]]
        for row, width in zip(found[name], widths, strict=True):
            if width != widths[0]:
                raise row.error(f"this row of {name} has {width} values; row 1 has {widths[0]}")
    return found


def cell(row: Record, column: int, what: str) -> float:
    """Return the number in a column. Columns count from 1, as in MATPOWER's manual."""
    return row.to_number(row.word(column - 1), f"{what} (column {column})")
