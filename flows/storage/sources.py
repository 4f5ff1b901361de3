"""Read, validate and store source files. Each source is stored whole or refused whole."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Literal

import polars as pl

from tailrace.aliases import Tables
from tailrace.errors import InputError
from tailrace.flows.storage.input_warnings import ingest_warnings
from tailrace.flows.storage.options import default_options
from tailrace.flows.storage.plant_names import is_own_tables, with_plant_ids
from tailrace.flows.storage.unused_rows import has_unknown_plants, refuse_tables_of_another_system
from tailrace.flows.storage.versions import Version, dropped_rows_warnings
from tailrace.transforms.curves.notes import curve_notes
from tailrace.transforms.curves.plants import PLANT_TABLES, build_plants
from tailrace.transforms.readers.base import empty_table
from tailrace.transforms.readers.cepel.dessem import keep_stored_unit_buses
from tailrace.transforms.readers.consistency import check_consistency
from tailrace.transforms.readers.sources import Options, Source, discover
from tailrace.warehouse.checksums import DamagedFileError, checksum
from tailrace.warehouse.in_force.data import InForce
from tailrace.warehouse.lake import Lake, Origin
from tailrace.warehouse.repair import repair
from tailrace.warehouse.schemas import SYSTEM_TABLE_NAMES
from tailrace.warehouse.schemas.ledger import REJECTS
from tailrace.warehouse.schemas.system import SYSTEM_TABLES, SYSTEMS
from tailrace.warehouse.schemas.validation import describe_rejects


@dataclass(frozen=True)
class Ingested:
    """The outcome for one source. `message` says why it was refused or why rows were rejected.

    `batch` holds its rows. `warnings` are about guesses, the data in force, units and curves.
    """

    path: str
    status: Literal["stored", "unchanged", "skipped", "refused"]
    format: str | None = None
    system: str | None = None
    rows: Mapping[str, int] = field(default_factory=dict)
    rejected: int = 0
    message: str | None = None
    rejects: pl.DataFrame = field(default_factory=REJECTS.empty, repr=False, compare=False)
    warnings: tuple[str, ...] = ()
    batch: str | None = None


def ingest_path(
    lake: Lake, path: Path, options: Options, watched: bool = False, arrivals: Collection[str] = ()
) -> list[Ingested]:
    """Ingest each source at `path`.

    A `watched` path is one that Tailrace reads again by itself. The user has not given its files
    again, so only those that are new or changed are stored. One with bytes that were seen before
    is new only if it is among the `arrivals`.
    """
    usual = replace(options, system=None) == default_options(lake.workspace)
    outcomes = []
    with lake.grouping():
        for found in discover(path, options):
            if isinstance(found, Source):
                version = Version(lake, with_plant_ids(found), has_usual_options=watched or usual)
                is_given = not watched or version.is_new_in(path, arrivals)
                outcomes.append(_ingest_source(version, is_given, bool(options.system)))
                continue
            status: Literal["refused", "skipped"] = "refused" if found.refused else "skipped"
            outcomes.append(Ingested(found.path, status, message=f"{found.path}: {found.reason}"))
    return outcomes


def _ingest_source(version: Version, is_given: bool, has_named_system: bool) -> Ingested:
    """Store a source that the user `is_given`, or else only what has changed in it."""
    lake, source = version.lake, version.source
    unchanged = Ingested(source.path, "unchanged", source.format, source.system)
    twin = _reusable_batch(version) if is_given else None
    if twin and not version.is_copy_of(twin):
        return replace(unchanged, batch=twin)
    if not (is_given or version.has_changed()):
        return unchanged
    try:
        checked = source.read(partial(_stored_table, lake, source.system))
        if source.system and not lake.workspace.exists:
            check_consistency(checked.tables)  # so that a refused source creates no workspace
        with lake.workspace.write_lock():
            named = {SYSTEMS.name: _system_row(version.origin)} | checked.tables
            repairs = tuple(repair(lake, version.origin, named | {REJECTS.name: checked.rejects}))
            batch = _reusable_batch(version) if is_given else None
            if batch and not version.is_copy_of(batch):
                status: Literal["stored", "unchanged"] = "stored" if repairs else "unchanged"
                return replace(unchanged, status=status, warnings=repairs, batch=batch)
            if not (is_given or version.has_changed()):
                return replace(unchanged, warnings=repairs)
            if source.system and is_own_tables(source) and not has_named_system:
                refuse_tables_of_another_system(
                    lake.in_force(), source.path, source.system, checked.tables
                )
            outcome = _store(version, checked.tables, checked.rejects, is_given)
    except (InputError, DamagedFileError) as error:
        return replace(unchanged, status="refused", message=str(error))
    if twin:
        return replace(unchanged, batch=outcome.batch)
    return replace(outcome, warnings=(*repairs, *checked.warnings, *outcome.warnings))


def _reusable_batch(version: Version) -> str | None:
    """Return the batch that holds this source, unless its plants' names must be read again."""
    source, batch = version.source, version.batch_in_force()
    if batch and source.system and is_own_tables(source):
        return None if has_unknown_plants(version.lake.in_force(), source.system, batch) else batch
    return batch


