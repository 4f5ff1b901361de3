"""The errors that a user can act on. Any other exception is a bug, and shows its traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class TailraceError(Exception):
    """A failure with a message written for the user."""


class InputError(TailraceError):
    """A file, study or argument is wrong. The message says where and why."""


class StudyError(InputError):
    """A study key is wrong. The code that read the study uses `key` to add the file and line."""

    def __init__(self, message: str, key: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.key = key


def format_location(file: object, line: int | None) -> str:
    """Return text such as `plants.csv, line 3`, or only the file if the line is unknown."""
    return f"{file}, line {line}" if line else str(file)


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """Return ' Did you mean …?' with the choice closest to `word`, or '' if none is close."""
    by_folded = {choice.casefold(): choice for choice in choices}
    nearest = get_close_matches(word.casefold(), by_folded, n=1, cutoff=0.5)
    return f" Did you mean '{by_folded[nearest[0]]}'?" if nearest else ""
