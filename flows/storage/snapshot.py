"""Read the inputs of a fit or a study, as the lake held them at one moment."""

from collections.abc import Iterable
from dataclasses import dataclass

import polars as pl

from tailrace.errors import InputError, StudyError, did_you_mean
from tailrace.flows.storage.sources import system_tables
from tailrace.models.case.selection import Selection
from tailrace.warehouse.checksums import checked_bytes
from tailrace.warehouse.in_force.batches import SERIES_NAMES
from tailrace.warehouse.lake import Lake
from tailrace.warehouse.query import Reader
from tailrace.warehouse.schemas.official import OFFICIAL_RESULTS
from tailrace.warehouse.workspace import FORMAT, Workspace

MAX_LISTED = 8  # more names make an error message more complete, but harder to read


@dataclass(frozen=True)
class Snapshot:
    """A system's tables at the moment `as_of`, and the (table, batch) pairs behind them."""

    system: str
    tables: dict[str, pl.DataFrame]
    batches: list[tuple[str, str]]
    as_of: str
    data_format: int


def system_names(workspace: Workspace) -> list[str]:
    if not workspace.exists:
        return []
    with Reader(workspace) as reader:
        return sorted(reader.in_force.current_batches.filter(table_name="systems")["system"])


def choose_system(workspace: Workspace, name: str | None) -> str:
    """Return `name` if that system exists, or the only system if `name` is None."""
    known = system_names(workspace)
    if not known:
        raise StudyError(f"{workspace.root} has no system yet; ingest one first", ("system",))
    if name is None and len(known) > 1:
        raise InputError(f"system is missing; choose from {_join_names(known)}")
    if name is not None and name not in known:
        hint = did_you_mean(name, known) or f" There are {_join_names(known)}."
        raise StudyError(f"there is no system '{name}'.{hint}", ("system",))
    return name or known[0]


def load_snapshot(
    workspace: Workspace,
    system: str,
    selections: Iterable[Selection] = (),
    as_of: str | None = None,
    data_format: int = FORMAT,
) -> Snapshot:
    """Return a system's tables, its own series and the selected series, up to batch `as_of`.

    The official results are left out, so that they change neither a run nor its fingerprint.
    """
    own_series = (
        Selection("inflows", {"source": system}),
        Selection("releases", {"system": system}),
        Selection("demand", {"source": system}),
    )
    as_of = as_of or Lake(workspace).latest()
    with Reader(workspace, as_of, data_format) as reader:
        tables = system_tables(reader.in_force, system)
        del tables[OFFICIAL_RESULTS.name]
        current = reader.in_force.current_batches.filter(system=system)
        batches = {row for row in current["table_name", "batch"].rows() if row[0] in tables}
        for selection in (*own_series, *selections):
            rows = _selected_rows(reader, selection)
            batches.update((selection.table, batch) for batch in rows["batch"].unique())
            earlier = tables.get(selection.table, rows.clear())
            tables[selection.table] = pl.concat([earlier, rows]).unique(maintain_order=True)
    # A series comes from a copy, but a run can be repeated only if the batches behind it are sound.
    for table, batch in batches:
        if table in SERIES_NAMES:
            checked_bytes(workspace.lake / batch / f"{table}.parquet")
    return Snapshot(system, tables, sorted(batches), as_of, data_format)


def _selected_rows(reader: Reader, selection: Selection) -> pl.DataFrame:
    rows = reader.table(selection.table, selection.where)
    if rows.is_empty() and selection.key:
        names = f"concat_ws('/', {', '.join(selection.where)})"
        stored = reader.sql(f"SELECT DISTINCT {names} FROM {selection.table} ORDER BY 1")
        known, wanted = stored.to_series().to_list(), "/".join(selection.where.values())
        hint = did_you_mean(wanted, known) or (
            f" There are {_join_names(known)}." if known else " Ingest them first."
        )
        raise StudyError(f"there are no {selection.table} for '{wanted}'.{hint}", (selection.key,))
    return rows


def _join_names(names: list[str]) -> str:
    return ", ".join(names[:MAX_LISTED]) + (" and more" if len(names) > MAX_LISTED else "")
