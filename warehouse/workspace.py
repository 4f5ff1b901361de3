"""The folder that holds everything, and the one way in which things are written to it."""

import os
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

from tailrace.errors import InputError, suggest

FORMAT = 1
SETTINGS = "tailrace.toml"
DEFAULT_TIMEZONE = "America/Sao_Paulo"
NEW_SETTINGS = f"""\
# The layout of this workspace. Tailrace keeps this number; leave it as it is.
format = {FORMAT}

# The zone of times that carry no offset, of "tomorrow", and of the hours in reports.
timezone = "{DEFAULT_TIMEZONE}"

# Where to post when a refresh fails or finds stale data.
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

# When `tailrace serve` refreshes.
# [schedules.working-hours]
# cron = "*/15 6-20 * * *"

# A series is stale once its last value ended this long ago.
# [stale_after_hours]
# "PLD/SE" = 0
"""


@dataclass(frozen=True)
class Workspace:
    root: Path

    @classmethod
    def locate(cls, given: str | os.PathLike[str] | None = None) -> Self:
        """`given`, else TAILRACE_WORKSPACE, else the nearest one upwards, else a new one here."""
        here = Path.cwd()
        nearest = (folder for folder in (here, *here.parents) if (folder / SETTINGS).is_file())
        chosen = given or os.environ.get("TAILRACE_WORKSPACE") or next(nearest, None)
        workspace = cls(Path(chosen or "tailrace-workspace").expanduser().resolve())
        if workspace.root.is_file():
            raise InputError(f"{workspace.root} is a file, and a workspace is a folder")
        workspace._check_format()
        return workspace

    @property
    def exists(self) -> bool:
        return (self.root / SETTINGS).is_file()

    @property
    def lake(self) -> Path:
        return self.root / "lake"

    @property
    def runs(self) -> Path:
        return self.root / "runs"

    @property
    def studies(self) -> Path:
        return self.root / "studies"

    @property
    def inbox(self) -> Path:
        return self.root / "inbox"

    @property
    def downloads(self) -> Path:
        return self.root / "downloads"

    @property
    def curves(self) -> Path:
        return self.root / "curves"

    @property
    def catalog(self) -> Path:
        return self.root / "warehouse.duckdb"

    @property
    def private(self) -> Path:
        """What Tailrace can make again: locks, half-written things and Prefect's own files."""
        return self.root / ".tailrace"

    @cached_property
    def settings_text(self) -> str:
        data = (self.root / SETTINGS).read_bytes() if self.exists else b""
        wide = data.startswith((b"\xff\xfe", b"\xfe\xff"))
        return data.decode("utf-16" if wide else "utf-8-sig", errors="replace")

    @cached_property
    def settings(self) -> dict[str, Any]:
        try:
            return tomllib.loads(self.settings_text)
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"{self.root / SETTINGS}: {error}") from None

    @property
    def timezone(self) -> str:
        return known_zone(self.settings.get("timezone", DEFAULT_TIMEZONE), self.root / SETTINGS)

    def portable(self, path: Path) -> str:
        """From the workspace if it lies inside, so that it is the same path after a move."""
        path = path.resolve()
        return path.relative_to(self.root).as_posix() if self.root in path.parents else str(path)

    def require(self) -> None:
        if not self.exists:
            raise InputError(
                f"there is no workspace at {self.root}; begin with `tailrace ingest` or "
                "`tailrace demo`, or name one with --workspace"
            )

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Take the turn to write, which lasts only while files are put in place.

        The system frees the lock of a writer that was killed, and what it left is swept here.
        """
        self.private.mkdir(parents=True, exist_ok=True)
        lock = FileLock(self.private / "write.lock", is_singleton=True)
        with lock:
            if lock.lock_counter == 1:
                shutil.rmtree(self.private / "staging", ignore_errors=True)
                for folder in (self.lake, self.runs, self.studies, self.inbox):
                    folder.mkdir(exist_ok=True)
                if not self.exists:
                    self.write(self.root / SETTINGS, NEW_SETTINGS.encode())
            yield

    @contextmanager
    def staged(self, destination: Path) -> Iterator[Path]:
        """A path to make a file or folder at, which then appears at `destination` whole."""
        with self.writing():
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
        """It vanishes whole, and is then deleted."""
        with self.writing():
            doomed = self.private / "staging" / uuid4().hex
            doomed.parent.mkdir(exist_ok=True)
            folder.replace(doomed)
            shutil.rmtree(doomed, ignore_errors=True)

    def _check_format(self) -> None:
        stated = self.settings.get("format", FORMAT)
        if type(stated) is not int or stated < 1:
            raise InputError(f"{self.root / SETTINGS}: format must be a whole number from 1")
        if stated > FORMAT:
            raise InputError(
                f"{self.root} has format {stated}, and this release reads up to format {FORMAT}; "
                "upgrade Tailrace"
            )


_zones = cache(available_timezones)


def known_zone(name: object, where: object) -> str:
    zones = _zones()
    if not isinstance(name, str) or name not in zones:
        raise InputError(f"{where}: {name!r} is not a time zone.{suggest(str(name), zones)}")
    return name


def _flush(path: Path) -> None:
    """Without this, a power cut can keep the rename and lose the content."""
    for file in path.iterdir() if path.is_dir() else [path]:
        with file.open("r+b") as handle:
            os.fsync(handle.fileno())