def _store(version: Version, read: Tables, rejects: pl.DataFrame, is_given: bool) -> Ingested:
    lake, source, origin = version.lake, version.source, version.origin
    new = read if is_given else version.changed_rows(read)
    if any(name not in new or new[name].height < rows.height for name, rows in read.items()):
        # This batch is not the whole source, so the user can still give that again.
        origin = replace(origin, digest=checksum(f"changes of {origin.digest}".encode()))
    before = lake.in_force()
    tables, system = _tables_to_store(before, origin, new, read.keys())
    files = version.batch_files(new)
    # The same rows that are stored again, now under their plants' ids, are not dropped.
    is_reread = is_given and version.batch_in_force() is not None
    batch = lake.add(origin, {**tables, REJECTS.name: rejects}, files)
    has_curves = tables.keys() & {"plants", *PLANT_TABLES}
    return Ingested(
        source.path,
        "stored",
        source.format,
        source.system,
        rows={name: frame.height for name, frame in new.items() if frame.height},
        rejected=rejects.height,
        message=describe_rejects(rejects) if rejects.height else None,
        rejects=rejects,
        warnings=(
            *(() if is_reread else dropped_rows_warnings(before, lake.in_force(), files, new)),
            *ingest_warnings(before, lake.in_force(), source, system, new),
            *(_curve_warnings(system) if has_curves else ()),
        ),
        batch=batch,
    )


def refusal_messages(outcomes: Iterable[Ingested]) -> str | None:
    """Return the messages of the refused sources, one on each line, or None if there are none."""
    return "\n".join(o.message or "" for o in outcomes if o.status == "refused") or None


def system_tables(in_force: InForce, system: str) -> dict[str, pl.DataFrame]:
    return {table.name: in_force.table(table.name, {"system": system}) for table in SYSTEM_TABLES}


def _stored_table(lake: Lake, system: str | None, table: str) -> pl.DataFrame:
    """Return a stored table for a reader. A damaged one is empty, so that it can be repaired."""
    where = {"system" if table in SYSTEM_TABLE_NAMES else "source": system or ""}
    try:
        return lake.in_force().table(table, where) if system else empty_table(table)
    except DamagedFileError:
        return empty_table(table)


def _curve_warnings(system: Tables) -> tuple[str, ...]:
    """Return the warnings about a system's curves, or why no study could yet use them."""
    if "plants" not in system:
        return ()
    try:
        return tuple(curve_notes(build_plants(system).values()))
    except InputError as error:  # A table that is ingested later may correct this.
        return (str(error),)


def _system_row(origin: Origin) -> pl.DataFrame:
    return SYSTEMS.from_rows([{"system": origin.system, "format": origin.format}])


def _tables_to_store(
    in_force: InForce, origin: Origin, new: Tables, in_source: Collection[str]
) -> tuple[Tables, Tables]:
    """Return the tables to store, and all those of their system, whose links are checked."""
    tables = dict(new)
    if not origin.system:
        return tables, {}
    stored: dict[str, pl.DataFrame] = {}
    if not origin.whole_system:
        stored = system_tables(in_force, origin.system)
        current = in_force.current_batches.filter(system=origin.system)
        # If a table's file was deleted from this folder, the table is emptied.
        earlier = in_force.ledger.batches.filter(path=origin.path)
        names = earlier.join(current, ["table_name", "batch"])["table_name"]
        for name in SYSTEM_TABLE_NAMES.intersection(names) - {SYSTEMS.name, *in_source}:
            tables[name] = stored[name].clear()
        if stored[SYSTEMS.name].is_empty():
            tables.setdefault(SYSTEMS.name, _system_row(origin))
        if "unit_limits" in tables:
            tables["unit_limits"] = keep_stored_unit_buses(tables["unit_limits"], stored)
    check_consistency(stored | tables)
    return tables, stored | tables
