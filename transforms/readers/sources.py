"""Find what can be ingested in a file, a folder or a zip."""

import hashlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePath

from tailrace.errors import InputError
from tailrace.transforms.readers.base import (
    Checked,
    File,
    Options,
    Parsed,
    Skipped,
    Stored,
    nothing_stored,
)
from tailrace.transforms.readers.cepel.deck import is_output
from tailrace.transforms.readers.cepel.newave import find_deck
from tailrace.transforms.readers.checks import check
from tailrace.transforms.readers.encoding import preview
from tailrace.transforms.readers.files import Folder, walk
from tailrace.transforms.readers.formats import DECKS, Single, Tabular, recognise, single_of
from tailrace.transforms.readers.own.wide import WIDE, is_wide
from tailrace.transforms.readers.tabular.header import Header
from tailrace.transforms.readers.tabular.pages import pages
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
    parts: Callable[[Stored], Iterable[Parsed]] = field(repr=False, compare=False)

    def read(self, stored: Stored = nothing_stored) -> Checked:
        """Raises InputError if the source is refused whole."""
        return check(self.path, self.parts(nothing_stored if self.whole_system else stored))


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
    named = replace(options, system=options.system or folder.name or "system")
    of_system: list[_Table] = []
    others: list[File] = []
    cases: list[Source] = []
    with_demand: list[list[_Table]] = []
    for file in folder.files:
        if isinstance(file, Skipped):
            yield file
            continue
        if (single := single_of(file)) and single.makes:
            cases.append(_from_single(file, single, options))
            continue
        try:
            found = {where: recognise(candidates) for where, candidates in pages(file).items()}
        except InputError as error:
            yield _refusal(file.path, error)
            continue
        tables = [_Table(file, *table) for table in found.values() if table]
        if not tables:
            others.append(file)
            continue
        for where in (where for where, table in found.items() if not table):
            yield Skipped(where, "a worksheet in no known format", refused=False)
        of_system += [table for table in tables if table.format.of_system]
        shared = [table for table in tables if not table.format.of_system]
        if any(table.format.is_demand for table in shared):
            with_demand.append(shared)
        elif shared:
            yield _from_tables(file.path, shared, replace(options, system=None))
    rest: list[Source | Skipped]
    try:
        rest = list(_from_others(folder.path, others, named))
    except InputError as error:
        rest = [_refusal(folder.path, error)]
    yield from rest
    # A user's demand is a system's own if it lies with that system, or is given to it.
    owned = options.system or of_system or any(isinstance(other, Source) for other in rest)
    for tables in with_demand:
        of_system += [table for table in tables if owned and table.format.is_demand]
        if shared := [table for table in tables if not (owned and table.format.is_demand)]:
            yield _from_tables(shared[0].file.path, shared, replace(options, system=None))
    if of_system:
        files = {table.file.path for table in of_system}
        # Tables that lie beside a deck are another source, and need a path of their own.
        taken = any(other.path == folder.path for other in rest)
        path = str(Path(folder.path, "*")) if taken else folder.path
        yield _from_tables(files.pop() if len(files) == 1 else path, of_system, named)
    yield from cases


def _from_single(file: File, single: Single, options: Options) -> Source:
    whole = single.makes and not (single.joins and options.system)
    stem = PurePath(file.name).stem
    named = replace(options, system=options.system or stem)
    return Source(
        format=single.name,
        path=file.path,
        system=named.system,
        whole_system=whole,
        digest=_digest([file], (single.name, named.system, stem, whole)),
        parts=lambda stored: [single.read(file, replace(named, stored=stored))],
    )


def _from_tables(path: str, tables: list[_Table], options: Options) -> Source:
    formats = sorted({table.format.name for table in tables})
    # A publisher's times are in the publisher's zone, whatever the user's.
    zone = options.timezone if any(table.format.own for table in tables) else None
    labels = sorted(table.format.label(table.header) for table in tables)
    settings = (formats, labels, options.system, zone, options.decimal, options.dates)
    return Source(
        format=formats[0] if len(formats) == 1 else "own tables",
        path=path,
        system=options.system,
        whole_system=False,
        digest=_digest({table.file.path: table.file for table in tables}.values(), settings),
        parts=lambda stored: (
            table.format.read(Sheet(table.header, replace(options, stored=stored)))
            for table in tables
        ),
    )


def _from_others(path: str, files: list[File], options: Options) -> Iterator[Source | Skipped]:
    """The folder's deck, if it has one, and why each other file is not read."""
    deck = next(filter(None, (find(files) for find in DECKS)), None)
    claimed = {file.path for file in deck.files} if deck else set()
    for file in files:
        if deck and is_output(file) and file not in deck.outputs:
            yield Skipped(file.path, "a model's output", refused=False)
        elif file.path in claimed:
            continue
        elif single := single_of(file):
            yield _from_single(file, single, options)
        else:
            yield Skipped(file.path, _why_unknown(file), refused=True)
    if deck:
        system = str(options.system)
        inputs = [file for file in deck.files if not is_output(file) or file in deck.outputs]
        # A file that is not read is stored by its name, in ignored_records.
        names = sorted(file.name.lower() for file in inputs) if len(inputs) > 1 else []
        yield Source(
            format=deck.format,
            path=inputs[0].path if len(inputs) == 1 else path,
            system=system,
            whole_system=deck.whole_system,
            digest=_digest(inputs, (deck.format, system, names)),
            parts=lambda _: [deck.read(system, options)],
        )


def _refusal(path: str, error: InputError) -> Skipped:
    return Skipped(path, str(error).removeprefix(f"{path}: "), refused=True)


def _why_unknown(file: File) -> str:
    top = preview(file, 1024).strip().lower()
    if not top and len(file.data) <= 1024:
        return "the file is empty"
    if top.startswith(("<!doctype html", "<html", "<?xml")):
        return "this is a web page, not data"
    if is_output(file):
        return "a model's output, which is not an input"
    if any(is_wide(header) for page in pages(file).values() for header in page):
        tables = ", ".join(wide.table for wide in WIDE)
        return f"if this is a wide table, put what it holds in its name: one of {tables}"
    if find_deck([file]):
        return "the folder has another file of this kind; ingest this one alone, with --system"
    return "its content is in no known format"


def _digest(files: Iterable[File], settings: object) -> str:
    contents = sorted(hashlib.sha256(file.data).digest() for file in files)
    return hashlib.sha256(b"".join(contents) + repr(settings).encode()).hexdigest()
