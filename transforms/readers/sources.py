"""Find the sources that can be ingested in a file, a folder or a zip."""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePath

from tailrace.errors import InputError
from tailrace.transforms.readers import formats
from tailrace.transforms.readers.base import File, Options, Parsed, StoredTables, empty_table
from tailrace.transforms.readers.cepel.deck import is_model_output
from tailrace.transforms.readers.cepel.newave import find_deck
from tailrace.transforms.readers.encoding import preview
from tailrace.transforms.readers.files import Folder, Skipped, walk
from tailrace.transforms.readers.own.wide import is_wide, reason_not_wide
from tailrace.transforms.readers.publishers import entsoe, entsoe_xml
from tailrace.transforms.readers.publishers.entsoe_zones import zone_name
from tailrace.transforms.readers.tabular.header import Header
from tailrace.transforms.readers.tabular.sheet import Sheet, candidate_headers
from tailrace.transforms.readers.validation import validate_source

__all__ = ["NOTHING_TO_INGEST", "Options", "Skipped", "Source", "SourceFile", "discover"]

NOTHING_TO_INGEST = "there is nothing to ingest in it"


@dataclass(frozen=True)
class SourceFile:
    """A file of a source, with a hash of its bytes and one of the options that affect its rows.

    A deck counts as one file. One that is not the user's `own` is a publisher's.
    """

    path: str
    content: str
    options: str
    own: bool = True


@dataclass(frozen=True)
class Source:
    """One or more files that are ingested together: all of them are stored, or none.

    `system` is None for series that belong to no system. With `whole_system` the source replaces
    all that system's tables, and otherwise only those that it contains. `digest` is a hash of the
    bytes and of the options that affect the rows. It does not depend on where the files are.
    """

    format: str
    path: str
    system: str | None
    whole_system: bool
    digest: str
    files: tuple[SourceFile, ...]
    parts: Callable[[StoredTables], Iterable[Parsed]] = field(repr=False, compare=False)

    def read(self, stored: StoredTables = empty_table) -> Parsed:
        """Parse and validate the source. Raise InputError if all of it is refused."""
        parts = self.parts(empty_table if self.whole_system else stored)
        return validate_source(self.path, parts)


@dataclass(frozen=True)
class _Table:
    file: File
    format: formats.Tabular
    header: Header
    # The workspace's settings that decide its rows, and those rows if they have been read.
    defaults_used: frozenset[str] = frozenset()
    parsed: Parsed | None = None

    def read(self, options: Options) -> Parsed:
        return self.parsed or self.format.read(Sheet(self.header, options))

    def with_defaults_used(self, options: Options) -> "_Table":
        """Return the table after reading it, if a setting of the workspace could affect it."""
        if not (options.default_decimal or options.default_dates):
            return self
        sheet = parsed = None
        with suppress(InputError):  # It is raised again when the source is read.
            sheet = Sheet(self.header, options)
            parsed = self.format.read(sheet)
        used = frozenset(sheet.defaults_used if sheet else ())
        return replace(self, defaults_used=used, parsed=parsed)


def discover(path: Path, options: Options) -> Iterator[Source | Skipped]:
    """Yield each source in `path`, and each file that is skipped. Bad input raises no error."""
    found_any = False
    for folder in walk(path):
        for found in _in_folder(folder, options) if isinstance(folder, Folder) else [folder]:
            found_any |= isinstance(found, Source) or found.refused
            yield found
    if not found_any:
        yield Skipped(str(path), NOTHING_TO_INGEST, refused=True)


def _in_folder(folder: Folder, options: Options) -> Iterator[Source | Skipped]:
    """Yield a folder's shared series, its deck, its system's tables, and then its test systems."""
    with_system = replace(options, system=options.system or folder.name or "system")
    no_system = replace(options, system=None)
    system_tables: list[_Table] = []
    other_files: list[File] = []
    cases: list[Source] = []
    files_with_demand: list[list[_Table]] = []
    for file in folder.files:
        if isinstance(file, Skipped):
            yield file
            continue
        if entsoe_xml.is_document(file):
            yield _from_price_document(file, options)
            continue
        if (single := formats.recognise_single_file(file)) and single.creates:
            cases.append(_from_single(file, single, options))
            continue
        try:
            found = {
                where: formats.recognise_table(rows)
                for where, rows in candidate_headers(file).items()
            }
        except InputError as error:
            yield _refusal(file.path, error)
            continue
        tables = [_Table(file, *table) for table in found.values() if table]
        if not tables:
            other_files.append(file)
            continue
        for where in (where for where, table in found.items() if not table):
            yield Skipped(where, "a worksheet in no known format", refused=False)
        system_tables += [table for table in tables if table.format.belongs_to_system]
        shared = [table for table in tables if not table.format.belongs_to_system]
        if any(table.format.own_table == "demand" for table in shared):
            files_with_demand.append(shared)
        elif shared:
            yield _from_tables(file.path, shared, no_system)
    try:
        others = list(_from_others(folder.path, other_files, with_system))
    except InputError as error:
        others = [_refusal(folder.path, error)]
    yield from others
    # A user's demand table belongs to a system if one is in its folder or is named by --system.
    has_system = options.system or system_tables or any(isinstance(o, Source) for o in others)
    for tables in files_with_demand:
        if has_system:
            system_tables += [table for table in tables if table.format.own_table == "demand"]
            tables = [table for table in tables if table.format.own_table != "demand"]
        if tables:
            yield _from_tables(tables[0].file.path, tables, no_system)
    if system_tables:
        paths = {table.file.path for table in system_tables}
        # Tables in a deck's folder are a separate source, so they need a different path.
        path_in_use = any(other.path == folder.path for other in others)
        path = str(Path(folder.path, "*")) if path_in_use else folder.path
        yield _from_tables(paths.pop() if len(paths) == 1 else path, system_tables, with_system)
    yield from cases


