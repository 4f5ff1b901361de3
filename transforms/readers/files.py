"""List the files in a path or a zip, one folder at a time. Nothing is unpacked to disk."""

import io
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath

from tailrace.transforms.readers.base import File

GIB = 2**30
# Files are read into memory. Higher limits accept larger inputs, but may exhaust the memory.
MAX_FILE_BYTES = 2 * GIB
MAX_UNPACKED_BYTES = 4 * GIB
MAX_MEMBERS = 50_000
MAX_ZIP_DEPTH = 3

HIDDEN_PREFIXES = (".", "~$", "__macosx", "__pycache__", "thumbs.db", "desktop.ini")
DOCUMENT_PREFIXES = ("readme", "leiame", "leia-me", "leia_me", "license", "licence")
DOCUMENT_SUFFIXES = (".toml", ".md", ".pdf", ".doc", ".docx", ".png", ".jpg")
TEMPORARY_SUFFIXES = (".part", ".crdownload", ".tmp", ".bak", "~")
ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError)


@dataclass(frozen=True)
class Skipped:
    """A path that is not read, and the reason. It counts as an error only if `refused`."""

    path: str
    reason: str
    refused: bool


@dataclass(frozen=True)
class Folder:
    """The files of one folder. Each is read from disk only when the iteration reaches it."""

    path: str
    name: str
    files: Iterable[File | Skipped]


@dataclass(frozen=True)
class _Entry:
    path: str
    size: int
    read: Callable[[], bytes]


@dataclass
class _ZipBudget:
    """The bytes and files that may still be unpacked from a zip and the zips inside it."""

    size: int
    members: int


def walk(path: Path) -> Iterator[Folder | Skipped]:
    """Yield each folder in `path`, zips included. A single file is a folder of one file."""
    try:
        if path.is_dir():
            yield from _walk_directory(path, set())
        elif path.is_file():
            name = path.resolve().parent.name
            yield from _walk_entries(str(path), name, [_entry(path)], any_name=True)
        else:
            reason = "is not a regular file" if path.exists() else "there is no such file or folder"
            yield Skipped(str(path), reason, refused=True)
    except (OSError, ValueError) as error:
        yield _unreadable(str(path), error)


def _entry(path: Path) -> _Entry:
    return _Entry(str(path), path.stat().st_size, path.read_bytes)


def _walk_directory(path: Path, seen: set[Path]) -> Iterator[Folder | Skipped]:
    if (real := path.resolve()) in seen:
        return
    seen.add(real)
    children = sorted(path.iterdir())
    yield from _walk_entries(str(path), real.name, [_entry(c) for c in children if c.is_file()])
    for child in children:
        try:
            if child.is_file() or child.name.lower().startswith(HIDDEN_PREFIXES):
                continue
            yield from _walk_directory(child, seen) if child.is_dir() else walk(child)
        except OSError as error:
            yield _unreadable(str(child), error)


def _walk_entries(
    path: str,
    name: str,
    entries: list[_Entry],
    any_name: bool = False,
    in_zip: tuple[int, _ZipBudget] | None = None,
) -> Iterator[Folder | Skipped]:
    """Yield the folder, then those in its zips. With `any_name`, no file is skipped by name."""
    zips: list[_Entry] = []

    def files() -> Iterator[File | Skipped]:
        for entry in entries:
            file = _load(entry) if any_name else _skip_by_name(entry) or _load(entry)
            if isinstance(file, File) and _is_zip(file):
                zips.append(entry)
            else:
                yield file

    yield Folder(path, name, files())
    for entry in zips:
        depth, budget = in_zip or (0, _ZipBudget(MAX_UNPACKED_BYTES, MAX_MEMBERS))
        yield from _walk_zip(entry, depth + 1, budget)


def _skip_by_name(entry: _Entry) -> Skipped | None:
    name = File(entry.path, b"").name.lower()
    if name.startswith(HIDDEN_PREFIXES) or name.endswith(TEMPORARY_SUFFIXES):
        return Skipped(entry.path, "a hidden or temporary file", refused=False)
    if name.startswith(DOCUMENT_PREFIXES) or name.endswith(DOCUMENT_SUFFIXES):
        return Skipped(entry.path, "a document or settings file", refused=False)
    return None


def _load(entry: _Entry) -> File | Skipped:
    if entry.size > MAX_FILE_BYTES:
        reason = f"the file is larger than the limit of {MAX_FILE_BYTES / GIB:g} GiB"
        return Skipped(entry.path, reason, refused=True)
    try:
        return File(entry.path, entry.read())
    except ZIP_ERRORS as error:
        return _unreadable(entry.path, error)


def _is_zip(file: File) -> bool:
    """Return whether the file is a zip. An Office document, also a zip, does not count."""
    if not file.data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return False
    try:
        return "[Content_Types].xml" not in zipfile.ZipFile(io.BytesIO(file.data)).namelist()
    except ZIP_ERRORS:
        return True


def _walk_zip(entry: _Entry, depth: int, budget: _ZipBudget) -> Iterator[Folder | Skipped]:
    try:
        archive = zipfile.ZipFile(io.BytesIO(entry.read()))
    except ZIP_ERRORS:
        yield Skipped(entry.path, "the zip or workbook is cut short or damaged", refused=True)
        return
    members = [member for member in archive.infolist() if not member.filename.endswith("/")]
    budget.size -= sum(member.file_size for member in members)
    budget.members -= len(members)
    if reason := _exceeded_limit(depth, budget):
        yield Skipped(entry.path, reason, refused=True)
        return

    folders: defaultdict[PurePosixPath, list[_Entry]] = defaultdict(list)
    for member in sorted(members, key=lambda member: member.filename):
        inner = PurePosixPath(member.filename.replace("\\", "/").lstrip("/"))
        parents = (part.lower() for part in inner.parent.parts if part != "..")
        if not any(part.startswith(HIDDEN_PREFIXES) for part in parents):
            read = partial(_unpack, archive, member)
            folders[inner.parent].append(_Entry(f"{entry.path}/{inner}", member.file_size, read))
    zip_name = PurePosixPath(File(entry.path, b"").name).stem
    for inner, entries in folders.items():
        path = f"{entry.path}/{inner}" if inner.name else entry.path
        name = inner.name.strip(".") or zip_name
        yield from _walk_entries(path, name, entries, in_zip=(depth, budget))


def _unpack(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    """Return the member's bytes, up to the declared size that counted against the limit."""
    with archive.open(member) as stream:
        return stream.read(member.file_size + 1)


def _exceeded_limit(depth: int, budget: _ZipBudget) -> str | None:
    if budget.size < 0:
        return f"the zip unpacks to more than the limit of {MAX_UNPACKED_BYTES / GIB:g} GiB"
    if budget.members < 0:
        return f"the zip holds more than the limit of {MAX_MEMBERS:,} files"
    if depth > MAX_ZIP_DEPTH:
        return f"zips are nested deeper than the limit of {MAX_ZIP_DEPTH} levels"
    return None


def _unreadable(path: str, error: Exception) -> Skipped:
    cause = "it has a password" if "password" in str(error) else getattr(error, "strerror", None)
    return Skipped(path, f"cannot be read: {cause or 'it is damaged'}", refused=True)
