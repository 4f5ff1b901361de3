"""Find the bundled examples, and create workspaces from them."""

from importlib.resources import files
from pathlib import Path

from tailrace.errors import InputError, did_you_mean
from tailrace.flows.storage.sources import ingest_path, refusal_messages
from tailrace.transforms.readers.base import Options
from tailrace.warehouse.catalog import ensure_catalog
from tailrace.warehouse.lake import Lake
from tailrace.warehouse.workspace import Workspace

EXAMPLES = Path(str(files("tailrace"))) / "examples"
TEMPLATE = "study.toml.example"


def example_names() -> list[str]:
    return sorted(path.parent.name for path in EXAMPLES.glob("*/study.toml"))


def example_folder(name: str) -> Path:
    if name not in example_names():
        hint = did_you_mean(name, example_names()) or f" There are {', '.join(example_names())}."
        raise InputError(f"there is no example '{name}'.{hint}")
    return EXAMPLES / name


def create_workspace(workspace: Workspace, example: str | None = None) -> list[Path]:
    """Create a workspace and return the files written. Existing files are never replaced."""
    copies = {workspace.studies / TEMPLATE: EXAMPLES / TEMPLATE}
    if example:
        folder = example_folder(example)
        copies = {workspace.inbox / example / path.name: path for path in folder.glob("*.csv")}
        sources = (path for path in folder.glob("*.toml") if path.name != "study.toml")
        copies |= {workspace.studies / path.name: path for path in sources}
        copies[workspace.studies / f"{example}.toml"] = folder / "study.toml"
    with workspace.write_lock():
        ensure_catalog(workspace)
        written = sorted(path for path in copies if not path.exists())
        for path in written:
            workspace.write(path, copies[path].read_bytes())
    if example:
        outcomes = ingest_path(Lake(workspace), workspace.inbox / example, Options(), watched=True)
        if refused := refusal_messages(outcomes):
            raise InputError(refused)
    return written
