"""A DESSEM deck, as a system with its inflows, demand and earlier releases."""

from collections.abc import Sequence
from itertools import takewhile
from pathlib import PurePath

import polars as pl

from tailrace.aliases import Row, Tables
from tailrace.errors import InputError
from tailrace.transforms.readers.base import File, Parsed
from tailrace.transforms.readers.cepel.cadastre import tailrace_curves
from tailrace.transforms.readers.cepel.case import Case
from tailrace.transforms.readers.cepel.dadvaz import read_inflows, read_start
from tailrace.transforms.readers.cepel.deck import Deck, ignored_records
from tailrace.transforms.readers.cepel.deflant import read_deflant
from tailrace.transforms.readers.cepel.drowning import mark_drowned
from tailrace.transforms.readers.cepel.electrical import read_electrical
from tailrace.transforms.readers.cepel.entdados import General, read_entdados
from tailrace.transforms.readers.cepel.hidr import read_hidr
from tailrace.transforms.readers.cepel.operuh import read_operuh
from tailrace.transforms.readers.cepel.polinjus import read_polinjus
from tailrace.transforms.readers.cepel.records import records
from tailrace.transforms.readers.cepel.renewables import read_renewables
from tailrace.transforms.readers.cepel.respot import read_reserves
from tailrace.transforms.readers.cepel.submarkets import read_submarkets
from tailrace.transforms.readers.cepel.thermal import read_thermal
from tailrace.transforms.readers.cepel.uch import is_uch, read_uch
from tailrace.transforms.readers.cepel.vazaolateral import read_vazaolateral
from tailrace.transforms.readers.cepel.waterways import read_waterways
from tailrace.transforms.readers.frames import to_frames

FORMAT = "DESSEM deck"
INDEX = "dessem.arq"
# The usual stem of each file that we read, and its mnemonic in the deck's index.
MNEMONICS = {
    "entdados": "DADGER",
    "hidr": "CADUSIH",
    "dadvaz": "VAZOES",
    "deflant": "DEFLANT",
    "operuh": "OPERUH",
    "termdat": "CADTERM",
    "operut": "OPERUT",
    "ptoper": "PTOPER",
    "areacont": "AREACONT",
    "respot": "RESPOT",
    "renovaveis": "EOLICA",
    "ils_tri": "ILSTRI",
    "pdo_sist": None,
    "uch": None,
    "polinjus": None,
    "vazaolateral": None,
}
REQUIRED = ("entdados", "hidr", "dadvaz")


def find_deck(files: Sequence[File]) -> Deck | None:
    roles = _roles(files)
    if not roles.keys() & {"index", "entdados", "dadvaz"}:
        return None
    outputs = (roles["pdo_sist"],) if "pdo_sist" in roles else ()
    return Deck(FORMAT, list(files), True, lambda system, _: read_deck(files, system), outputs)


def read_deck(files: Sequence[File], system: str) -> Parsed:
    roles = _roles(files)
    if missing := [f"{stem}.dat" for stem in REQUIRED if stem not in roles]:
        where = files[0].path if len(files) == 1 else PurePath(files[0].path).parent
        raise InputError(
            f"{where}: this DESSEM deck lacks {' and '.join(missing)}; ingest a deck's whole folder"
        )
    start = read_start(roles["dadvaz"])
    general = read_entdados(roles["entdados"], read_hidr(roles["hidr"]), start)
    downstream = {row["plant"]: row["downstream"] for row in general.plants}
    inflows, regulated = read_inflows(roles["dadvaz"], general.calendar, downstream)

    case = Case(general)
    rows, ignored = case.rows, case.ignored
    ignored["entdados"] = general.ignored
    rows.update(releases=[], limits=[])
    if "polinjus" in roles:
        rows["tailrace_curves"], ignored["polinjus"] = read_polinjus(roles["polinjus"])
        mark_drowned(roles["polinjus"], general.plants, ignored["polinjus"])
    if file := roles.get("vazaolateral"):
        rows["lateral_flows"], ignored["vazaolateral"] = read_vazaolateral(file, downstream)
    if "deflant" in roles:
        rows["releases"], ignored["deflant"] = read_deflant(roles["deflant"], start, downstream)
        # A deck lists all the water in transit, so a plant that it leaves out has none.
        listed = {row["plant"] for row in rows["releases"]}
        for row in general.plants:
            if row.get("travel_hours") and row["plant"] not in listed:
                row["initial_outflow_m3s"] = 0.0
    rows["units"] = [row for entry in general.entries for row in entry.unit_rows()]
    _read_operation(case, roles, system)
    ignored["entdados"].update({kind: len(rest) for kind, rest in general.rest.items()})

    rows["systems"] = [_system(general)]
    rows["plants"] = [
        row | {"inflow_includes_upstream": row["plant"] in regulated} for row in general.plants
    ]
    rows["tailrace_curves"] = tailrace_curves(general.entries, rows["tailrace_curves"])
    rows["maintenance"] = general.maintenance
    rows["inflows"] = [row | {"source": system} for row in inflows]
    rows["ignored_records"] = ignored_records(files, roles, ignored)
    if case.submarkets and not roles.keys() & {"renovaveis", "pdo_sist"}:
        absent = {"file": "renovaveis.dat", "record": "missing, so no wind or solar", "count": 1}
        rows["ignored_records"].append(absent)
    return Parsed(to_frames(rows, system))


