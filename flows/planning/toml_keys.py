"""Explain which key of a TOML file is wrong, why, and on which line."""

import re
from typing import get_args

from pydantic import BaseModel, ValidationError

from tailrace.errors import StudyError, did_you_mean

Key = tuple[str, ...]


def split_key(dotted: str) -> Key:
    parts = re.findall(r""""([^"]*)"|'([^']*)'|([^."']+)""", dotted)
    return tuple(filter(None, ("".join(part).strip() for part in parts))) or (dotted,)


def line_of(text: str, key: Key) -> int | None:
    """Return the number of the line that gives the key, or else its longest prefix."""
    table: Key = ()
    best, depth = None, 0
    for number, line in enumerate(text.split("\n"), start=1):
        if header := re.match(r"\s*\[+([^\[\]]+)\]+\s*(#|$)", line):
            table = given = split_key(header[1])
        elif assignment := re.match(r"([^#=]+)=", line):
            given = table + split_key(assignment[1])
        else:
            continue
        if len(given) > depth and given == key[: len(given)]:
            best, depth = number, len(given)
    return best


def to_study_error(model: type[BaseModel], failure: ValidationError, keys: object) -> StudyError:
    """Return the most useful of pydantic's errors, reworded for the author of the file."""
    # A misspelt key also causes a missing key. Report the misspelling.
    error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
    # Pydantic's path also names the branches of unions, which the user never wrote.
    key: Key = ()
    for part in error["loc"]:
        if isinstance(keys, dict) and (part in keys or error["type"] == "missing"):
            key, keys = (*key, str(part)), keys.get(part)
    name = ".".join(key)
    if error["type"] == "extra_forbidden":
        hint = did_you_mean(key[-1], _fields_at(model, key[:-1]))
        return StudyError(f"there is no key '{name}'.{hint}", key)
    if error["type"] == "missing":
        return StudyError(f"{name} is missing", key[:-1])
    if error["type"] == "string_pattern_mismatch" and key[-1:] == ("currency",):
        cause = "must be a three-letter code such as BRL"
    elif error["type"] == "string_pattern_mismatch":
        cause = "must be written as MARKET/ZONE, such as PLD/SE"
    else:
        cause = error["msg"].removeprefix("Value error, ").replace("Input should", "should")
    value = "" if isinstance(error["input"], dict) else f" = {error['input']!r}"
    return StudyError(f"{name}{value}: {cause}" if name else cause, key)


def _fields_at(model: type[BaseModel], key: Key) -> list[str]:
    """Return the valid keys of the table at `key`. Names, as 33 in [plant.33], are skipped."""
    for part in key:
        if field := model.model_fields.get(part):
            options = (field.annotation, *get_args(field.annotation))
            tables = (t for t in options if isinstance(t, type) and issubclass(t, BaseModel))
            model = next(tables, model)
    return list(model.model_fields)
