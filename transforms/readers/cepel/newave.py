"""Read a NEWAVE or DECOMP folder, or one of its hydro files, into a system's hydro tables."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import PurePath

import polars as pl

from tailrace.aliases import Row
from tailrace.errors import InputError
from tailrace.transforms.readers.base import File, Options, Parsed, to_frames
from tailrace.transforms.readers.cepel import cadush, confhd, dadger, hidr, tailraces, vazoes
from tailrace.transforms.readers.cepel.cadastre import Cadastre, cascade_rows, tailrace_curves
from tailrace.transforms.readers.cepel.deck import Deck, Roles, ignored_records
from tailrace.transforms.readers.cepel.overrides import is_modif, read_modif
from tailrace.transforms.readers.cepel.spans import Span

# Each role, and the test that recognises its file under any other name.
ROLES: dict[str, Callable[[File], bool]] = {
    "hidr": hidr.is_hidr,
    "postos": vazoes.is_postos,
    "vazoes": vazoes.is_vazoes,
    "confhd": confhd.is_confhd,
    "modif": is_modif,
    "dger": confhd.is_dger,
    "polinjus": tailraces.is_polinjus,
    "cadush": cadush.is_cadush,
}
# Of two names for one role, the later wins.
USUAL_NAMES = (*(f"{role}.dat" for role in ROLES), "polinjus.csv", "cadush.csv")
# The format's name when a file comes without a whole deck. The other roles need a cadastre.
STANDALONE = {
    "hidr": "CEPEL cadastre",
    "cadush": "CEPEL cadastre",
    "vazoes": "CEPEL natural flows",
    "polinjus": "CEPEL tailrace curves",
    "postos": "CEPEL stations",
}


def find_deck(files: Sequence[File]) -> Deck | None:
    """Return a deck of all the files of a model's folder, or else of only those with a role."""
    if not (roles := _roles(files)):
        return None
    whole = _has_cadastre(roles)
    revisions = [file for file in files if file.name.lower().startswith("dadger")]
    if whole and roles.keys() & {"confhd", "dger"}:
        name = "NEWAVE deck"
    elif whole and revisions:
        name = "DECOMP deck"
        roles["dadger"] = max(revisions, key=lambda file: file.name.lower())  # the latest
    else:
        name = next((name for role, name in STANDALONE.items() if role in roles), "NEWAVE file")
        files = list(roles.values())
    return Deck(name, list(files), whole, partial(_read, name, files, roles))


def _roles(files: Sequence[File]) -> Roles:
    """Return the file of each role. One with the usual name is preferred, even if damaged."""
    by_name = {file.name.lower(): file for file in files}
    roles = {name.partition(".")[0]: by_name[name] for name in USUAL_NAMES if name in by_name}
    for name, file in by_name.items():
        # DECOMP's own vazoes.rv0 holds scenarios, in another layout.
        if name not in USUAL_NAMES and not re.match(r"vazoes\.rv\d", name):
            role = next((role for role, recognises in ROLES.items() if recognises(file)), None)
            roles |= {role: file} if role and role not in roles else {}
    return roles


def _has_cadastre(roles: Roles) -> bool:
    return "hidr" in roles or "cadush" in roles


def _read(name: str, files: Sequence[File], roles: Roles, system: str, options: Options) -> Parsed:
    if not _has_cadastre(roles) and (dependent := roles.keys() - STANDALONE.keys()):
        file = roles[min(dependent)]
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
        rows["tailrace_curves"], ignored["polinjus"] = tailraces.read_polinjus(roles["polinjus"])
    history, inflows = None, []
    if "vazoes" in roles:
        history = vazoes.read_vazoes(roles["vazoes"], first_year or vazoes.FIRST_YEAR)
        inflows.append(history.natural(f"{system}-natural"))

    if _has_cadastre(roles):
        rows["systems"] = [horizon.columns if horizon else {}]
        if "hidr" in roles:
            cadastre = hidr.read_hidr(roles["hidr"])
        else:
            cadastre = cadush.read_cadush(roles["cadush"], options)
        if "dadger" in roles and "hidr" in roles:
            tables, ignored["dadger"] = dadger.read_dadger(roles["dadger"], cadastre)
            rows |= tables
        else:
            rows["plants"], rows["limits"] = _read_plants(roles, cadastre, horizon, ignored)
        rows["systems"][0]["format"] = name
        entries = [cadastre[int(row["plant"])] for row in rows["plants"]]
        if "polinjus" in roles:
            # In DECOMP, explicit drowning is on by default.
            tailraces.set_explicit_drowning(
                roles["polinjus"], rows["plants"], ignored["polinjus"], "dadger" in roles
            )
        rows["units"] = [row for entry in entries for row in entry.unit_rows()]
        rows["tailrace_curves"] = tailrace_curves(entries, rows.get("tailrace_curves", []))
        used = {role: f for role, f in roles.items() if role != "cadush" or "hidr" not in roles}
        rows["ignored_records"] = ignored_records(files, used, ignored)

        stations = {entry.code: entry.station for entry in entries}
        below = {int(row["plant"]): int(row["downstream"] or 0) or None for row in rows["plants"]}
        above = vazoes.stations_above(stations, below, history)
        rows["plant_stations"] = [vazoes.station_row(entry, above[entry.code]) for entry in entries]
        inflows += [history.incremental(system, stations, above)] if history else []
    return Parsed(to_frames(rows, system) | ({"inflows": pl.concat(inflows)} if inflows else {}))


def _read_plants(
    roles: Roles, cadastre: Cadastre, horizon: Span | None, ignored: dict[str, Counter[str]]
) -> tuple[list[Row], list[Row]]:
    """Apply the deck's changes to `cadastre`, and return rows of `plants` and `limits`."""
    listed = confhd.read_confhd(roles["confhd"], cadastre) if "confhd" in roles else None

    for code, plant in (listed or {}).items():
        # Units that are yet to be built come from exph.dat; modif.dat gives the existing ones.
        for unit_set in cadastre[code].sets if plant.status != confhd.EXISTING else ():
            unit_set.units = 0
    limits: list[Row] = []
    if "modif" in roles:
        codes = cadastre if listed is None else [code for code in listed if listed[code].modified]
        changed = {code: cadastre[code] for code in codes}
        limits, ignored["modif"] = read_modif(roles["modif"], changed, horizon)

    if listed is None:
        return cascade_rows(cadastre, dict.fromkeys(cadastre)), limits
    for code, plant in listed.items():
        if plant.status == confhd.UNBUILT:
            cadastre[code].volume_max_hm3 = cadastre[code].volume_min_hm3
    initial = {code: (plant.record, plant.initial_pct) for code, plant in listed.items()}
    return cascade_rows(cadastre, initial), limits
