"""Read, validate and store files. Each source is stored whole or refused whole."""

from collections.abc import Iterable
from functools import partial
from pathlib import Path

from tailrace.errors import InputError
from tailrace.flows.runtime.steps import Steps
from tailrace.flows.storage.sources import Ingested, ingest_path, refusals
from tailrace.transforms.readers.sources import Options
from tailrace.warehouse.lake import Lake
from tailrace.warehouse.workspace import Workspace

MAX_STEPS = 8


def ingest(
    steps: Steps, workspace: Workspace, paths: Iterable[Path], options: Options
) -> list[Ingested]:
    """A source that is refused changes nothing, and does not stop the others."""
    lake = Lake(workspace)
    outcomes: list[Ingested] = []
    paths = list(paths)
    # A task costs more than a small file does, so many paths share one.
    for group in [[path] for path in paths] if len(paths) <= MAX_STEPS else [paths]:
        name = group[0].name if len(group) == 1 else f"{len(group):,} paths"
        outcomes += steps(f"Ingest and validate {name}", partial(_ingest_all, lake, group, options))
    return outcomes


def ingest_example(steps: Steps, workspace: Workspace, folder: Path) -> None:
    if refused := refusals(ingest(steps, workspace, [folder], Options())):
        raise InputError(refused)


def _ingest_all(lake: Lake, paths: list[Path], options: Options) -> list[Ingested]:
    return [outcome for path in paths for outcome in ingest_path(lake, path, options)]
