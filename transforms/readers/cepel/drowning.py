"""Read which plants of `polinjus.csv` have explicit drowning, into a column of `plants`.

The tailrace of such a plant is never below the level of the next reservoir.
"""

from collections import Counter

from tailrace.aliases import Row
from tailrace.transforms.readers.base import File
from tailrace.transforms.readers.cepel.records import Record, records

PREFIX = "HIDRELETRICA-CURVAJUSANTE-AFOGAMENTO-EXPLICITO-"
YES_OR_NO = {"sim": True, "nao": False, "não": False}


def set_explicit_drowning(
    file: File, plants: list[Row], ignored: Counter[str], default: bool = False
) -> None:
    """Set `explicit_drowning` in rows of `plants`, and remove these records from `ignored`."""
    by_plant = {}
    for record in records(file):
        kind, first, second, *_ = (word.strip(' "\r') for word in f"{record.content};;".split(";"))
        if kind.upper() == f"{PREFIX}USINA":
            by_plant[str(record.to_integer(first, "plant"))] = _yes_or_no(record, second)
        elif kind.upper() == f"{PREFIX}PADRAO":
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
