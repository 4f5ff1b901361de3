"""Validate a source's rows, and either reject the bad rows or refuse the whole source."""

from collections import defaultdict
from collections.abc import Iterable

import polars as pl

from tailrace.errors import InputError
from tailrace.transforms.readers.base import Parsed
from tailrace.warehouse.schemas import SYSTEM_TABLE_NAMES, TABLES
from tailrace.warehouse.schemas.ledger import REJECTS
from tailrace.warehouse.schemas.operation import OPERATION_TABLES
from tailrace.warehouse.schemas.power import POWER_TABLES
from tailrace.warehouse.schemas.validation import PROVENANCE, describe_rejects, validate

# These tables may have no rows. Ingesting an empty one clears the stored table.
MAY_BE_EMPTY = {"maintenance", "limits", "level_volume", "tailrace_curves", "contracts"}
MAY_BE_EMPTY |= {table.name for table in (*OPERATION_TABLES, *POWER_TABLES)}


def validate_source(path: str, parts: Iterable[Parsed]) -> Parsed:
    """Validate each of a source's files or worksheets, and then all of them together."""
    frames: defaultdict[str, list[pl.DataFrame]] = defaultdict(list)
    rejects = [REJECTS.empty()]
    warnings: list[str] = []
    for validated in map(_validate_part, parts):
        warnings += validated.warnings
        rejects.append(validated.rejects)
        for name, frame in validated.tables.items():
            frames[name].append(frame)

    tables = {name: pl.concat(pieces) for name, pieces in frames.items()}
    for name in (name for name, pieces in frames.items() if len(pieces) > 1):
        together = _validate_part(Parsed({name: tables[name]}))
        tables |= together.tables
        rejects.append(together.rejects)
    if "plants" in tables and tables["plants"].is_empty():
        raise InputError(f"{path}: the table of plants has no rows")
    if not any(frame.height or name in MAY_BE_EMPTY for name, frame in tables.items()):
        raise InputError(f"{path}: there is a header but no values")
    return Parsed(tables, pl.concat(rejects).sort(PROVENANCE, maintain_order=True), tuple(warnings))


def _validate_part(parsed: Parsed) -> Parsed:
    """Reject the bad rows of a series. Raise if most are bad, or if any row of a system is."""
    if parsed.rejects.height and parsed.tables.keys() <= SYSTEM_TABLE_NAMES:
        raise InputError(describe_rejects(parsed.rejects))
    tables, all_rejects = {}, [parsed.rejects]
    for name, frame in parsed.tables.items():
        tables[name], rejects = validate(TABLES[name], frame)
        if rejects.height and name in SYSTEM_TABLE_NAMES:
            raise InputError(describe_rejects(rejects))
        all_rejects.append(rejects)
    rejects = pl.concat(all_rejects)
    if rejects.height > sum(frame.height for frame in tables.values()):
        raise InputError(f"{describe_rejects(rejects)}; most rows are bad, so none is loaded")
    return Parsed(tables, rejects, parsed.warnings)
