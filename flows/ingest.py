"""The ingest flow: read, validate and store files."""

from functools import partial
from pathlib import Path

from tailrace.errors import InputError
from tailrace.flows.planning.examples import example_folder
from tailrace.flows.runtime.steps import Steps
from tailrace.flows.storage.disagreements import with_disagreements
from tailrace.flows.storage.sources import Ingested, ingest_path, refusal_messages
from tailrace.transforms.readers.sources import Options
from tailrace.warehouse.lake import Lake
from tailrace.warehouse.migration import migrate
from tailrace.warehouse.workspace import Workspace

# More paths than this share one step, because a Prefect task takes longer than a small file.
MAX_STEPS = 8


def ingest(
    steps: Steps, workspace: Workspace, paths: list[Path], options: Options
) -> list[Ingested]:
    """Store each source under `paths`. A refused source changes nothing and stops no other."""
    migrate(workspace)  # first, since a repair needs the checksums
    lake = Lake(workspace)
    outcomes: list[Ingested] = []
    with lake.grouping():
        for group in [[path] for path in paths] if len(paths) <= MAX_STEPS else [paths]:
            name = group[0].name if len(group) == 1 else f"{len(group):,} paths"
            work = partial(_ingest_all, lake, group, options)
            outcomes += steps(f"Ingest and validate {name}", work)
    return with_disagreements(lake, outcomes)


def ingest_example(steps: Steps, workspace: Workspace, name: str) -> None:
    """Store a bundled example, unless it was stored before. Raise InputError if it is refused."""
    work = partial(ingest_path, Lake(workspace), example_folder(name), Options(), watched=True)
    if refused := refusal_messages(steps(f"Ingest and validate {name}", work)):
        raise InputError(refused)


def _ingest_all(lake: Lake, paths: list[Path], options: Options) -> list[Ingested]:
    return [outcome for path in paths for outcome in ingest_path(lake, path, options)]
