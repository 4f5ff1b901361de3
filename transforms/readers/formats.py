"""Every format that can be ingested. A new reader is one module and one line here."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from tailrace.transforms.readers.base import File, Options, Parsed
from tailrace.transforms.readers.cases import matpower, pglib_uc
from tailrace.transforms.readers.cepel import dessem, newave, uch
from tailrace.transforms.readers.own import wide
from tailrace.transforms.readers.own.layouts import layout_of
from tailrace.transforms.readers.own.long import SHARED_SERIES, read_long
from tailrace.transforms.readers.publishers import bruc, ccee, entsoe, ninja, omie, ons, rts
from tailrace.transforms.readers.publishers import ons_hydrology as hydrology
from tailrace.transforms.readers.tabular.header import Header
from tailrace.transforms.readers.tabular.sheet import Sheet


@dataclass(frozen=True)
class Tabular:
    """A format known by its header.

    `label` gives whatever the rows take from the file's name, so that the digest can cover it.
    `columns` names the columns of a format whose header does not.
    """

    name: str
    read: Callable[[Sheet], Parsed]
    label: Callable[[Header], str] = lambda header: ""
    columns: Callable[[Header], Header] = lambda header: header
    own: bool = False
    of_system: bool = False
    is_demand: bool = False


PUBLISHED: dict[Callable[[Header], bool], Tabular] = {
    ccee.is_pld: Tabular("CCEE hourly PLD", ccee.read_pld),
    ons.is_cmo: Tabular("ONS CMO", ons.read_cmo),
    ons.is_load_curve: Tabular("ONS load curve", ons.read_load_curve),
    ons.is_balance: Tabular("ONS energy balance", ons.read_balance),
    ons.is_capacity_factor: Tabular("ONS capacity factor", ons.read_capacity_factor),
    hydrology.is_daily: Tabular("ONS daily hydrology", hydrology.read_daily),
    hydrology.is_hourly: Tabular("ONS hourly hydrology", hydrology.read_hourly),
    omie.is_prices: Tabular("OMIE marginalpdbc", omie.read_prices, omie.version, omie.named),
    entsoe.is_export: Tabular("ENTSO-E day-ahead prices", entsoe.read_export),
    ninja.is_wind: Tabular("Renewables.ninja wind", ninja.read_wind, ninja.site),
    rts.is_wind: Tabular("RTS-GMLC wind", rts.read_wind),
    rts.is_load: Tabular("RTS-GMLC load", rts.read_load),
    bruc.is_units: Tabular("BRUC hydro units", bruc.read_units, of_system=True),
}


@dataclass(frozen=True)
class Single:
    """A format of one file that is not a table.

    If it `makes` a system, that is named after the file. If it `joins`, --system adds it to one.
    """

    name: str
    recognises: Callable[[File], bool]
    read: Callable[[File, Options], Parsed]
    makes: bool = False
    joins: bool = False


SINGLES = (
    Single(pglib_uc.FORMAT, pglib_uc.is_instance, pglib_uc.read_instance, makes=True),
    Single(matpower.FORMAT, matpower.is_case, matpower.read_case, makes=True, joins=True),
    Single("DESSEM hydro unit commitment", uch.is_uch, uch.read_alone, joins=True),
)

# Formats of several files. Each is offered the files of a folder that are not tables or cases.
DECKS = (dessem.find_deck, newave.find_deck)


def recognise(candidates: Sequence[Header]) -> tuple[Tabular, Header] | None:
    """The topmost row that is the header of a known format.

    Almost any row that begins with 'date' could head a wide table, so those are tried last.
    """
    for header in candidates:
        for recognises, tabular in PUBLISHED.items():
            if recognises(header):
                return tabular, tabular.columns(header)
        if layout := layout_of(header):
            name = layout.table.name
            return _own(f"{name} table", name, partial(read_long, layout)), header
    for header in sorted(filter(wide.is_wide, candidates), key=lambda row: -len(row.names)):
        if shape := wide.wide_of(header):
            read = partial(wide.read_wide, shape)
            return _own(f"wide {shape.table} table", shape.table, read), header
    return None


def single_of(file: File) -> Single | None:
    return next((single for single in SINGLES if single.recognises(file)), None)


def _own(name: str, table: str, read: Callable[[Sheet], Parsed]) -> Tabular:
    of_system = table not in SHARED_SERIES
    return Tabular(name, read, own=True, of_system=of_system, is_demand=table == "demand")
