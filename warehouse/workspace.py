"""The workspace folder: its layout, its settings, and atomic writing under a lock."""

import os
import re
import shutil
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any, Self
from uuid import uuid4
from zoneinfo import available_timezones

from filelock import FileLock

from tailrace.errors import InputError, did_you_mean

# The version of the workspace's layout. A workspace with a higher one is refused.
FORMAT = 2
SETTINGS = "tailrace.toml"
DEFAULT_TIMEZONE = "America/Sao_Paulo"
# What a workspace's path may not hold, as regular expressions, each with its cause.
REFUSED_IN_PATH = {
    r"\?": "a question mark, which DuckDB takes for the end of a file's name",
    r"\\": "a backslash, which DuckDB takes for a separator of folders",
    r"[\ud800-\udfff]": "bytes that are not UTF-8, which DuckDB cannot read",
}
NEW_SETTINGS = f"""\
# The version of this workspace's layout. Tailrace manages this number; do not change it.
format = {FORMAT}

# The time zone of times that have no offset, of "tomorrow", and of the hours in reports.
timezone = "{DEFAULT_TIMEZONE}"

# The order of dates and the decimal mark in your own files, where a file leaves them unclear.
# dates = "day-first"
# decimal = "comma"

# The address to post to when a refresh fails or finds stale data.
# webhook = "https://example.org/hooks/tailrace"

# A Dask scheduler whose workers solve the studies.
# dask = "tcp://127.0.0.1:8786"

# What `tailrace refresh` ingests besides inbox/: a feed, a url, or a folder.
# [sources.pld]
# feed = "ccee/pld"
#
# [sources.forecast]
# url = "https://example.org/inflows/{{YYYY}}-{{MM}}-{{DD}}.csv"
# system = "my-river"

# The times at which `tailrace serve` runs a refresh.
# [schedules.working-hours]
# cron = "*/15 6-20 * * *"

# A series is stale if its last value ended more than this many hours ago.
# [stale_after_hours]
# "PLD/SE" = 0
"""


def _path_in_root(name: str) -> cached_property[Path]:
    return cached_property(lambda workspace: workspace.root / name)


