"""Walk a file, a folder or a zip, one folder at a time. Nothing is ever unpacked to disk."""

import io
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath

from tailrace.transforms.readers.base import File, Skipped

GIB = 2**30
LARGEST_FILE = 2 * GIB
LARGEST_UNPACKED = 4 * GIB
MAX_MEMBERS = 50_000
DEEPEST_ZIP = 3

HIDDEN = (".", "~$", "__macosx", "__pycache__", "thumbs.db", "desktop.ini")
DOCUMENTS = ("readme", "leiame", "leia-me", "leia_me", "license", "licence")
DOCUMENT_SUFFIXES = (".toml", ".md", ".pdf", ".doc", ".docx", ".png", ".jpg")
UNFINISHED_SUFFIXES = (".part", ".crdownload", ".tmp", ".bak", "~")
ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError)


@dataclass(frozen=True)
class Folder:
    """The files that lie side by side. Each is read from disk only when its turn comes."""

    path: str
    name: str
    files: Iterable[File | Skipped]


@dataclass(frozen=True)
class _Entry:
    path: str
    size: int
    read: Callable[[], bytes]


@dataclass
class _Allowance:
    """What a zip and the zips within it may still unpack to."""

    size: int
    members: int


def walk(path: Path) -> Iterator[Folder | Skipped]:
    try:
        if path.is_dir():
            yield from _directory(path, set())
        elif path.is_file():
            yield from _folder(str(path), path.resolve().parent.name, [_entry(path)], chosen=True)
        else:
            reason = "is not a regular file" if path.exists() else "there is no such file or folder"
            yield Skipped(str(path), reason, refused=True)
    except (OSError, ValueError) as error:
        yield _unreadable(str(path), error)


def _entry(path: Path) -> _Entry:
    return _Entry(str(path), path.stat().st_size, path.read_bytes)


def _directory(path: Path, seen: set[Path]) -> Iterator[Folder | Skipped]:
    if (real := path.resolve()) in seen:
        return
    seen.add(real)
    children = sorted(path.iterdir())
    yield from _folder(str(path), real.name, [_entry(c) for c in children if c.is_file()])
    for child in children:
        try:
            if child.is_file() or child.name.lower().startswith(HIDDEN):
                continue
            yield from _directory(child, seen) if child.is_dir() else walk(child)
        except OSError as error:
            yield _unreadable(str(child), error)


def _folder(
    path: str,
    name: str,
    entries: list[_Entry],
    chosen: bool = False,
    within: tuple[int, _Allowance] | None = None,
) -> Iterator[Folder | Skipped]:
    """The folder, then its zips. A file that the user has `chosen` is read whatever its name."""
    zips: list[_Entry] = []

    def files() -> Iterator[File | Skipped]:
        for entry in entries:
            file = _load(entry) if chosen else _passed_over(entry) or _load(entry)
            if isinstance(file, File) and _is_archive(file):
                zips.append(entry)
            else:
                yield file

    yield Folder(path, name, files())
    for entry in zips:
        depth, allowance = within or (0, _Allowance(LARGEST_UNPACKED, MAX_MEMBERS))
        yield from _archive(entry, depth + 1, allowance)


def _passed_over(entry: _Entry) -> Skipped | None:
    name = File(entry.path, b"").name.lower()
    if name.startswith(HIDDEN) or name.endswith(UNFINISHED_SUFFIXES):
        return Skipped(entry.path, "a hidden or temporary file", refused=False)
    if name.startswith(DOCUMENTS) or name.endswith(DOCUMENT_SUFFIXES):
        return Skipped(entry.path, "a document or settings file", refused=False)
    return None


def _load(entry: _Entry) -> File | Skipped:
    if entry.size > LARGEST_FILE:
        limit = f"{LARGEST_FILE / GIB:g} GiB"
        return Skipped(entry.path, f"the file is larger than the limit of {limit}", refused=True)
    try:
        return File(entry.path, entry.read())
    except ZIP_ERRORS as error:
        return _unreadable(entry.path, error)


def _is_archive(file: File) -> bool:
    """A zip, unless it is an Office document, which is a zip too."""
    if not file.data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return False
    try:
        return "[Content_Types].xml" not in zipfile.ZipFile(io.BytesIO(file.data)).namelist()
    except ZIP_ERRORS:
        return True


def _archive(entry: _Entry, depth: int, allowance: _Allowance) -> Iterator[Folder | Skipped]:
    try:
        archive = zipfile.ZipFile(io.BytesIO(entry.read()))
    except ZIP_ERRORS:
        yield Skipped(entry.path, "the zip or workbook is cut short or damaged", refused=True)
        return
    members = [member for member in archive.infolist() if not member.filename.endswith("/")]
    allowance.size -= sum(member.file_size for member in members)
    allowance.members -= len(members)
    if reason := _beyond_limits(depth, allowance):
        yield Skipped(entry.path, reason, refused=True)
        return

    folders: defaultdict[PurePosixPath, list[_Entry]] = defaultdict(list)
    for member in sorted(members, key=lambda member: member.filename):
        inner = PurePosixPath(member.filename.replace("\\", "/").lstrip("/"))
        if not any(part.lower().startswith(HIDDEN) for part in inner.parent.parts if part != ".."):
            read = partial(_unpack, archive, member)
            folders[inner.parent].append(_Entry(f"{entry.path}/{inner}", member.file_size, read))
    zip_name = PurePosixPath(File(entry.path, b"").name).stem
    for inner, entries in folders.items():
        path = f"{entry.path}/{inner}" if inner.name else entry.path
        name = inner.name.strip(".") or zip_name
        yield from _folder(path, name, entries, within=(depth, allowance))


def _unpack(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    """No more than the member declares, which is what was counted against the limit."""
    with archive.open(member) as stream:
        return stream.read(member.file_size + 1)


def _beyond_limits(depth: int, allowance: _Allowance) -> str | None:
    if allowance.size < 0:
        return f"the zip unpacks to more than the limit of {LARGEST_UNPACKED / GIB:g} GiB"
    if allowance.members < 0:
        return f"the zip holds more than the limit of {MAX_MEMBERS:,} files"
    if depth > DEEPEST_ZIP:
        return f"zips lie within zips beyond the limit of {DEEPEST_ZIP} deep"
    return None


def _unreadable(path: str, error: Exception) -> Skipped:
    cause = "it has a password" if "password" in str(error) else getattr(error, "strerror", None)
    return Skipped(path, f"cannot be read: {cause or 'it is damaged'}", refused=True)
