"""How a source's files differ from the versions that were ingested before."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import polars as pl

from tailrace.aliases import Tables
from tailrace.transforms.readers.sources import Source, SourceFile
from tailrace.warehouse.checksums import DamagedFileError
from tailrace.warehouse.in_force.batches import SERIES_NAMES
from tailrace.warehouse.in_force.data import InForce
from tailrace.warehouse.in_force.overlay import covering, series_key
from tailrace.warehouse.in_force.series import laid_over, read_parts
from tailrace.warehouse.lake import Lake, Origin
from tailrace.warehouse.schemas import TABLES
from tailrace.warehouse.schemas.ledger import BATCH_FILES


@dataclass(frozen=True, eq=False)
class Version:
    """A source as it is now.

    Unless it `has_usual_options`, the user has chosen them for it. A refresh then leaves it alone.
    """

    lake: Lake
    source: Source
    has_usual_options: bool = True

    @cached_property
    def origin(self) -> Origin:
        source, path = self.source, self.lake.workspace.portable_path(Path(self.source.path))
        return Origin(source.format, path, source.digest, source.system, source.whole_system)

    @cached_property
    def files(self) -> dict[str, SourceFile]:
        """The source's files, by the path that the ledger gives them."""
        return {self.lake.workspace.portable_path(Path(f.path)): f for f in self.source.files}

    def batch_in_force(self) -> str | None:
        """Return the batch that holds this source, if giving it again would change nothing."""
        if (batch := self.lake.batch_in_force(self.origin)) is None:
            return None
        # The same bytes may have come from another path, while this path has other rows in force.
        parts = self._of_this_system(self.lake.in_force().series_parts)
        own = parts.filter("own", pl.col("file").is_in(list(self.files)))
        return batch if (own["batch"] == batch).all() else None

    def is_copy_of(self, batch: str) -> bool:
        """Return whether a batch holds this source's own series only under other paths.

        A copy is stored too, or its rows would end with a new version of the original.
        """
        parts = self.lake.in_force().series_parts.filter("own", "has_file", batch=batch)
        return not (self.source.whole_system or parts["file"].is_in(list(self.files)).all())

    def is_new_in(self, folder: Path, arrivals: Collection[str]) -> bool:
        """Return whether the user has just put all its files into a watched folder."""
        if any(file.path not in arrivals for file in self.source.files) or self._last_versions():
            return False
        workspace, ledger = self.lake.workspace, self.lake.entries
        twins = ledger.batches.filter(digest=self.origin.digest)["batch"]
        if not twins.is_in(ledger.files["batch"].implode()).all():  # They are of format 1.
            return False
        contents = [file.content for file in self.source.files]
        seen = ledger.files.filter(pl.col("content").is_in(contents))["file"]
        paths = (workspace.root / file for file in seen)
        return not any(p.is_relative_to(folder.resolve()) and not p.exists() for p in paths)

    def has_changed(self) -> bool:
        """Return whether a file is new, changed or gone since the source was last ingested."""
        return bool(self.changed_files() or self._tables_of_deleted_files())

    def changed_files(self) -> list[str]:
        """Return the files that are new, or have other bytes or options than they last had."""
        last = self._last_versions()
        changed = [
            path
            for path, file in self.files.items()
            if last.get(path) not in ((file.content, file.options), (file.content, None))
        ]
        if not changed or any(path in last for path in changed):
            return changed
        # The source may have been moved or copied, or stored in format 1, which recorded no files.
        batches = self._of_this_system(self.lake.ledger())
        latest = batches["batch"].filter(batches["path"] == self.origin.path).max() or ""
        is_known = self.origin.digest in batches["digest"].filter(batches["batch"] >= latest)
        seen = self.lake.entries.files.filter(pl.col("batch") > latest)
        is_moved = not latest and all(
            seen.filter(content=file.content, options=file.options).height
            for file in self.files.values()
        )
        return [] if is_known or is_moved else changed

    def changed_rows(self, tables: Tables) -> dict[str, pl.DataFrame]:
        """Return what a refresh stores: a changed file's series, and its system's tables."""
        changed, shortened, new = self.changed_files(), self._tables_of_deleted_files(), {}
        for name, rows in tables.items():
            is_changed = self._file_of(rows).is_in(changed)
            if name in SERIES_NAMES and is_changed.any():
                new[name] = self._without_corrected(name, rows.filter(is_changed))
            elif (name not in SERIES_NAMES and (is_changed.any() or name in shortened)) or (
                rows.is_empty() and changed and name not in self._tables_of_others(changed)
            ):
                new[name] = rows
        return new

    def batch_files(self, tables: Tables) -> pl.DataFrame:
        """Return the rows of `batch_files` for a batch with these tables."""
        parts = []
        for name, rows in tables.items():
            first = 0
            for count, path in self._file_of(rows).rle().struct.unnest().iter_rows():
                parts.append(
                    {"file": path, "table_name": name, "first_row": first, "row_count": count}
                )
                first += count
        # A file with no rows is recorded too. Which empty table it holds is not known, nor needed.
        blank = next((name for name, rows in tables.items() if rows.is_empty()), "rejects")
        for path in sorted({*self.changed_files()} - {part["file"] for part in parts}):
            parts.append({"file": path, "table_name": blank, "first_row": 0, "row_count": 0})
        for part in parts:
            file = self.files[part["file"]]
            options = file.options if self.has_usual_options else None
            part |= {"own": file.own, "content": file.content, "options": options}
        return BATCH_FILES.from_rows(parts)

    def _file_of(self, rows: pl.DataFrame) -> pl.Series:
        """Return each row's file. A row's own `file` may go on with the name of a worksheet."""
        if len(self.files) == 1:
            return pl.repeat(next(iter(self.files)), rows.height, eager=True)
        longest_first = sorted(self.files, key=lambda path: -len(self.files[path].path))
        paths = {
            where: next(p for p in longest_first if where.startswith(self.files[p].path))
            for where in rows["file"].unique()
        }
        return rows["file"].replace(paths)

    def _of_this_system(self, rows: pl.DataFrame) -> pl.DataFrame:
        return rows.filter(pl.col("system").eq_missing(self.origin.system))

    def _records(self) -> pl.DataFrame:
        """Return this system's rows of `batch_files` for these files, withdrawn or not."""
        ledger = self.lake.entries
        records = ledger.files.filter(pl.col("file").is_in(list(self.files)))
        batches = self._of_this_system(ledger.batches)["batch"].implode()
        return records.filter(pl.col("batch").is_in(batches))

    def _last_versions(self) -> dict[str, tuple[str, str | None]]:
        records = self._records()["file", "content", "options"]
        return {path: (content, options) for path, content, options in records.iter_rows()}

    def _tables_of_others(self, changed: list[str]) -> pl.Series:
        return self._records().filter(~pl.col("file").is_in(changed))["table_name"]

    def _tables_of_deleted_files(self) -> set[str]:
        """Return the system's tables in force with rows of a file that has left the folder."""
        if self.origin.system is None or self.origin.path in self.files:
            return set()
        in_force = self.lake.in_force()
        parts = in_force.given_parts.filter("has_file", path=self.origin.path)
        current = self._of_this_system(parts).join(
            in_force.current_batches, ["batch", "table_name"]
        )
        gone = current.filter(~pl.col("file").is_in(list(self.files)), pl.col("row_count") > 0)
        return set(gone["table_name"]) - set(SERIES_NAMES)

    def _without_corrected(self, name: str, rows: pl.DataFrame) -> pl.DataFrame:
        """Drop the rows that a publisher's file has given before, and another file has replaced.

        A yearly file that gains a day must not undo a correction of another day.
        """
        in_force, table = self.lake.in_force(), TABLES[name]
        if any(file.own for file in self.files.values()):
            return rows
        parts = in_force.series_parts.filter(table_name=name)
        if (versions := parts.filter(file=self.origin.path)).is_empty():
            return rows
        is_other = ~pl.col("batch").is_in(versions["batch"].implode())
        others = in_force.series(name).filter(is_other, pl.col("batch") > versions["batch"][0])
        if (replaced := covering(rows, others.collect(), series_key(table))).is_empty():
            return rows
        columns, given = list(table.dtypes), laid_over(self.lake.workspace.lake, table, versions)
        repeated = replaced.join(given, columns, "semi", nulls_equal=True)
        return rows.join(repeated, table.key, "anti", maintain_order="left")


def dropped_rows_warnings(
    before: InForce, after: InForce, files: pl.DataFrame, tables: Tables
) -> Iterator[str]:
    """Yield a warning for each file that no longer covers all that its last version did."""
    paths = [after.ledger.batches["path"][-1], *files["file"]]
    if (
        not pl.concat([before.ledger.batches["path"], before.ledger.files["file"]])
        .is_in(paths)
        .any()
    ):
        return
    replaced = before.series_parts.join(after.series_parts, ["batch", "table_name", "file"], "anti")
    for (path, name), parts in replaced.group_by("file", "table_name", maintain_order=True):
        table, key = TABLES[name], series_key(TABLES[name])
        with suppress(DamagedFileError):
            earlier = read_parts(before.workspace.lake, table, parts).unique(table.key)
            kept = covering(earlier, tables.get(name, table.empty()), key)
            if count := earlier.height - kept.height:
                yield (
                    f"{path}: {count:,} rows of {name} are not in its new version, and are no "
                    "longer in force. To keep earlier rows, give new ones in a file of another name"
                )
