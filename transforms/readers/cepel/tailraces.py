"""Read the files that set each tailrace's level, into `tailrace_curves` and `lateral_flows`.

`polinjus.csv`, or the older `polinjus.dat`, has the families: a plant's piecewise polynomial for
each level of the next reservoir. DESSEM's `vazaolateral.csv` has the flows that raise a tailrace.
"""

import re
from collections import Counter
from collections.abc import Container

from tailrace.aliases import Row
from tailrace.errors import InputError
from tailrace.transforms.readers.base import File
from tailrace.transforms.readers.cepel.records import Record, first_lines, records

FAMILY = "HIDRELETRICA-CURVAJUSANTE"
SEGMENT_COUNT = f"{FAMILY}-POLINOMIOPORPARTES"
SEGMENT = f"{SEGMENT_COUNT}-SEGMENTO"
SEGMENT_COLUMNS = ("flow_min_m3s", "flow_max_m3s", "a0", "a1", "a2", "a3", "a4")

# What follows the plant and the family's number in each kind of record.
LAYOUTS = {
    FAMILY: ("level",),
    SEGMENT_COUNT: ("segments",),
    SEGMENT: ("index", *SEGMENT_COLUMNS),
    "CURVAJUS": ("level", "segments"),
    "PPPJUS": SEGMENT_COLUMNS,
}
# With explicit drowning, a tailrace is never below the level of the next reservoir.
DROWNING = f"{FAMILY}-AFOGAMENTO-EXPLICITO-"
YES_OR_NO = {"sim": True, "nao": False, "não": False}

INFLUENCE = "HIDRELETRICA-VAZAO-JUSANTE-INFLUENCIA-"
OWN_OUTFLOW = f"{INFLUENCE}DEFLUENCIA"
# DESSEM keeps inflows by plant, so the gauging station (posto) is named by its plant's code.
OTHER_FLOWS = {f"{INFLUENCE}USINA": "outflow", f"{INFLUENCE}POSTO": "inflow"}


def is_polinjus(file: File) -> bool:
    return bool(re.search(rf'(?im)^[ "]*(?:{FAMILY}[ "]*[;,\t]|CURVAJUS\s)', first_lines(file)))


def read_polinjus(file: File) -> tuple[list[Row], Counter[str]]:
    """Return rows of `tailrace_curves`, and a count of the records of other kinds."""
    levels: dict[tuple[int, int], float] = {}
    declared: dict[tuple[int, int], tuple[float, Record]] = {}
    segments: list[tuple[tuple[int, int], Row, Record]] = []
    ignored: Counter[str] = Counter()
    for record in records(file):
        mark = re.match(r'[\w\s"-]+([;,])', record.content)
        separator = mark[1] if mark else r"\s+"
        kind, *words = (word.strip(' "') for word in re.split(separator, record.content.strip()))
        layout = LAYOUTS.get(kind.upper())
        if layout is None:
            ignored.update([kind] if kind.upper() != "FIM" else [])
            continue
        if len(words) < 2 + len(layout):
            raise record.error(f"{kind} needs {2 + len(layout)} values and has {len(words)}")
        family = record.to_integer(words[0], "plant"), record.to_integer(words[1], "family")
        values = {
            name: record.to_number(word, name)
            for name, word in zip(layout, words[2:], strict=False)
        }
        if "level" in values:
            levels[family] = values["level"]
            declared.setdefault(family, (1, record))
        if "segments" in values:
            declared[family] = values["segments"], record
        if "a0" in values:
            segments.append((family, {name: values[name] for name in SEGMENT_COLUMNS}, record))

    if not levels:
        raise InputError(f"{file.path}: the file has no tailrace curves")
    found = Counter(family for family, _, _ in segments)
    for family, (count, record) in declared.items():
        if found[family] < count:
            raise record.error(
                f"family {family[1]} of plant {family[0]} has {found[family]} of its {count:g} "
                "segments; the file may be cut short"
            )
    rows = []
    for family, terms, record in segments:
        if family not in levels:
            raise record.error(f"family {family[1]} of plant {family[0]} is not declared")
        plant = {"plant": str(family[0]), "downstream_level_m": levels[family]}
        rows.append(record.origin | plant | terms)
    return rows, ignored


def set_explicit_drowning(
    file: File, plants: list[Row], ignored: Counter[str], default: bool = False
) -> None:
    """Set `explicit_drowning` in rows of `plants`, and remove these records from `ignored`."""
    by_plant = {}
    for record in records(file):
        kind, first, second, *_ = (word.strip(' "\r') for word in f"{record.content};;".split(";"))
        if kind.upper() == f"{DROWNING}USINA":
            by_plant[str(record.to_integer(first, "plant"))] = _yes_or_no(record, second)
        elif kind.upper() == f"{DROWNING}PADRAO":
            default = _yes_or_no(record, first)
        else:
            continue
        del ignored[kind]
    for row in plants:
        row["explicit_drowning"] = by_plant.get(row["plant"], default)


def _yes_or_no(record: Record, word: str) -> bool:
    if word.lower() not in YES_OR_NO:
        raise record.error(f"explicit drowning must be sim or nao, not {word!r}")
    return YES_OR_NO[word.lower()]


def read_vazaolateral(file: File, plants: Container[str]) -> tuple[list[Row], Counter[str]]:
    """Return rows of `lateral_flows`, and a count of the ignored records."""
    rows: list[Row] = []
    ignored: Counter[str] = Counter()
    for record in records(file):
        kind, *words = (word.strip(' "\r') for word in f"{record.content};;;".split(";"))
        if (kind := kind.upper()) != OWN_OUTFLOW and kind not in OTHER_FLOWS:
            ignored[kind] += 1
            continue
        plant = str(record.to_integer(words[0], "plant"))
        factor = record.to_number(words[2], "factor")
        if kind == OWN_OUTFLOW:
            site = None
            factors = {"turbined": record.to_number(words[1], "factor"), "spilled": factor}
        else:
            site = str(record.to_integer(words[1], "the influencing plant"))
            factors = {OTHER_FLOWS[kind]: factor}
        if plant in plants and (site or plant) in plants:
            row = record.origin | {"plant": plant, "site": site}
            rows += [row | {"kind": flow, "factor": weight} for flow, weight in factors.items()]
        else:
            ignored[f"{kind} of a plant that is not in the deck"] += 1
    return rows, ignored
