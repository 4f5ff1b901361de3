"""What the benchmarks share."""

import resource
import tomllib
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter, process_time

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

DATA = Path(__file__).parents[2] / "shared" / "data"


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
        return Inputs(
            load_snapshot(Workspace(Path(folder)), "case", series).tables, "America/Sao_Paulo"
        )


def example(name, **keys):
    """A bundled example's keys, with these changed, and its inputs."""
    folder = example_folder(name)
    return tomllib.loads((folder / "study.toml").read_text("utf-8")) | keys, Inputs(read(folder))


def timed(work):
    wall, cpu = perf_counter(), process_time()
    return work(), perf_counter() - wall, process_time() - cpu


def within_cpu(problem, seconds):
    """HiGHS's own limit is in wall time, which a busy machine would stretch."""
    end = process_time() + seconds
    return problem.run(1e6, lambda *_: process_time() > end)


def peak_gb():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
