"""Find and read a study, and say on which line a fault lies."""

import json
import re
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from tailrace.errors import InputError, StudyError, suggest
from tailrace.flows.examples import example_folder, example_names
from tailrace.models.spec import Study
from tailrace.models.studies import STUDIES
from tailrace.transforms.readers.base import File
from tailrace.transforms.readers.encoding import decode
from tailrace.warehouse.workspace import Workspace

Key = tuple[str, ...]


@dataclass(frozen=True)
class StudyFile:
    """`example` is set if this is a bundled example, whose tables must be ingested first."""

    name: str
    path: Path
    text: str
    changes: Mapping[Key, object]
    example: str | None = None

    def parse(self) -> Study:
        keys = self._keys()
        for key, value in self.changes.items():
            _set(keys, key, value)
        kind = keys.get("kind")
        if not isinstance(kind, str) or kind not in STUDIES:
            cause = "kind is missing." if kind is None else f"there is no kind {kind!r}."
            hint = suggest(str(kind), STUDIES) or f" Choose from {', '.join(STUDIES)}."
            raise self.located(StudyError(cause + hint, ("kind",)))
        try:
            return STUDIES[kind].model_validate(keys)
        except ValidationError as failure:
            # A misspelt key also makes the right one missing: the misspelling is the news.
            first = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
            raise self.located(_explained(STUDIES[kind], first, keys)) from None

    def located(self, error: InputError) -> InputError:
        """The error, led by the file and line, or the `--set`, that caused it."""
        key = error.key if isinstance(error, StudyError) else ()
        for change in self.changes:
            if key and change[: len(key)] == key[: len(change)]:
                return InputError(f"--set {'.'.join(change)}: {error}")
        line = _line_of(self.text, key)
        return InputError(f"{self.path}{f', line {line}' if line else ''}: {error}")

    def _keys(self) -> dict[str, Any]:
        try:
            keys = (
                json.loads(self.text) if self.path.suffix == ".json" else tomllib.loads(self.text)
            )
        except (ValueError, RecursionError) as error:
            raise InputError(f"{self.path}: {error}") from None
        if not isinstance(keys, dict):
            raise InputError(f"{self.path}: a study is a table of keys")
        return keys


def find_study(workspace: Workspace, name: str, changes: Mapping[str, object]) -> StudyFile:
    """A file, else a study in the workspace, else a bundled example."""
    for path in (Path(name), workspace.studies / name, workspace.studies / f"{name}.toml"):
        if path.is_file():
            return StudyFile(path.stem, path, _text(path), _keyed(changes))
    if name in example_names():
        return example_study(name, changes)
    known = [*(path.stem for path in workspace.studies.glob("*.toml")), *example_names()]
    raise InputError(f"'{name}' is not a file, a study or an example.{suggest(name, known)}")


def example_study(name: str, changes: Mapping[str, object]) -> StudyFile:
    path = example_folder(name) / "study.toml"
    return StudyFile(name, path, _text(path), _keyed(changes), example=name)


def parse_changes(settings: Iterable[str]) -> dict[str, object]:
    """From KEY=VALUE. A value that is not TOML is text."""
    changes: dict[str, object] = {}
    for setting in settings:
        key, equals, text = setting.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {setting}: write it as KEY=VALUE")
        try:
            changes[key.strip()] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            changes[key.strip()] = text.strip()
    return changes


def _text(path: Path) -> str:
    try:
        return decode(File(str(path), path.read_bytes()))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def _keyed(changes: Mapping[str, object]) -> dict[Key, object]:
    return {_key(key): value for key, value in changes.items()}


def _key(dotted: str) -> Key:
    parts = re.findall(r""""([^"]*)"|'([^']*)'|([^."']+)""", dotted)
    return tuple(filter(None, ("".join(part).strip() for part in parts))) or (dotted,)


def _set(keys: dict[str, Any], key: Key, value: object) -> None:
    for part in key[:-1]:
        keys = keys.setdefault(part, {})
        if not isinstance(keys, dict):
            raise InputError(f"--set {'.'.join(key)}: {part} is a value, not a table of keys")
    keys[key[-1]] = value


def _line_of(text: str, key: Key) -> int | None:
    """The line that gives most of this key."""
    table: Key = ()
    best, depth = None, 0
    for number, line in enumerate(text.split("\n"), start=1):
        if header := re.match(r"\s*\[+([^\[\]]+)\]+\s*(#|$)", line):
            table = given = _key(header[1])
        elif assignment := re.match(r"([^#=]+)=", line):
            given = table + _key(assignment[1])
        else:
            continue
        if len(given) > depth and given == key[: len(given)]:
            best, depth = number, len(given)
    return best


def _explained(study: type[Study], error: ErrorDetails, keys: object) -> StudyError:
    # Pydantic's path also names the branches of unions, which the user never wrote.
    key: Key = ()
    for part in error["loc"]:
        if isinstance(keys, dict) and (part in keys or error["type"] == "missing"):
            key, keys = (*key, str(part)), keys.get(part)
    name = ".".join(key)
    if error["type"] == "extra_forbidden":
        hint = suggest(key[-1], _fields_at(study, key[:-1]))
        return StudyError(f"there is no key '{name}'.{hint}", key)
    if error["type"] == "missing":
        return StudyError(f"{name} is missing", key[:-1])
    if error["type"] == "string_pattern_mismatch":
        cause = "must be written as MARKET/ZONE, such as PLD/SE"
    else:
        cause = error["msg"].removeprefix("Value error, ").replace("Input should", "should")
    value = "" if isinstance(error["input"], dict) else f" = {error['input']!r}"
    return StudyError(f"{name}{value}: {cause}" if name else cause, key)


def _fields_at(model: type[BaseModel], key: Key) -> list[str]:
    """The keys of the table at `key`. A part that is no field is a name, as in [plant.33]."""
    for part in key:
        if field := model.model_fields.get(part):
            options = (field.annotation, *get_args(field.annotation))
            tables = (t for t in options if isinstance(t, type) and issubclass(t, BaseModel))
            model = next(tables, model)
    return list(model.model_fields)
