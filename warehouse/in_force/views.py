"""The copies of the data in force, which the views read."""

import json

from tailrace.warehouse.checksums import DamagedFileError
from tailrace.warehouse.copies import Copy, read_json
from tailrace.warehouse.in_force.batches import current_batches, series_parts
from tailrace.warehouse.in_force.series import is_copied, write_copy
from tailrace.warehouse.ledger import Ledger, batch_ids, copy_ledger, lake_key, read_ledger
from tailrace.warehouse.notices import warn_once
from tailrace.warehouse.schemas.series import SERIES_TABLES
from tailrace.warehouse.workspace import Workspace

CURRENT_BATCHES = "current_batches"
COPIED = (CURRENT_BATCHES, *(table.name for table in SERIES_TABLES))


def ensure_in_force(
    workspace: Workspace, ledger: Ledger | None = None, force: bool = False
) -> None:
    """Bring the copies up to date. A failure only warns, since a study does not depend on them."""
    marker = Copy(workspace, "complete").path.with_suffix(".json")

    def state() -> dict[str, object]:
        paths = (Copy(workspace, name).path for name in COPIED)
        sizes = [path.stat().st_size if path.exists() else None for path in paths]
        return {"lake": lake_key(workspace, batch_ids(workspace)), "sizes": sizes}

    if not force and read_json(marker) == state():
        return
    with workspace.write_lock():
        if ledger is None or [ledger.last] != batch_ids(workspace)[-1:]:
            ledger = read_ledger(workspace)
        try:
            marker.unlink(missing_ok=True)
            if _write_copies(workspace, ledger):
                workspace.write(marker, json.dumps(state()).encode())
        except OSError as error:
            warn_once(f"The views are out of date until the next command: {error.strerror}.")


def _write_copies(workspace: Workspace, ledger: Ledger) -> bool:
    """Write the copies that are out of date or damaged, and return whether all are now right."""
    copy_ledger(workspace, ledger)
    Copy(workspace, CURRENT_BATCHES).write(current_batches(ledger))
    parts, is_complete = series_parts(ledger), True
    for table in SERIES_TABLES:
        if is_copied(workspace, table, own := parts.filter(table_name=table.name)):
            continue
        try:
            write_copy(workspace, table, own)
        except DamagedFileError as error:
            warn_once(f"The view {table.name} is out of date: {error}")
            is_complete = False
    return is_complete
