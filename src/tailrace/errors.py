"""The errors that a user can act on. Anything else is a bug and keeps its traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class TailraceError(Exception):
    """A failure with a message written for the user."""


class InputError(TailraceError):
    """A file, study or argument is wrong. The message names where and why."""


class StudyError(InputError):
    """A study's key is at fault. Whoever read the study can then name its file and line."""

    def __init__(self, message: str, key: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.key = key


def place(file: object, line: int | None) -> str:
    """How a message names a file and, where it is known, the line."""
    return f"{file}, line {line}" if line else str(file)


def suggest(word: str, choices: Iterable[str]) -> str:
    """' Did you mean …?' for the choice nearest to `word`, or nothing if none is near."""
    by_folded = {choice.casefold(): choice for choice in choices}
    nearest = get_close_matches(word.casefold(), by_folded, n=1, cutoff=0.5)
    return f" Did you mean '{by_folded[nearest[0]]}'?" if nearest else ""
