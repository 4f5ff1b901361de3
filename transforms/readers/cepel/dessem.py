"""The hydro side of a DESSEM deck, as a system with its inflows and earlier releases."""

from collections import Counter
from collections.abc import Sequence
from pathlib import PurePath

import polars as pl

from tailrace.errors import InputError
from tailrace.transforms.readers.base import File, Parsed
from tailrace.transforms.readers.cepel.dadvaz import read_inflows, read_start
from tailrace.transforms.readers.cepel.deflant import read_deflant
from tailrace.transforms.readers.cepel.entdados import read_entdados
from tailrace.transforms.readers.cepel.hidr import read_hidr
from tailrace.transforms.readers.cepel.operuh import read_operuh
from tailrace.transforms.readers.cepel.polinjus import read_polinjus
from tailrace.transforms.readers.cepel.records import Row, records
from tailrace.transforms.readers.links import refuse_loops
from tailrace.warehouse.schemas import TABLES

INDEX = "dessem.arq"
# The usual stem of each file that we read, and its mnemonic in the deck's index.
MNEMONICS = {
    "entdados": "DADGER",
    "hidr": "CADUSIH",
    "dadvaz": "VAZOES",
    "deflant": "DEFLANT",
    "operuh": "OPERUH",
    "polinjus": None,
}
REQUIRED = ("entdados", "hidr", "dadvaz")
OUTPUT_PREFIXES = ("pdo_", "avl_", "log_", "dec_", "eco_", "des_log")


def is_deck(files: Sequence[File]) -> bool:
    return any(file.name.lower() == INDEX or _stem(file.name) == "entdados" for file in files)


def is_output(file: File) -> bool:
    return file.name.lower().startswith(OUTPUT_PREFIXES)


def read_deck(files: Sequence[File], system: str) -> Parsed:
    deck = _find(files)
    start = read_start(deck["dadvaz"])
    general = read_entdados(deck["entdados"], read_hidr(deck["hidr"]), start)
    entries = {entry.code: entry for entry in general.entries}
    refuse_loops({row["plant"]: row for row in general.plants})
    downstream = {row["plant"]: row["downstream"] for row in general.plants}
    inflows, regulated = read_inflows(deck["dadvaz"], general.calendar, downstream)

    rows: dict[str, list[Row]] = {"tailrace_curves": [], "releases": [], "limits": []}
    ignored = {"entdados": general.ignored}
    if "polinjus" in deck:
        curves, ignored["polinjus"] = read_polinjus(deck["polinjus"])
        rows["tailrace_curves"] = [row for row in curves if row["plant"] in downstream]
    if "deflant" in deck:
        rows["releases"], ignored["deflant"] = read_deflant(deck["deflant"], start, downstream)
        # A deck lists all the water in transit, so a plant that it leaves out has none.
        listed = {row["plant"] for row in rows["releases"]}
        for row in general.plants:
            if row.get("travel_hours") and row["plant"] not in listed:
                row["initial_outflow_m3s"] = 0.0
    if "operuh" in deck:
        rows["limits"], ignored["operuh"] = read_operuh(deck["operuh"], general.calendar, entries)

    piecewise = {row["plant"] for row in rows["tailrace_curves"]}
    for entry in general.entries:
        if str(entry.code) not in piecewise:
            rows["tailrace_curves"] += entry.tailrace_rows()
    rows["systems"] = [{"format": "DESSEM deck", **general.calendar.horizon.columns}]
    rows["plants"] = [
        row | {"inflow_includes_upstream": row["plant"] in regulated} for row in general.plants
    ]
    rows["units"] = [row for entry in general.entries for row in entry.unit_rows()]
    rows["maintenance"] = general.maintenance
    rows["inflows"] = [row | {"source": system} for row in inflows]
    rows["ignored_records"] = _ignored(files, deck, ignored)
    return Parsed({name: _frame(name, table, system) for name, table in rows.items()})


def _stem(name: str) -> str:
    return PurePath(name).stem.lower()


def _find(files: Sequence[File]) -> dict[str, File]:
    """Each file by its role: the one that the index names, else the one with the usual stem."""
    by_name = {file.name.lower(): file for file in files}
    index = records(by_name[INDEX]) if INDEX in by_name else ()
    named = {record.text(1, 9).upper(): record.text(50, 130).lower() for record in index}
    deck = {}
    for stem, mnemonic in MNEMONICS.items():
        wanted = (named.get(mnemonic or "", ""), f"{stem}.csv", f"{stem}.dat")
        usual = (name for name in sorted(by_name) if _stem(name) == stem)
        if found := next((name for name in (*wanted, *usual) if name in by_name), None):
            deck[stem] = by_name[found]
    if missing := [f"{stem}.dat" for stem in REQUIRED if stem not in deck]:
        folder = PurePath(files[0].path).parent
        raise InputError(f"{folder}: this DESSEM deck lacks {' and '.join(missing)}")
    return deck


def _ignored(
    files: Sequence[File], deck: dict[str, File], counts: dict[str, Counter[str]]
) -> list[Row]:
    read = {file.path for file in deck.values()}
    unread = [file for file in files if file.path not in read and file.name.lower() != INDEX]
    return [
        *(
            {"file": deck[stem].name, "record": record, "count": count}
            for stem, counter in counts.items()
            for record, count in sorted(counter.items())
        ),
        *({"file": file.name, "record": "*", "count": 1} for file in unread),
    ]


def _frame(table: str, rows: list[Row], system: str) -> pl.DataFrame:
    schema = {**TABLES[table].dtypes, "file": pl.String(), "line": pl.Int64()}
    return pl.DataFrame([row | {"system": system} for row in rows], schema=schema)
