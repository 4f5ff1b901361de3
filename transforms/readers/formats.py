"""The registry of input formats. To add a reader, write one module and add one line here."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import zip_longest

from tailrace.transforms.readers.base import File, Options, Parsed
from tailrace.transforms.readers.cases import matpower, pglib_uc
from tailrace.transforms.readers.cepel import newave, reports, uch
from tailrace.transforms.readers.own import wide
from tailrace.transforms.readers.own.layouts import LAYOUTS, Layout, find_layout
from tailrace.transforms.readers.own.long import SHARED_SERIES, read_long
from tailrace.transforms.readers.own.titles import find_title
from tailrace.transforms.readers.publishers import bruc, ccee, entsoe, ninja, omie, ons, rts
from tailrace.transforms.readers.tabular.header import Header
from tailrace.transforms.readers.tabular.sheet import Sheet


@dataclass(frozen=True)
class Tabular:
    """A table format that is recognised by its header.

    `label` returns what the rows take from the file's name, so that the digest includes it.
    `columns` adds the column names to a header that has none.
    `own_table` is the name of the table, if the format is Tailrace's own and not a publisher's.
    """

    name: str
    read: Callable[[Sheet], Parsed]
    label: Callable[[Header], str] = lambda header: ""
    columns: Callable[[Header], Header] = lambda header: header
    belongs_to_system: bool = False
    own_table: str | None = None


PUBLISHED: dict[Callable[[Header], bool], Tabular] = {
    ccee.is_pld: Tabular("CCEE hourly PLD", ccee.read_pld),
    ons.is_cmo: Tabular("ONS CMO", ons.read_cmo),
    ons.is_load_curve: Tabular("ONS load curve", ons.read_load_curve),
    ons.is_balance: Tabular("ONS energy balance", ons.read_balance),
    ons.is_capacity_factor: Tabular("ONS capacity factor", ons.read_capacity_factor),
    ons.is_daily: Tabular("ONS daily hydrology", ons.read_daily),
    ons.is_hourly: Tabular("ONS hourly hydrology", ons.read_hourly),
    omie.is_prices: Tabular("OMIE marginalpdbc", omie.read_prices, omie.revision, omie.add_names),
    entsoe.is_export: Tabular("ENTSO-E day-ahead prices", entsoe.read_export),
    ninja.is_wind: Tabular("Renewables.ninja wind", ninja.read_wind, ninja.site),
    rts.is_wind: Tabular("RTS-GMLC wind", rts.read_wind),
    rts.is_load: Tabular("RTS-GMLC load", rts.read_load),
    bruc.is_units: Tabular("BRUC hydro units", bruc.read_units, belongs_to_system=True),
}


@dataclass(frozen=True)
class SingleFile:
    """A format of one file that is not a table.

    It `creates` a system named after the file, or `extends` the one named by --system, or both.
    """

    name: str
    recognises: Callable[[File], bool]
    read: Callable[[File, Options], Parsed]
    creates: bool = False
    extends: bool = False


SINGLE_FILES = (
    SingleFile(pglib_uc.FORMAT, pglib_uc.is_instance, pglib_uc.read_instance, creates=True),
    SingleFile(matpower.FORMAT, matpower.is_case, matpower.read_case, creates=True, extends=True),
    SingleFile("DESSEM hydro unit commitment", uch.is_uch, uch.read_standalone, extends=True),
)

# Formats of several files. Each function searches those of a folder that are not tables or cases.
DECKS = (reports.find_deck, newave.find_deck)


def recognise_table(candidates: Sequence[Header]) -> tuple[Tabular, Header] | None:
    """Return the format of a file or worksheet, and which of the candidates is its header.

    One that is named after a table is that table, unless it is in a publisher's format.
    """
    found = _recognise_header(candidates)
    title = find_title(candidates[0]) if candidates else None
    if title is None:
        return found
    layout, advice = title.layout, ""
    if found:
        other, header = found[0].own_table, found[1]
        if other in (None, layout.table.name):
            return found
        is_wide = found[0].name.startswith("wide")
        if is_wide or any(each.fits(header) for each in LAYOUTS if each.table.name == other):
            if title.yields_to(str(other)) and not layout.fits(header):
                return found
            advice = f"The header fits {other}; if this is that table, give it that name."
        elif title.match == "partial" and layout.count_known(header) < 2:
            return found
    header = max(candidates, key=lambda row: (layout.count_known(row), len(row.names) > 1))
    if not (found or title.claims(header)):
        return None
    return _own_format(
        f"{layout.table.name} table", layout.table.name, partial(_read_named, layout, advice)
    ), header


def _read_named(layout: Layout, advice: str, sheet: Sheet) -> Parsed:
    layout.columns(sheet.header, advice)
    return read_long(layout, sheet)


def _recognise_header(candidates: Sequence[Header]) -> tuple[Tabular, Header] | None:
    """Return the first candidate that is the header of a known format, with that format.

    Almost any row with a column 'date' could be a wide table's header, so those are tried last.
    """
    for header, below in zip_longest(candidates, candidates[1:]):
        for recognises, tabular in PUBLISHED.items():
            if recognises(header):
                return tabular, tabular.columns(header)
        if layout := find_layout(header):
            # The upper row of a header of two rows has some of the names, and headings of groups.
            if below and not layout.fits(header) and (lower := find_layout(below)):
                layout, header = (lower, below) if lower.fits(below) else (layout, header)
            name = layout.table.name
            return _own_format(f"{name} table", name, partial(read_long, layout)), header
    for header in sorted(filter(wide.is_wide, candidates), key=lambda row: -len(row.names)):
        if wide_layout := wide.find_wide_layout(header):
            name, read = wide_layout.table, partial(wide.read_wide, wide_layout)
            return _own_format(f"wide {name} table", name, read), header
    return None


def recognise_single_file(file: File) -> SingleFile | None:
    return next((single for single in SINGLE_FILES if single.recognises(file)), None)


def _own_format(name: str, table: str, read: Callable[[Sheet], Parsed]) -> Tabular:
    return Tabular(name, read, belongs_to_system=table not in SHARED_SERIES, own_table=table)
