"""Find and read a study file, and report the line on which an error lies."""

import json
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from tailrace.errors import InputError, StudyError, did_you_mean, format_location
from tailrace.flows.planning.examples import example_folder, example_names
from tailrace.flows.planning.toml_keys import Key, line_of, split_key, to_study_error
from tailrace.flows.planning.toml_syntax import explain_syntax_error
from tailrace.models.case.keys import Study
from tailrace.models.studies import STUDIES
from tailrace.transforms.readers.base import File
from tailrace.transforms.readers.encoding import decode
from tailrace.warehouse.runs import STUDY, Run, run_with_id
from tailrace.warehouse.workspace import Workspace

START_FROM, PREVIOUS, MEASUREMENTS = "start_from", "previous", "measurements"


@dataclass(frozen=True)
class StudyFile:
    """The text of a study, and the `changes` that `--set` makes to its keys.

    `example` names the bundled example that it is, whose tables must be ingested first. `run` is
    the stored run whose resolved study it is. `repeat` asks for that run's inputs too.
    """

    name: str
    path: Path
    text: str
    changes: Mapping[Key, object]
    example: str | None = None
    run: Run | None = None
    repeat: bool = False

    @property
    def start_from(self) -> str | None:
        """The value of `start_from`. It is read here because models know nothing of runs."""
        source = self.changes.get((START_FROM,), self._read_keys().get(START_FROM))
        if not isinstance(source, str | None):
            cause = f'{START_FROM} must be "{PREVIOUS}", "{MEASUREMENTS}", a study or a run\'s id'
            raise self.locate_error(StudyError(cause, (START_FROM,)))
        return source or None

    def parse(self) -> Study:
        keys = self._read_keys()
        for key, value in self.changes.items():
            _set_key(keys, key, value)
        keys.pop(START_FROM, None)
        kind = keys.get("kind")
        if not isinstance(kind, str) or kind not in STUDIES:
            cause = "kind is missing." if kind is None else f"there is no kind {kind!r}."
            hint = did_you_mean(str(kind), STUDIES) or f" Choose from {', '.join(STUDIES)}."
            raise self.locate_error(StudyError(cause + hint, ("kind",)))
        try:
            return STUDIES[kind].model_validate(keys)
        except ValidationError as failure:
            raise self.locate_error(to_study_error(STUDIES[kind], failure, keys)) from None

    @property
    def changes_json(self) -> str | None:
        changes = {".".join(key): value for key, value in self.changes.items()}
        return json.dumps(changes, default=str) if changes else None

    @contextmanager
    def locating_errors(self) -> Iterator[None]:
        """Add this file's name and line to any InputError that is raised within."""
        try:
            yield
        except InputError as error:
            raise self.locate_error(error) from None

    def locate_error(self, error: InputError) -> InputError:
        """Return the error with its origin in front: the file and line, or the `--set`."""
        key = error.key if isinstance(error, StudyError) else ()
        for change in self.changes:
            if key and change[: len(key)] == key[: len(change)]:
                return InputError(f"--set {'.'.join(change)}: {error}")
        line = line_of(self.text, key)
        return InputError(f"{format_location(self.path, line)}: {error}")

    def _read_keys(self) -> dict[str, Any]:
        loads = json.loads if self.path.suffix == ".json" else tomllib.loads
        try:
            keys = loads(self.text)
        except tomllib.TOMLDecodeError as error:
            raise explain_syntax_error(self.path, self.text, error) from None
        except (ValueError, RecursionError) as error:
            raise InputError(f"{self.path}: {error}") from None
        if not isinstance(keys, dict):
            raise InputError(f"{self.path}: a study must be a table of keys")
        return keys


def find_study(workspace: Workspace, name: str, changes: Mapping[str, object]) -> StudyFile:
    """Look for `name` as a file, a study in the workspace, an example, and a run to repeat."""
    for path in (Path(name), workspace.studies / name, workspace.studies / f"{name}.toml"):
        if path.is_file():
            run = run_with_id(workspace, path.resolve().parent.name) if path.name == STUDY else None
            return replace(read_study(path, changes), run=run)
    if name in example_names():
        return example_study(name, changes)
    if run := run_with_id(workspace, name):
        # A repeat has its own name, so that old data never become the study's latest run.
        repeat = f"{run.row['study'].removesuffix('-repeat')}-repeat"
        return replace(read_study(run.folder / STUDY, changes), name=repeat, run=run, repeat=True)
    known = [*(path.stem for path in workspace.studies.glob("*.toml")), *example_names()]
    raise InputError(
        f"'{name}' is not a file, a study, an example or a run.{did_you_mean(name, known)}"
    )


def read_study(path: Path, changes: Mapping[str, object]) -> StudyFile:
    try:
        text = decode(File(str(path), path.read_bytes()))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    return StudyFile(path.stem, path, text, {split_key(k): v for k, v in changes.items()})


def example_study(name: str, changes: Mapping[str, object]) -> StudyFile:
    file = read_study(example_folder(name) / "study.toml", changes)
    return replace(file, name=name, example=name)


def parse_changes(settings: Iterable[str]) -> dict[str, object]:
    """Parse KEY=VALUE settings. A value that is not valid TOML is read as text."""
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


def _set_key(keys: dict[str, Any], key: Key, value: object) -> None:
    for part in key[:-1]:
        keys = keys.setdefault(part, {})
        if not isinstance(keys, dict):
            raise InputError(f"--set {'.'.join(key)}: {part} is a value, not a table of keys")
    keys[key[-1]] = value
