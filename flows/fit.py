"""The fit flow: fit the production curves of a system, unless the same fit is stored."""

import hashlib
import logging
import re
from functools import partial
from importlib.metadata import version
from pathlib import Path

import polars as pl

from tailrace.errors import InputError
from tailrace.flows.report.curves import render_curves
from tailrace.flows.runtime.steps import Steps
from tailrace.flows.storage.snapshot import choose_system, load_snapshot, system_names
from tailrace.models.case.selection import Selection
from tailrace.transforms.curves.fit import FitOptions, fit_system
from tailrace.warehouse.lake import WITHDRAWAL, Lake, Origin
from tailrace.warehouse.query import Reader
from tailrace.warehouse.repair import repair
from tailrace.warehouse.schemas import SYSTEM_TABLE_NAMES, TABLES
from tailrace.warehouse.schemas.fit import FIT_TABLES, FPHA_QUALITY
from tailrace.warehouse.schemas.validation import checked_frame
from tailrace.warehouse.workspace import Workspace

log = logging.getLogger(__name__)

FORMAT = "fitted curves"


def fit(
    steps: Steps, workspace: Workspace, system: str | None, options: FitOptions, page: bool = False
) -> pl.DataFrame:
    """Fit one system, or all, and return their rows of `fpha_quality`.

    With `page`, also write an HTML page of each system's curves.
    """
    names = [choose_system(workspace, system)] if system else system_names(workspace)
    if not names:
        raise InputError(f"{workspace.root} has no system yet; ingest one first")
    quality = []
    for name in names:
        work = partial(fit_curves, workspace, name, options)
        quality.append(steps(f"Fit the curves of {name}", work))
        if page:
            steps(f"Draw the curves of {name}", partial(write_curves_page, workspace, name))
    return pl.concat(quality)


def fit_if_needed(steps: Steps, workspace: Workspace, system: str) -> None:
    """Fit with the default options if the system has no fit, or has changed since its last."""
    affects_fit = pl.col("table_name").is_in(SYSTEM_TABLE_NAMES)
    affects_fit |= pl.col("format").is_in([FORMAT, WITHDRAWAL])
    batches = Lake(workspace).ledger().filter(affects_fit, system=system)
    if "plants" in batches["table_name"] and batches["format"].last() != FORMAT:
        fit(steps, workspace, system, FitOptions())


def fit_options(
    planes: int | None,
    tolerance_pct: float | None,
    window_hours: float | None,
    whole_reservoir: bool,
    measured: bool,
) -> FitOptions:
    """Return the options of a fit. An argument that is None keeps its default."""
    if whole_reservoir and window_hours is not None:
        raise InputError("give either a window in hours or the whole reservoir, not both")
    default = FitOptions()
    return FitOptions(
        default.max_planes if planes is None else planes,
        default.tolerance_pct if tolerance_pct is None else tolerance_pct,
        None if whole_reservoir else default.window_hours if window_hours is None else window_hours,
        measured=measured,
    )


def fit_curves(workspace: Workspace, system: str, options: FitOptions) -> pl.DataFrame:
    """Fit and store the curves unless the same fit is stored, and return `fpha_quality`."""
    lake = Lake(workspace)
    snapshot = load_snapshot(workspace, system, [Selection("measurements", {})])
    content = repr((system, snapshot.batches, options, version("tailrace"))).encode()
    origin = Origin(FORMAT, f"{FORMAT} of {system}", hashlib.sha256(content).hexdigest(), system)
    if snapshot.tables["plants"].height and not lake.batch_in_force(origin):
        fitted = fit_system(snapshot.tables, options)
        tables = {name: checked_frame(TABLES[name], frame) for name, frame in fitted.items()}
        with workspace.write_lock():
            for message in repair(lake, origin, tables):
                log.warning("%s.", message)
            if not lake.batch_in_force(origin):
                lake.add(origin, tables)
    with Reader(workspace) as reader:
        return reader.table(FPHA_QUALITY.name, {"system": system})


def curves_page_path(workspace: Workspace, system: str) -> Path:
    """Return the path of a system's page. A name that is unsafe in a path gets a hash suffix."""
    safe_name = re.sub(r"[^\w-]", "_", system)[:80]
    suffix = "" if safe_name == system else f"-{hashlib.sha256(system.encode()).hexdigest()[:6]}"
    return workspace.curves / f"{safe_name}{suffix}.html"


def write_curves_page(workspace: Workspace, system: str) -> None:
    tables = load_snapshot(workspace, system, [Selection("measurements", {})]).tables
    with Reader(workspace) as reader:
        tables |= {table.name: reader.table(table.name, {"system": system}) for table in FIT_TABLES}
    if tables["fpha_quality"].height:
        workspace.write(curves_page_path(workspace, system), render_curves(tables).encode())
