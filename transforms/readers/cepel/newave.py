"""A NEWAVE or DECOMP folder, or any of its hydro files alone: cadastre, curves and flows."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import PurePath

import polars as pl

from tailrace.aliases import Row
from tailrace.errors import InputError
from tailrace.transforms.readers.base import File, Options, Parsed
from tailrace.transforms.readers.cepel import cadush, confhd, dadger, hidr, modif, polinjus, vazoes
from tailrace.transforms.readers.cepel.cadastre import Entry, placed_rows, tailrace_curves
from tailrace.transforms.readers.cepel.deck import Deck, ignored_records
from tailrace.transforms.readers.cepel.drowning import mark_drowned
from tailrace.transforms.readers.cepel.records import Span
from tailrace.transforms.readers.frames import to_frames

# Each file by its usual stem, and how to know it under any other name.
ROLES: dict[str, Callable[[File], bool]] = {
    "hidr": hidr.is_hidr,
    "postos": vazoes.is_postos,
    "vazoes": vazoes.is_vazoes,
    "confhd": confhd.is_confhd,
    "modif": modif.is_modif,
    "dger": confhd.is_dger,
    "polinjus": polinjus.is_polinjus,
    "cadush": cadush.is_cadush,
}
# Of two names for one role, the later wins.
USUAL_NAMES = (*(f"{stem}.dat" for stem in ROLES), "polinjus.csv", "cadush.csv")
ALONE = {
    "hidr": "CEPEL cadastre",
    "cadush": "CEPEL cadastre",
    "vazoes": "CEPEL natural flows",
    "polinjus": "CEPEL tailrace curves",
    "postos": "CEPEL stations",
}


def find_deck(files: Sequence[File]) -> Deck | None:
    """A model's folder claims all its files. Elsewhere only those with a role are taken."""
    if not (roles := _roles(files)):
        return None
    whole = _has_cadastre(roles)
    if whole and roles.keys() & {"confhd", "dger"}:
        name = "NEWAVE deck"
    elif whole and any(file.name.lower().startswith("dadger") for file in files):
        name = "DECOMP deck"
        # Of several revisions, the last holds.
        revisions = (file for file in files if file.name.lower().startswith("dadger"))
        roles["dadger"] = max(revisions, key=lambda file: file.name.lower())
    else:
        name = next((name for stem, name in ALONE.items() if stem in roles), "NEWAVE file")
        files = list(roles.values())
    return Deck(name, list(files), whole, partial(_read, name, files, roles))


def _roles(files: Sequence[File]) -> dict[str, File]:
    """A file with the usual name is preferred, and is held to its role even when it is damaged."""
    by_name = {file.name.lower(): file for file in files}
    roles = {name.partition(".")[0]: by_name[name] for name in USUAL_NAMES if name in by_name}
    for name, file in by_name.items():
        # DECOMP's own vazoes.rv0 holds scenarios, in another layout.
        if name not in USUAL_NAMES and not re.match(r"vazoes\.rv\d", name):
            role = next((stem for stem, recognises in ROLES.items() if recognises(file)), None)
            roles |= {role: file} if role and role not in roles else {}
    return roles


def _has_cadastre(roles: dict[str, File]) -> bool:
    return "hidr" in roles or "cadush" in roles