@dataclass(frozen=True)
class Workspace:
    """The folder that holds a user's settings, data, studies and runs."""

    root: Path

    settings_file = _path_in_root(SETTINGS)
    lake = _path_in_root("lake")
    runs = _path_in_root("runs")
    studies = _path_in_root("studies")
    inbox = _path_in_root("inbox")
    downloads = _path_in_root("downloads")
    curves = _path_in_root("curves")
    catalog = _path_in_root("warehouse.duckdb")
    # The folder of files that can be rebuilt: locks, staging and Prefect's own.
    private = _path_in_root(".tailrace")

    @classmethod
    def locate(cls, given: str | os.PathLike[str] | None = None) -> Self:
        """Return the workspace at `given`, or else at TAILRACE_WORKSPACE.

        With neither, it is the nearest one at or above the current folder, or ./tailrace-workspace.
        """
        here = Path.cwd()
        nearest = (folder for folder in (here, *here.parents) if (folder / SETTINGS).is_file())
        chosen = given or os.environ.get("TAILRACE_WORKSPACE") or next(nearest, None)
        workspace = cls(Path(chosen or "tailrace-workspace").expanduser().resolve())
        workspace._check_path()
        workspace._check_format()
        return workspace

    @property
    def exists(self) -> bool:
        return self.settings_file.is_file()

    @cached_property
    def settings_text(self) -> str:
        data = self.settings_file.read_bytes() if self.exists else b""
        is_utf16 = data.startswith((b"\xff\xfe", b"\xfe\xff"))
        return data.decode("utf-16" if is_utf16 else "utf-8-sig", errors="replace")

    @cached_property
    def settings(self) -> dict[str, Any]:
        try:
            return tomllib.loads(self.settings_text)
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"{self.settings_file}: {error}") from None

    @property
    def format(self) -> int:
        return int(self.settings.get("format", FORMAT))

    @property
    def timezone(self) -> str:
        return checked_timezone(self.settings.get("timezone", DEFAULT_TIMEZONE), self.settings_file)

    def portable_path(self, path: Path) -> str:
        """Return a path as text, relative to the workspace if inside, so it survives a move."""
        path = path.resolve()
        return path.relative_to(self.root).as_posix() if self.root in path.parents else str(path)

    def require(self) -> None:
        """Raise an InputError if the workspace does not exist."""
        if not self.exists:
            raise InputError(
                f"there is no workspace at {self.root}; begin with `tailrace ingest` or "
                "`tailrace demo`, or name one with --workspace"
            )

    @contextmanager
    def write_lock(self) -> Iterator[None]:
        """Hold the write lock, and create the workspace if it is new. Hold it only briefly.

        The operating system frees the lock of a killed writer, whose staged files are deleted here.
        """
        self.private.mkdir(parents=True, exist_ok=True)
        lock = FileLock(self.private / "write.lock", is_singleton=True)
        with lock:
            if lock.lock_counter == 1:
                shutil.rmtree(self.private / "staging", ignore_errors=True)
                for folder in (self.lake, self.runs, self.studies, self.inbox):
                    folder.mkdir(exist_ok=True)
                if not self.exists:
                    self.write(self.settings_file, NEW_SETTINGS.encode())
            yield

    @contextmanager
    def staged(self, destination: Path) -> Iterator[Path]:
        """Yield a temporary path for a file or folder, then rename it to `destination`."""
        with self.write_lock():
            staged = self.private / "staging" / uuid4().hex / destination.name
            staged.parent.mkdir(parents=True)
            try:
                yield staged
                _flush(staged)
                destination.parent.mkdir(parents=True, exist_ok=True)
                staged.replace(destination)
            finally:
                shutil.rmtree(staged.parent, ignore_errors=True)

    def write(self, destination: Path, data: bytes) -> None:
        with self.staged(destination) as staged:
            staged.write_bytes(data)

    def discard(self, folder: Path) -> None:
        """Delete a folder atomically, by moving it to the staging area first."""
        with self.write_lock():
            trash = self.private / "staging" / uuid4().hex
            trash.parent.mkdir(exist_ok=True)
            folder.replace(trash)
            shutil.rmtree(trash, ignore_errors=True)

    def _check_path(self) -> None:
        # The anchor is left out, because on Windows it may hold both \ and ?.
        names = "/".join(self.root.relative_to(self.root.anchor).parts)
        for pattern, cause in REFUSED_IN_PATH.items():
            if re.search(pattern, names):
                shown = os.fsencode(self.root).decode(errors="backslashreplace")
                raise InputError(
                    f"{shown} cannot be a workspace, because its path has {cause}; "
                    "choose another folder, or rename this one"
                )
        if self.root.is_file():
            raise InputError(f"{self.root} is a file, but a workspace must be a folder")

    def _check_format(self) -> None:
        stated = self.settings.get("format", FORMAT)
        if type(stated) is not int or stated < 1:
            raise InputError(f"{self.settings_file}: format must be a whole number from 1")
        if stated > FORMAT:
            raise InputError(
                f"{self.root} has format {stated}, and this release reads up to format {FORMAT}; "
                "upgrade Tailrace"
            )


_available_zones = cache(available_timezones)


def checked_timezone(name: object, where: object) -> str:
    """Return `name` if it is a time zone. Otherwise raise an InputError that names `where`."""
    zones = _available_zones()
    if not isinstance(name, str) or name not in zones:
        raise InputError(f"{where}: {name!r} is not a time zone.{did_you_mean(str(name), zones)}")
    return name


def _flush(path: Path) -> None:
    """Force the files to disk. Otherwise a power cut can keep the rename but lose the content."""
    for file in path.iterdir() if path.is_dir() else [path]:
        with file.open("r+b") as handle:
            os.fsync(handle.fileno())
