"""Find what can be ingested in a file, a folder or a zip."""

import hashlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from tailrace.errors import InputError
from tailrace.transforms.readers.base import Checked, File, Options, Parsed, Skipped
from tailrace.transforms.readers.cepel.dessem import is_output
from tailrace.transforms.readers.checks import check
from tailrace.transforms.readers.files import Folder, walk
from tailrace.transforms.readers.formats import DECKS, Tabular, recognise
from tailrace.transforms.readers.tabular.delimited import text_headers
from tailrace.transforms.readers.tabular.header import Header
from tailrace.transforms.readers.tabular.sheet import Sheet

__all__ = ["Checked", "Options", "Skipped", "Source", "discover"]


@dataclass(frozen=True)
class Source:
    """What is stored whole or not at all.

    `system` is None for series that belong to no system. With `whole_system` the source replaces
    all that system's tables, and otherwise only those it gives. `digest` covers the bytes and the
    options that shape the rows, but not the location.
    """

    format: str
    path: str
    system: str | None
    whole_system: bool
    digest: str
    parts: Callable[[], Iterable[Parsed]] = field(repr=False, compare=False)

    def read(self) -> Checked:
        """Raises InputError if the source is refused whole."""
        return check(self.path, self.parts())


@dataclass(frozen=True)
class _Table:
    file: File
    format: Tabular
    header: Header


def discover(path: Path, options: Options) -> Iterator[Source | Skipped]:
    """Never raises for bad input. A folder's deck comes before the tables that lie beside it."""
    anything = False
    for folder in walk(path):
        for found in _in_folder(folder, options) if isinstance(folder, Folder) else [folder]:
            anything |= isinstance(found, Source) or found.refused
            yield found
    if not anything:
        yield Skipped(str(path), "there is nothing to ingest in it", refused=True)


def _in_folder(folder: Folder, options: Options) -> Iterator[Source | Skipped]:
    system = options.system or folder.name or "system"
    of_system: list[_Table] = []
    others: list[File] = []
    for file in folder.files:
        if isinstance(file, Skipped):
            yield file
            continue
        try:
            tables = _tables(file)
        except InputError as error:
            yield Skipped(file.path, str(error).removeprefix(f"{file.path}: "), refused=True)
            continue
        others += [] if tables else [file]
        of_system += [table for table in tables if table.format.of_system]
        if shared := [table for table in tables if not table.format.of_system]:
            yield _from_tables(file.path, shared, replace(options, system=None))
    yield from _from_deck(folder.path, others, system)
    if of_system:
        files = {table.file.path for table in of_system}
        path = files.pop() if len(files) == 1 else folder.path
        yield _from_tables(path, of_system, replace(options, system=system))


def _tables(file: File) -> list[_Table]:
    found = recognise(text_headers(file))
    return [_Table(file, *found)] if found else []


def _from_tables(path: str, tables: list[_Table], options: Options) -> Source:
    formats = sorted({table.format.name for table in tables})
    # A publisher's times are in the publisher's zone, whatever the user's.
    zone = options.timezone if any(table.format.own for table in tables) else None
    names = sorted(table.file.name.lower() for table in tables if table.format.by_name)
    settings = (formats, names, options.system, zone, options.decimal, options.dates)
    return Source(
        format=formats[0] if len(formats) == 1 else "own tables",
        path=path,
        system=options.system,
        whole_system=False,
        digest=_digest((table.file for table in tables), settings),
        parts=lambda: (table.format.read(Sheet(table.header, options)) for table in tables),
    )


def _from_deck(path: str, files: list[File], system: str) -> Iterator[Source | Skipped]:
    deck = next((deck for deck in DECKS if deck.recognises(files)), None)
    if deck is None:
        yield from (Skipped(file.path, _why_unknown(file), refused=True) for file in files)
        return
    inputs = [file for file in files if not is_output(file)]
    yield from (
        Skipped(f.path, "a model's output", refused=False) for f in filter(is_output, files)
    )
    settings = (deck.name, system, sorted(file.name.lower() for file in inputs))
    digest = _digest(inputs, settings)
    yield Source(deck.name, path, system, True, digest, lambda: [deck.read(inputs, system)])


def _why_unknown(file: File) -> str:
    head = file.data[:1024].strip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").lower()
    if not head and len(file.data) <= 1024:
        return "the file is empty"
    if head.startswith((b"<!doctype html", b"<html", b"<?xml")):
        return "this is a web page, not data"
    return "its content is in no known format"


def _digest(files: Iterable[File], settings: object) -> str:
    contents = sorted(hashlib.sha256(file.data).digest() for file in files)
    return hashlib.sha256(b"".join(contents) + repr(settings).encode()).hexdigest()
