"""Read `polinjus.csv`, or the older `polinjus.dat`, into `tailrace_curves`.

A family is a plant's piecewise polynomial for one level of the next reservoir.
"""

import re
from collections import Counter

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
