"""Explain which key of a TOML file is wrong, why, and on which line."""

import re
from collections.abc import Mapping
from difflib import get_close_matches
from types import UnionType
from typing import Annotated, Union, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo

from tailrace.errors import StudyError, did_you_mean
from tailrace.flows.planning.toml_syntax import number_advice

Key = tuple[str, ...]


def split_key(dotted: str) -> Key:
    parts = re.findall(r""""([^"]*)"|'([^']*)'|([^."']+)""", dotted)
    return tuple(filter(None, ("".join(part).strip() for part in parts))) or (dotted,)


def line_of(text: str, key: Key) -> int | None:
    """Return the number of the line that gives the key, or else its longest prefix.

    A table such as [plant.lake] also gives the key `plant`.
    """
    table: Key = ()
    best, depth = None, 0
    for number, line in enumerate(text.split("\n"), start=1):
        if header := re.match(r"\s*\[+([^\[\]]+)\]+\s*(#|$)", line):
            table = given = split_key(header[1])
        elif assignment := re.match(r"([^#=]+)=", line):
            given = table + split_key(assignment[1])
        else:
            continue
        shared = min(len(given), len(key))
        if shared > depth and given[:shared] == key[:shared]:
            best, depth = number, shared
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
    if error["type"].endswith("_type") and (advice := _shape_advice(model, key, keys)):
        return StudyError(advice, key)
    if error["type"] in ("float_type", "float_parsing") and (
        advice := number_advice(str(error["input"]))
    ):
        cause = advice
    elif error["type"] == "string_pattern_mismatch" and key[-1:] == ("currency",):
        cause = "must be a three-letter code such as BRL"
    elif error["type"] == "string_pattern_mismatch":
        cause = "must be written as MARKET/ZONE, such as PLD/SE"
    else:
        cause = error["msg"].removeprefix("Value error, ").replace("Input should", "should")
    value = "" if isinstance(error["input"], dict) else f" = {error['input']!r}"
    return StudyError(f"{name}{value}: {cause}" if name else cause, key)


def _shape_advice(model: type[BaseModel], key: Key, value: object) -> str | None:
    """Return advice if a key has a table in place of a value, or the reverse."""
    fields = _fields_at(model, key[:-1])
    if not key or key[-1] not in fields:
        return None
    name, is_table = ".".join(key), isinstance(value, dict)
    if _takes_table(fields[key[-1]].annotation) == is_table:
        return None
    fitting = [n for n, field in fields.items() if _takes_table(field.annotation) == is_table]
    meant = get_close_matches(key[-1], fitting, n=1, cutoff=0.8)
    if isinstance(value, dict):
        inner = [n if re.fullmatch(r"[\w-]+", n, re.ASCII) else f'"{n}"' for n in value]
        inner = inner[:1] if all(isinstance(each, dict) for each in value.values()) else []
        hint = f" Did you mean [{'.'.join([*key[:-1], *meant, *inner])}]?" if meant else ""
        return f"{name} takes a value, as in {key[-1]} = ..., and not a table of keys.{hint}"
    header = f"{name}.NAME" if get_origin(fields[key[-1]].annotation) is dict else name
    hint = f" Did you mean '{meant[0]}'?" if meant else ""
    return f"{name} takes a table of keys, under a line [{header}], and not a value.{hint}"


def _takes_table(annotation: object) -> bool:
    kind = get_origin(annotation) or annotation
    if isinstance(kind, type) and issubclass(kind, (BaseModel, Mapping)):
        return True
    return kind in (Union, UnionType, Annotated) and any(map(_takes_table, get_args(annotation)))


def _fields_at(model: type[BaseModel], key: Key) -> dict[str, FieldInfo]:
    """Return the valid keys of the table at `key`. Names, as 33 in [plant.33], are skipped."""
    for part in key:
        if field := model.model_fields.get(part):
            options = (field.annotation, *get_args(field.annotation))
            tables = (t for t in options if isinstance(t, type) and issubclass(t, BaseModel))
            model = next(tables, model)
    return model.model_fields