def _from_single(file: File, single: formats.SingleFile, options: Options) -> Source:
    whole_system = single.creates and not (single.extends and options.system)
    stem = PurePath(file.name).stem
    options = replace(options, system=options.system or stem)
    settings = (single.name, options.system, stem, whole_system)
    return Source(
        format=single.name,
        path=file.path,
        system=options.system,
        whole_system=whole_system,
        digest=_digest([file], settings),
        files=(SourceFile(file.path, file.sha256, _digest([], settings)),),
        parts=lambda stored: [single.read(file, replace(options, stored=stored))],
    )


def _from_price_document(file: File, options: Options) -> Source:
    return Source(
        format=entsoe_xml.FORMAT,
        path=file.path,
        system=None,
        whole_system=False,
        digest=_digest([file], entsoe_xml.FORMAT),
        files=(SourceFile(file.path, file.sha256, _digest([], entsoe_xml.FORMAT), own=False),),
        parts=lambda _: [entsoe_xml.read_document(file, options)],
    )


def _from_tables(path: str, tables: list[_Table], options: Options) -> Source:
    tables = [table.with_defaults_used(options) for table in tables]
    names, by_file = {table.format.name for table in tables}, defaultdict(list)
    for table in tables:
        by_file[table.file].append(table)
    return Source(
        format=min(names) if len(names) == 1 else "own tables",
        path=path,
        system=options.system,
        whole_system=False,
        digest=_digest(by_file, _settings(tables, options)),
        files=tuple(
            SourceFile(file.path, file.sha256, _digest([], _settings(own, options)), _is_own(own))
            for file, own in by_file.items()
        ),
        parts=lambda stored: (table.read(replace(options, stored=stored)) for table in tables),
    )


def _is_own(tables: list[_Table]) -> bool:
    return any(table.format.own_table for table in tables)


def _settings(tables: list[_Table], options: Options) -> tuple[object, ...]:
    """Return all that affects the rows of these tables, besides their bytes."""
    names = sorted({table.format.name for table in tables})
    # A publisher's file has its own time zone, so --timezone does not change its rows.
    zone = options.timezone if _is_own(tables) else None
    labels = sorted(table.format.label(table.header) for table in tables)
    if options.zone and any(entsoe.lacks_zone(table.header) for table in tables):
        labels.append(zone_name(options.zone))
    used = {name for table in tables for name in table.defaults_used}
    decimal = options.default_decimal if "decimal" in used else options.decimal
    dates = options.default_dates if "dates" in used else options.dates
    return names, labels, options.system, zone, decimal, dates


def _from_others(path: str, files: list[File], options: Options) -> Iterator[Source | Skipped]:
    """Yield the deck and the other sources that are not tables, and the files that are skipped."""
    deck = next(filter(None, (find(files) for find in formats.DECKS)), None)
    deck_paths = {file.path for file in deck.files} if deck else set()
    for file in files:
        if deck and is_model_output(file) and file not in deck.outputs:
            yield Skipped(file.path, "a model's output", refused=False)
        elif file.path in deck_paths:
            continue
        elif single := formats.recognise_single_file(file):
            yield _from_single(file, single, options)
        else:
            yield Skipped(file.path, _reason_not_read(file), refused=True)
    if deck:
        system = str(options.system)
        inputs = [file for file in deck.files if not is_model_output(file) or file in deck.outputs]
        # The digest includes the names, because ignored_records lists the files that are not read.
        names = sorted(file.name.lower() for file in inputs) if len(inputs) > 1 else []
        path = inputs[0].path if len(inputs) == 1 else path
        yield Source(
            format=deck.format,
            path=path,
            system=system,
            whole_system=deck.whole_system,
            digest=_digest(inputs, (deck.format, system, names)),
            files=(SourceFile(path, _digest(inputs, names), _digest([], (deck.format, system))),),
            parts=lambda _: [deck.read(system, options)],
        )


def _refusal(path: str, error: InputError) -> Skipped:
    return Skipped(path, str(error).removeprefix(f"{path}: "), refused=True)


def _reason_not_read(file: File) -> str:
    top = preview(file, 1024).strip().lower()
    if not top and len(file.data) <= 1024:
        return "the file is empty"
    if top.startswith(("<!doctype html", "<html", "<?xml")):
        return "this is a web page, not data"
    if is_model_output(file):
        return "a model's output, which is not an input"
    headers = (header for page in candidate_headers(file).values() for header in page)
    if header := next(filter(is_wide, headers), None):
        return reason_not_wide(header)
    if find_deck([file]):
        return "the folder has another file of this kind; ingest this one alone, with --system"
    return "its content is in no known format"


def _digest(files: Iterable[File], settings: object) -> str:
    contents = sorted(bytes.fromhex(file.sha256) for file in files)
    return hashlib.sha256(b"".join(contents) + repr(settings).encode()).hexdigest()
