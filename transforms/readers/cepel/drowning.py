"""The records of `polinjus.csv` that keep a tailrace at or above the next reservoir's level."""

from collections import Counter

from tailrace.aliases import Row
from tailrace.transforms.readers.base import File
from tailrace.transforms.readers.cepel.records import Record, records

PREFIX = "HIDRELETRICA-CURVAJUSANTE-AFOGAMENTO-EXPLICITO-"
ANSWERS = {"sim": True, "nao": False, "não": False}


def mark_drowned(
    file: File, plants: list[Row], ignored: Counter[str], default: bool = False
) -> None:
    """Set `explicit_drowning` in rows of `plants`, and take these records out of `ignored`."""
    by_plant = {}
    for record in records(file):
        kind, first, second, *_ = (word.strip(' "\r') for word in f"{record.content};;".split(";"))
        if kind.upper() == f"{PREFIX}USINA":
            by_plant[str(record.to_integer(first, "plant"))] = _answer(record, second)
        elif kind.upper() == f"{PREFIX}PADRAO":
            default = _answer(record, first)
        else:
            continue
        del ignored[kind]
    for row in plants:
        row["explicit_drowning"] = by_plant.get(row["plant"], default)


def _answer(record: Record, word: str) -> bool:
    if word.lower() not in ANSWERS:
        raise record.error(f"explicit drowning must be sim or nao, not {word!r}")
    return ANSWERS[word.lower()]
