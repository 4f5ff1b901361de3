"""Fit a system's curves, once for each content."""

import hashlib
from importlib.metadata import version

import polars as pl

from tailrace.errors import InputError
from tailrace.flows.inputs import Snapshot, choose_system, load, systems
from tailrace.flows.steps import Steps
from tailrace.models.selection import Selection
from tailrace.transforms.curves.fit import FitOptions, fit_system
from tailrace.warehouse.lake import Lake, Origin
from tailrace.warehouse.query import Reader
from tailrace.warehouse.schemas import TABLES
from tailrace.warehouse.schemas.ledger import FPHA_QUALITY
from tailrace.warehouse.schemas.validation import require
from tailrace.warehouse.workspace import Workspace

FORMAT = "fitted curves"


def fit_options(
    planes: int | None, tolerance_pct: float | None, window_hours: float | None, whole: bool
) -> FitOptions:
    """None keeps a default."""
    if whole and window_hours is not None:
        raise InputError("give either a window in hours or the whole reservoir, not both")
    default = FitOptions()
    return FitOptions(
        default.max_planes if planes is None else planes,
        default.tolerance_pct if tolerance_pct is None else tolerance_pct,
        None if whole else default.window_hours if window_hours is None else window_hours,
    )


def fit(
    steps: Steps, workspace: Workspace, system: str | None, options: FitOptions
) -> pl.DataFrame:
    """Fit one system, or all. Returns their rows of `fpha_quality`."""
    names = [choose_system(workspace, system)] if system else systems(workspace)
    if not names:
        raise InputError(f"{workspace.root} has no system yet; ingest one first")

    def one(name: str) -> pl.DataFrame:
        return steps(f"Fit the curves of {name}", lambda: fit_curves(workspace, name, options))

    return pl.concat(map(one, names))


def fit_curves(workspace: Workspace, system: str, options: FitOptions) -> pl.DataFrame:
    lake = Lake(workspace)
    snapshot = load(workspace, system, [Selection("measurements", {})])
    origin = Origin(FORMAT, f"{FORMAT} of {system}", _digest(snapshot, options), system)
    if snapshot.tables["plants"].height and not lake.holds(origin):
        fitted = fit_system(snapshot.tables, options)
        tables = {name: require(TABLES[name], frame) for name, frame in fitted.items()}
        with workspace.writing():
            if not lake.holds(origin):
                lake.add(origin, tables)
    with Reader(workspace) as reader:
        return reader.table(FPHA_QUALITY.name, {"system": system})


def lacks_curves(workspace: Workspace, system: str) -> bool:
    """Whether the system has changed since it was last fitted, with whatever options."""
    last = Lake(workspace).ledger().filter(system=system).sort("batch")["format"].last()
    return bool(last != FORMAT)


def _digest(snapshot: Snapshot, options: FitOptions) -> str:
    content = (snapshot.system, snapshot.batches, options, version("tailrace"))
    return hashlib.sha256(repr(content).encode()).hexdigest()
