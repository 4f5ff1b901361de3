"""Fit a system's curves, once for each content."""

import hashlib
import re
from importlib.metadata import version
from pathlib import Path

import polars as pl

from tailrace.errors import InputError
from tailrace.flows.report.curves import render_curves
from tailrace.flows.runtime.steps import Steps
from tailrace.flows.storage.snapshot import Snapshot, choose_system, load, systems
from tailrace.models.case.selection import Selection
from tailrace.transforms.curves.fit import FitOptions, fit_system
from tailrace.warehouse.lake import Lake, Origin
from tailrace.warehouse.query import Reader
from tailrace.warehouse.schemas import OF_A_SYSTEM, TABLES
from tailrace.warehouse.schemas.ledger import FIT_TABLES, FPHA_QUALITY
from tailrace.warehouse.schemas.validation import require
from tailrace.warehouse.workspace import Workspace

FORMAT = "fitted curves"


def fit_options(
    planes: int | None,
    tolerance_pct: float | None,
    window_hours: float | None,
    whole: bool,
    measured: bool,
) -> FitOptions:
    """None keeps a default."""
    if whole and window_hours is not None:
        raise InputError("give either a window in hours or the whole reservoir, not both")
    default = FitOptions()
    return FitOptions(
        default.max_planes if planes is None else planes,
        default.tolerance_pct if tolerance_pct is None else tolerance_pct,
        None if whole else default.window_hours if window_hours is None else window_hours,
        measured=measured,
    )


def fit(
    steps: Steps, workspace: Workspace, system: str | None, options: FitOptions, page: bool = False
) -> pl.DataFrame:
    """Fit one system, or all, and draw each one's `page`. Returns their rows of `fpha_quality`."""
    names = [choose_system(workspace, system)] if system else systems(workspace)
    if not names:
        raise InputError(f"{workspace.root} has no system yet; ingest one first")

    def one(name: str) -> pl.DataFrame:
        quality = steps(f"Fit the curves of {name}", lambda: fit_curves(workspace, name, options))
        if page:
            steps(f"Draw the curves of {name}", lambda: write_curves_page(workspace, name))
        return quality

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
    shaping = pl.col("table_name").is_in(OF_A_SYSTEM) | (pl.col("format") == FORMAT)
    own = Lake(workspace).ledger().filter(shaping, system=system)
    return "plants" in own["table_name"] and own["format"].last() != FORMAT


def curves_page(workspace: Workspace, system: str) -> Path:
    """A system's name may hold anything, so one that is not plain gets a mark of its own."""
    plain = re.sub(r"[^\w-]", "_", system)[:80]
    mark = "" if plain == system else f"-{hashlib.sha256(system.encode()).hexdigest()[:6]}"
    return workspace.curves / f"{plain}{mark}.html"


def write_curves_page(workspace: Workspace, system: str) -> None:
    tables = load(workspace, system, [Selection("measurements", {})]).tables
    with Reader(workspace) as reader:
        tables |= {table.name: reader.table(table.name, {"system": system}) for table in FIT_TABLES}
    if tables["fpha_quality"].height:
        workspace.write(curves_page(workspace, system), render_curves(tables).encode())


def _digest(snapshot: Snapshot, options: FitOptions) -> str:
    content = (snapshot.system, snapshot.batches, options, version("tailrace"))
    return hashlib.sha256(repr(content).encode()).hexdigest()