def _read(
    name: str, files: Sequence[File], roles: dict[str, File], system: str, options: Options
) -> Parsed:
    if not _has_cadastre(roles) and (part := roles.keys() - ALONE.keys()):
        file = roles[min(part)]
        folder = PurePath(file.path).parent
        raise InputError(f"{file.path}: it needs hidr.dat beside it; ingest the whole of {folder}")

    rows: dict[str, list[Row]] = {}
    ignored: dict[str, Counter[str]] = {}
    horizon, first_year = confhd.read_dger(roles["dger"]) if "dger" in roles else (None, None)
    if "postos" in roles:
        rows["stations"] = vazoes.read_postos(roles["postos"])
        years = [row["first_year"] for row in rows["stations"] if row["first_year"]]
        first_year = first_year or min(years, default=None)
    if "polinjus" in roles:
        rows["tailrace_curves"], ignored["polinjus"] = polinjus.read_polinjus(roles["polinjus"])
    history, inflows = None, []
    if "vazoes" in roles:
        history = vazoes.read_vazoes(roles["vazoes"], first_year or vazoes.FIRST_YEAR)
        inflows.append(history.natural(f"{system}-natural"))

    if _has_cadastre(roles):
        rows["systems"] = [{"format": name, **(horizon.columns if horizon else {})}]
        if "dadger" in roles and "hidr" in roles:
            week = dadger.read_dadger(roles["dadger"], hidr.read_hidr(roles["hidr"]))
            entries, rows["plants"], ignored["dadger"] = week.entries, week.plants, week.ignored
            rows["lateral_flows"], rows["systems"][0]["start"] = week.lateral_flows, week.start
        else:
            entries, rows["plants"], rows["limits"] = _plants(roles, options, horizon, ignored)
        if "polinjus" in roles:
            # DECOMP drowns every plant explicitly unless told otherwise.
            mark_drowned(roles["polinjus"], rows["plants"], ignored["polinjus"], "dadger" in roles)
        rows["units"] = [row for entry in entries for row in entry.unit_rows()]
        rows["tailrace_curves"] = tailrace_curves(entries, rows.get("tailrace_curves", []))
        used = {stem: f for stem, f in roles.items() if stem != "cadush" or "hidr" not in roles}
        rows["ignored_records"] = ignored_records(files, used, ignored)

        stations = {entry.code: entry.station for entry in entries}
        below = {int(row["plant"]): int(row["downstream"] or 0) or None for row in rows["plants"]}
        above = vazoes.stations_above(stations, below, history)
        rows["plant_stations"] = [_station_row(entry, above[entry.code]) for entry in entries]
        inflows += [history.incremental(system, stations, above)] if history else []
    return Parsed(to_frames(rows, system) | ({"inflows": pl.concat(inflows)} if inflows else {}))


def _plants(
    roles: dict[str, File], options: Options, horizon: Span | None, ignored: dict[str, Counter[str]]
) -> tuple[list[Entry], list[Row], list[Row]]:
    """The plants after the deck's changes, their rows, and rows of `limits`."""
    if "hidr" in roles:
        cadastre = hidr.read_hidr(roles["hidr"])
    else:
        cadastre = cadush.read_cadush(roles["cadush"], options)
    listed = confhd.read_confhd(roles["confhd"], cadastre) if "confhd" in roles else None

    for code, plant in (listed or {}).items():
        # Units that are yet to be built come from exph.dat; modif.dat gives those already there.
        for machines in cadastre[code].sets if plant.status != confhd.EXISTING else ():
            machines.units = 0
    limits: list[Row] = []
    if "modif" in roles:
        changed = (
            cadastre if listed is None else {c: cadastre[c] for c in listed if listed[c].modified}
        )
        limits, ignored["modif"] = modif.read_modif(roles["modif"], changed, horizon)

    if listed is None:
        return list(cadastre.values()), placed_rows(cadastre, dict.fromkeys(cadastre)), limits
    for code, plant in listed.items():
        if plant.status == confhd.UNBUILT:
            cadastre[code].volume_max_hm3 = cadastre[code].volume_min_hm3
    initial = {code: (plant.record, plant.initial_pct) for code, plant in listed.items()}
    return [cadastre[code] for code in listed], placed_rows(cadastre, initial), limits


def _station_row(entry: Entry, above: set[int]) -> Row:
    return {
        **entry.origin,
        "plant": str(entry.code),
        "station": str(entry.station),
        "artificial": entry.station in vazoes.ARTIFICIAL,
        "artificial_upstream": bool(above & vazoes.ARTIFICIAL),
    }
