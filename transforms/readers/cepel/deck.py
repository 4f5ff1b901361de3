"""What CEPEL's decks have in common: files with roles, and an account of what is not read."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

from tailrace.aliases import Row
from tailrace.transforms.readers.base import File, Options, Parsed

OUTPUT_PREFIXES = ("pdo_", "avl_", "log_", "dec_", "eco_", "des_log", "relato.", "pmo.dat")


@dataclass(frozen=True)
class Deck:
    """The files that belong together. `read` takes the system's name and the user's options.

    `outputs` are the model's own reports that are read all the same.
    """

    format: str
    files: list[File]
    whole_system: bool
    read: Callable[[str, Options], Parsed]
    outputs: tuple[File, ...] = ()


def is_output(file: File) -> bool:
    return file.name.lower().startswith(OUTPUT_PREFIXES)


def ignored_records(
    files: Iterable[File], roles: Mapping[str, File], counts: Mapping[str, Counter[str]]
) -> list[Row]:
    """The records left out of each file that has a role, and the files that have none."""
    read = {file.path for file in roles.values()}
    return [
        *(
            {"file": roles[role].name, "record": record, "count": count}
            for role, counter in counts.items()
            for record, count in sorted(counter.items())
        ),
        *(
            {"file": file.name, "record": "*", "count": 1}
            for file in files
            if file.path not in read and not is_output(file)
        ),
    ]
