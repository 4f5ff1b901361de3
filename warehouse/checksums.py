"""The checksums of the Parquet files in a batch's or a run's folder, and reading that checks them.

They are in the format of `sha256sum`, so a backup can be checked without Tailrace.
"""

from collections.abc import Mapping
from contextlib import suppress
from hashlib import sha256
from pathlib import Path

import polars as pl
from polars.exceptions import PanicException, PolarsError

from tailrace.errors import TailraceError
from tailrace.warehouse import parquet

CHECKSUMS = "SHA256SUMS"
REMEDIES = {
    "lake": "To repair it, ingest its source again, which the view `batches` names",
    "runs": "Restore it from a backup, or delete that run's folder and run the study again",
}


class DamagedFileError(TailraceError):
    """A stored file is missing, or is not as it was written."""

    def __init__(self, path: Path, remedy: str | None = None) -> None:
        remedy = remedy or REMEDIES.get(path.parent.parent.name, "Restore it from a backup")
        super().__init__(f"{path} is {'damaged' if path.exists() else 'missing'}. {remedy}.")
        self.path, self.remedy = path, remedy

    def __reduce__(self) -> tuple[type, tuple[Path, str]]:
        return type(self), (self.path, self.remedy)


def checksum(data: bytes) -> str:
    return sha256(data).hexdigest()


def as_text(checksums: Mapping[str, str]) -> bytes:
    return "".join(f"{digest}  {name}\n" for name, digest in sorted(checksums.items())).encode()


def read_checksums(folder: Path) -> dict[str, str]:
    """Return a folder's checksums by file name. A folder that has none is not checked."""
    try:
        lines = (folder / CHECKSUMS).read_text("ascii", errors="replace").splitlines()
    except FileNotFoundError:
        return {}
    return {name: digest for digest, _, name in (line.partition("  ") for line in lines)}


def write_tables(folder: Path, tables: Mapping[str, pl.DataFrame]) -> None:
    """Write each table that has rows into a new folder, with their checksums."""
    folder.mkdir()
    checksums = {}
    for name, frame in tables.items():
        if frame.height:
            (folder / f"{name}.parquet").write_bytes(data := parquet.encode(frame))
            checksums[f"{name}.parquet"] = checksum(data)
    (folder / CHECKSUMS).write_bytes(as_text(checksums))


def checked_bytes(path: Path) -> bytes:
    """Return a stored file's bytes, or raise DamagedFileError."""
    try:
        data = path.read_bytes()
    except FileNotFoundError:
        raise DamagedFileError(path) from None
    _check(path, data)
    return data


def _check(path: Path, data: bytes) -> None:
    if read_checksums(path.parent).get(path.name) not in (None, checksum(data)):
        raise DamagedFileError(path)


def read_checked(path: Path) -> pl.DataFrame:
    """Return a stored file's rows, or raise DamagedFileError."""
    try:
        return pl.read_parquet(checked_bytes(path))
    except (PolarsError, PanicException):
        raise DamagedFileError(path) from None


def read_if_stored(path: Path) -> pl.DataFrame | None:
    """Return a stored file's rows, or None if its table had no rows and so has no file."""
    is_stored = path.exists() or path.name in read_checksums(path.parent)
    return read_checked(path) if is_stored else None


def check_table(folder: Path, name: str) -> None:
    """Raise DamagedFileError if any batch or run in `folder` has a damaged file of this table."""
    for path in folder.glob(f"*/{name}.parquet"):
        with suppress(FileNotFoundError):  # The run has just been pruned.
            _check(path, path.read_bytes())


def damaged_files(folder: Path) -> list[Path]:
    """Return the files of a folder that are missing or differ from their checksums."""
    listed = ((folder / name, digest) for name, digest in read_checksums(folder).items())
    return [
        path
        for path, digest in listed
        if not path.is_file() or checksum(path.read_bytes()) != digest
    ]
