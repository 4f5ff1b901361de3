"""The inputs of a study, from files or from a bundled example."""

import tomllib
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

import tailrace
from tailrace.flows.planning.examples import example_folder
from tailrace.flows.storage.snapshot import load_snapshot
from tailrace.models.case.keys import Inputs
from tailrace.models.case.selection import Selection
from tailrace.transforms.readers.base import Options
from tailrace.transforms.readers.sources import discover
from tailrace.warehouse.schemas import LAKE_TABLES, TABLES
from tailrace.warehouse.workspace import Workspace


def read(folder):
    tables = {table.name: table.empty() for table in LAKE_TABLES}
    for source in discover(folder, Options()):
        for name, rows in source.read().tables.items() if hasattr(source, "read") else ():
            tables[name] = pl.concat([tables[name], TABLES[name].conform(rows)])
    return tables


def ingested(*paths):
    """The inputs of these files, as the system `case`, with all their prices and wind."""
    series = Selection("prices", {}), Selection("wind", {})
    with TemporaryDirectory() as folder:
        for path in paths:
            tailrace.ingest(path, system="case", workspace=folder)
        snapshot = load_snapshot(Workspace(Path(folder)), "case", series)
    return Inputs(snapshot.tables, "America/Sao_Paulo")


def example(name, **keys):
    """A bundled example's keys, with these changed, and its inputs."""
    folder = example_folder(name)
    return tomllib.loads((folder / "study.toml").read_text("utf-8")) | keys, Inputs(read(folder))
