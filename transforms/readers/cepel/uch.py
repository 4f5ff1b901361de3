"""Read `uch.csv`, DESSEM's hydro unit commitment data, into `unit_limits` and `unit_modes`."""

from collections import Counter, defaultdict
from collections.abc import Iterable

from tailrace.aliases import Row
from tailrace.errors import InputError
from tailrace.transforms.readers.base import File, Options, Parsed, merge_ignored_records, to_frames
from tailrace.transforms.readers.cepel.records import Record, first_lines, records

# How many ids (plant, set, unit) a record begins with. The most specific record wins.
SCOPES = {"USINA": 1, "CONJUNTO": 2, "UNIDADE": 3}
# The columns of `unit_limits` that each kind of record gives, in order, and those of `unit_modes`.
LIMITS = {
    "TON-TOFF": ("min_up_hours", "min_down_hours"),
    "GERACAO-MINIMA-MAXIMA": ("power_min_mw", "power_max_mw"),
    "TURBINAMENTO-MINIMO-MAXIMO": ("flow_min_m3s", "flow_max_m3s"),
    "CUSTO-PARTIDA": ("start_cost",),
    "CONDICAO-INICIAL": ("initial_state", "initial_hours"),
}
NO_LOAD = {
    "OPCAO-VAZIO": ("allowed",),
    "CONSUMO-AGUA-VAZIO": ("water_m3s",),
    "CUSTO-PARTIDA-VAZIO": ("start_cost",),
}
# For a set or a plant these give totals, and not each unit's values, so they are ignored.
UNIT_ONLY = ("GERACAO-MINIMA-MAXIMA", "TURBINAMENTO-MINIMO-MAXIMO")
STATES = ("off", "generating")
UnitKey = tuple[str, str]


def is_uch(file: File) -> bool:
    lines = (line.strip() for line in first_lines(file).splitlines())
    return next((line for line in lines if line[:1] not in "&"), "").upper().startswith("UCH-")


def read_standalone(file: File, options: Options) -> Parsed:
    """Read the file without its deck, for the units of a stored system."""
    if (units := options.stored("units")).is_empty():
        raise InputError(f"{file.path}: it needs a deck's units; name its system with --system")
    rows, ignored = read_uch(file, units.select("plant", "unit").rows())
    rows = {name: table for name, table in rows.items() if table}
    rows["ignored_records"] = merge_ignored_records(file, ignored, options)
    return Parsed(to_frames(rows, str(options.system)))


def read_uch(file: File, units: Iterable[UnitKey]) -> tuple[dict[str, list[Row]], Counter[str]]:
    """Return rows by table for these (plant, unit) pairs, and a count of the ignored records."""
    of_plant: defaultdict[str, list[str]] = defaultdict(list)
    for plant, unit in units:
        of_plant[plant].append(unit)
    default, by_plant, rest = _switches(list(records(file)))
    limits: defaultdict[UnitKey, Row] = defaultdict(dict)
    modes: defaultdict[UnitKey, Row] = defaultdict(dict)
    ignored: Counter[str] = Counter()
    for record in sorted(rest, key=lambda record: _kind(record)[1]):
        kind, depth = _kind(record)
        if not depth or kind not in LIMITS | NO_LOAD or (kind in UNIT_ONLY and depth < 3):
            ignored[record.field(0).upper()] += 1
            continue
        plant, *within = (str(record.to_integer(record.field(n + 1), "id")) for n in range(depth))
        named = [unit for unit in of_plant[plant] if unit.split("-")[: depth - 1] == within]
        if not named:
            ignored["UCH of a unit that the system lacks"] += 1
        elif not by_plant.get(plant, default):
            ignored["UCH of a plant for which it is switched off"] += 1
        else:
            values = _values(record, (LIMITS | NO_LOAD)[kind], depth + 1)
            for unit in named:
                row = (limits if kind in LIMITS else modes)[plant, unit]
                row |= record.origin | values | {"plant": plant, "unit": unit}
    allowed = [row | {"mode": "no-load"} for row in modes.values() if row.get("allowed")]
    return {"unit_limits": list(limits.values()), "unit_modes": allowed}, ignored


def _kind(record: Record) -> tuple[str, int]:
    """Return the record's name without its scope, whose position varies, and its number of ids."""
    words = record.field(0).upper().split("-")[1:]
    depth = max((SCOPES.get(word, 0) for word in words), default=0)
    return "-".join(word for word in words if word not in (*SCOPES, "PADRAO")), depth


def _switches(listed: list[Record]) -> tuple[bool, dict[str, bool], list[Record]]:
    """Return whether unit commitment is on by default and by plant, and the other records."""
    default, by_plant, rest = True, {}, []
    for record in listed:
        if _kind(record) == ("OPCAO", 0):
            default = bool(record.to_bounded(record.field(1), "the flag", 0, 1))
        elif _kind(record) == ("OPCAO", 1):
            # Files differ on which comes first, the plant or its flag. The flag is the smaller.
            flag, plant = sorted(record.to_integer(record.field(n), "field") for n in (1, 2))
            by_plant[str(plant)] = bool(flag)
        else:
            rest.append(record)
    return default, by_plant, rest


def _values(record: Record, names: tuple[str, ...], first: int) -> Row:
    values: Row = {}
    for position, name in enumerate(names, start=first):
        if word := record.field(position):
            values[name] = (
                STATES[record.to_bounded(word, "the state", 0, 1)]
                if name == "initial_state"
                else record.to_number(word, name)
            )
    return values
