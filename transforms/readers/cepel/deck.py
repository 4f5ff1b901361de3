"""What all of CEPEL's decks share: the files of one folder, and the table `ignored_records`.

A file's role is its usual name without the extension, such as `hidr`, whatever its actual name.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

from tailrace.aliases import Row
from tailrace.transforms.readers.base import File, Options, Parsed

# The names of the models' reports begin with one of these.
OUTPUT_PREFIXES = ("pdo_", "avl_", "log_", "dec_", "eco_", "des_log", "relato.", "pmo.dat")
Roles = dict[str, File]


@dataclass(frozen=True)
class Deck:
    """The files of one model run, and a function of (system name, options) that reads them."""

    format: str
    files: list[File]
    whole_system: bool
    read: Callable[[str, Options], Parsed]
    outputs: tuple[File, ...] = ()  # the model's reports that are read as inputs


def is_model_output(file: File) -> bool:
    return file.name.lower().startswith(OUTPUT_PREFIXES)


def ignored_records(
    files: Iterable[File], roles: Roles, counts: Mapping[str, Counter[str]]
) -> list[Row]:
    """Return rows that count the ignored records by role, then a row for each unread file."""
    read = {file.path for file in roles.values()}
    unread = [file for file in files if file.path not in read and not is_model_output(file)]
    rows = [
        {"file": roles[role].name, "record": record, "count": count}
        for role, counter in counts.items()
        for record, count in sorted(counter.items())
    ]
    return rows + [{"file": file.name, "record": "*", "count": 1} for file in unread]
