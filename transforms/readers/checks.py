"""Validate a source's rows, and decide between rejecting some and refusing all."""

from collections import defaultdict
from collections.abc import Iterable

import polars as pl

from tailrace.errors import InputError
from tailrace.transforms.readers.base import Checked, Parsed
from tailrace.warehouse.schemas import OF_A_SYSTEM, TABLES
from tailrace.warehouse.schemas.ledger import REJECTS
from tailrace.warehouse.schemas.operation import OPERATION_TABLES
from tailrace.warehouse.schemas.power import POWER_TABLES
from tailrace.warehouse.schemas.validation import PROVENANCE, describe, validate

# An empty table of these clears the stored one.
MAY_BE_EMPTY = {"maintenance", "limits", "tailrace_curves", "contracts"}
MAY_BE_EMPTY |= {table.name for table in (*OPERATION_TABLES, *POWER_TABLES)}


def check(path: str, parts: Iterable[Parsed]) -> Checked:
    """`parts` are the source's files or worksheets. Each is judged alone, and then all together."""
    frames: defaultdict[str, list[pl.DataFrame]] = defaultdict(list)
    rejects = [REJECTS.empty()]
    for checked in map(_check_part, parts):
        rejects.append(checked.rejects)
        for name, frame in checked.tables.items():
            frames[name].append(frame)

    tables = {name: pl.concat(pieces) for name, pieces in frames.items()}
    for name in (name for name, pieces in frames.items() if len(pieces) > 1):
        together = _check_part(Parsed({name: tables[name]}))
        tables |= together.tables
        rejects.append(together.rejects)
    if "plants" in tables and tables["plants"].is_empty():
        raise InputError(f"{path}: the table of plants has no rows")
    if not any(frame.height or name in MAY_BE_EMPTY for name, frame in tables.items()):
        raise InputError(f"{path}: there is a header but no values")
    return Checked(tables, pl.concat(rejects).sort(PROVENANCE, maintain_order=True))


def _check_part(parsed: Parsed) -> Checked:
    if parsed.rejects.height and parsed.tables.keys() <= OF_A_SYSTEM:
        raise InputError(describe(parsed.rejects))
    tables, faults = {}, [parsed.rejects]
    for name, frame in parsed.tables.items():
        tables[name], rejects = validate(TABLES[name], frame)
        if rejects.height and name in OF_A_SYSTEM:
            raise InputError(describe(rejects))
        faults.append(rejects)
    rejects = pl.concat(faults)
    if rejects.height > sum(frame.height for frame in tables.values()):
        raise InputError(f"{describe(rejects)}; most rows are bad, so none is loaded")
    return Checked(tables, rejects)