def with_unit_buses(limits: pl.DataFrame, stored: Tables) -> pl.DataFrame:
    """`unit_limits` that replace a deck's, with Itaipu still split between its two buses."""
    if FORMAT not in stored["systems"]["format"]:
        return limits
    placed = limits.filter(pl.col("bus").is_not_null())
    kept = stored["unit_limits"].drop_nulls("bus").join(placed, on="plant", how="anti")
    key = ["system", "plant", "unit"]
    both = limits.join(kept.select(*key, kept="bus"), key, "full", nulls_equal=True, coalesce=True)
    return both.with_columns(bus=pl.coalesce("bus", "kept")).drop("kept")


def _read_operation(case: Case, roles: dict[str, File], system: str) -> None:
    """In this order: later records name the buses, lines, units and pumps of earlier ones."""
    read_submarkets(case, system)
    read_thermal(case, roles)
    read_renewables(case, roles)
    read_reserves(case, roles)
    read_electrical(case)
    pumps = read_waterways(case, roles)
    if "operuh" in roles:
        read_operuh(case, roles["operuh"], pumps)
    if "uch" in roles:
        units = [(row["plant"], row["unit"]) for row in case.rows["units"]]
        tables, case.ignored["uch"] = read_uch(roles["uch"], units)
        limits = {(row["plant"], row["unit"]): row for row in case.rows["unit_limits"]}
        for row in tables["unit_limits"]:
            limits.setdefault((row["plant"], row["unit"]), {}).update(row)
        case.rows.update(tables, unit_limits=list(limits.values()))


def _system(general: General) -> Row:
    hours = [period.columns["hours"] for period in general.periods]
    return general.calendar.horizon.columns | {
        "format": FORMAT,
        "step_hours": hours[0],
        "periods": len(list(takewhile(hours[0].__eq__, hours))),
        "currency": "BRL",
    }


def _roles(files: Sequence[File]) -> dict[str, File]:
    """Each file by its role: the one that the index names, else the one with the usual stem."""
    by_name = {file.name.lower(): file for file in files}
    roles = {"index": by_name[INDEX]} if INDEX in by_name else {}
    index = records(by_name[INDEX]) if roles else ()
    named = {record.text(1, 9).upper(): record.text(50, 130).lower() for record in index}
    for stem, mnemonic in MNEMONICS.items():
        wanted = (named.get(mnemonic or "", ""), f"{stem}.csv", f"{stem}.dat")
        usual = (name for name in sorted(by_name) if PurePath(name).stem == stem)
        if found := next((name for name in (*wanted, *usual) if name in by_name), None):
            roles[stem] = by_name[found]
    if "uch" not in roles and (uch := next(filter(is_uch, files), None)):
        roles["uch"] = uch
    if "renovaveis" in roles:
        roles.pop("pdo_sist", None)  # a report that only stands in for that file
    return roles
