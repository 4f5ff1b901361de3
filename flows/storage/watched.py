"""The folders that every refresh reads: which of their files have been touched since."""

import json
import os
import time
from collections.abc import Collection, Iterator
from importlib.metadata import version
from pathlib import Path

import polars as pl

from tailrace.flows.storage.disagreements import with_disagreements
from tailrace.flows.storage.options import default_options
from tailrace.flows.storage.sources import Ingested, ingest_path
from tailrace.flows.storage.versions import Version
from tailrace.transforms.readers.sources import NOTHING_TO_INGEST, Options, Skipped, discover
from tailrace.warehouse.checksums import checksum
from tailrace.warehouse.copies import read_json
from tailrace.warehouse.lake import Lake
from tailrace.warehouse.ledger import batch_ids, lake_key
from tailrace.warehouse.schemas.ledger import REJECTS

# Some file systems keep times in steps of two seconds. A file that is younger than that can still
# change without a new time, so it is read again at the next refresh.
SETTLING_NANOSECONDS = 2_000_000_000
# A batch is stored at most this long after its file was read. An older file need not be read to
# know that it is unchanged. A longer time reads more files needlessly.
MAX_INGEST_SECONDS = 600


def ingest_watched_folder(lake: Lake, folder: Path, options: Options) -> list[Ingested]:
    """Store what is new or changed in a folder. An empty folder is not an error."""
    workspace, began = lake.workspace, time.time_ns()
    name = checksum(workspace.portable_path(folder).encode(errors="replace"))
    record = workspace.private / "watched" / f"{name}.json"
    last, stamps, ids = read_json(record), _stamps(folder), batch_ids(workspace)
    settings = f"{folder} {options} {version('tailrace')}"
    is_same_lake = last.get("lake") == lake_key(workspace, ids[: last.get("count", 0)])
    if (
        is_same_lake
        and (last["stamps"], last["settings"]) == (stamps, settings)
        and last["is_settled"]
    ):
        no_rejects = REJECTS.empty()
        return [Ingested(**fields, rejects=no_rejects) for fields in last["outcomes"]]

    arrivals = _arrivals(last["stamps"] if is_same_lake else {}, stamps)
    outcomes = ingest_path(lake, folder, options, watched=True, arrivals=arrivals)
    outcomes = [o for o in outcomes if o.message != f"{folder}: {NOTHING_TO_INGEST}"]
    is_settled = all(outcome.status != "refused" for outcome in outcomes)
    is_settled &= all(stamp[-1] < began - SETTLING_NANOSECONDS for stamp in stamps.values())
    ids = batch_ids(workspace)
    facts = {"lake": lake_key(workspace, ids), "count": len(ids), "settings": settings}
    facts |= {
        "stamps": stamps,
        "is_settled": is_settled,
        "outcomes": [*map(_as_unchanged, outcomes)],
    }
    workspace.write(record, json.dumps(facts).encode())
    return with_disagreements(lake, outcomes)


def changed_in_inbox(lake: Lake, batches: Collection[str]) -> list[str]:
    """Return the files in the inbox that these batches came from, and that have since changed."""
    workspace, changed = lake.workspace, set[str]()
    is_in_inbox = pl.col("path").str.starts_with(f"{workspace.inbox.name}/")
    used = lake.ledger().filter(is_in_inbox, pl.col("batch").is_in(list(batches)))
    for text, stored_at in used.group_by("path").agg(pl.max("stored_at")).iter_rows():
        # The source may be in a zip, or be the tables in a deck's folder.
        source = workspace.root / text
        path = next(each for each in (source, *source.parents) if each.exists())
        touched = max((stamp[-1] for stamp in _stamps(path).values()), default=0) / 1e9
        is_there = path == source or path.is_file() or source.name == "*"
        if is_there and touched > stored_at.timestamp() - MAX_INGEST_SECONDS:
            changed.update(_edited_files(lake, path, text))
    return sorted(changed)


def _edited_files(lake: Lake, path: Path, source_path: str) -> Iterator[str]:
    """Yield the files of the source at `path` whose bytes are not those last ingested."""
    workspace, ledger = lake.workspace, lake.entries
    for found in discover(path, default_options(workspace)):
        if isinstance(found, Skipped):
            file = workspace.portable_path(Path(found.path))
            if found.refused and file in (source_path, *ledger.files["file"]):
                yield file
        elif (version := Version(lake, found)).origin.path == source_path:
            for file in version.changed_files():
                last = ledger.files.filter(file=file)["content"].last()
                if last != version.files[file].content:
                    yield file


def _stamps(folder: Path) -> dict[str, list[int]]:
    """Return each file's size, its time of modification, and when it last changed in any way."""
    stamps, seen = {}, set()
    for parent, folders, names in os.walk(folder, followlinks=True):
        if (real := os.path.realpath(parent)) in seen:
            folders.clear()
            continue
        seen.add(real)
        for path in (f"{parent}{os.sep}{name}" for name in names):
            stamps[path] = _stamp(path)
    return {str(folder): _stamp(str(folder))} if folder.is_file() else stamps


def _stamp(path: str) -> list[int]:
    try:
        facts = os.stat(path)  # noqa: PTH116
    except OSError:
        return [0, 0, 0]
    return [facts.st_size, facts.st_mtime_ns, max(facts.st_mtime_ns, facts.st_ctime_ns)]


def _arrivals(before: dict[str, list[int]], now: dict[str, list[int]]) -> set[str]:
    """Return the new paths, but not those of files that were only moved within the folder."""
    gone = {tuple(stamp[:2]) for path, stamp in before.items() if now.get(path) != stamp}
    return {path for path in now.keys() - before.keys() if tuple(now[path][:2]) not in gone}


def _as_unchanged(outcome: Ingested) -> dict[str, object]:
    """Return the fields of the outcome that the same source has at the next refresh."""
    if outcome.status == "skipped":
        return {"path": outcome.path, "status": outcome.status, "message": outcome.message}
    fields = {"path": outcome.path, "format": outcome.format, "system": outcome.system}
    return fields | {"status": "unchanged"}
