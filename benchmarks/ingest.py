"""The whole ingest, validation and storing included, against bare polars and against inewave.

Each measurement has a process of its own, for its peak memory. Imports are not timed.
"""

import json
import resource
import subprocess
import sys
import time
from datetime import datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl

ROWS, SITES, REPEATS, SMALL_FILES = 5_000_000, 100, 3, 400
FLOWS = Path(__file__).parents[2] / "shared/data/cepel/newave-2025-11/VAZOES.DAT"


def write_wind(path: Path, rows: int, first: datetime = datetime(2020, 1, 1), sites=SITES) -> None:  # noqa: DTZ001
    """Synthetic hourly wind in our own long layout."""
    last = first + timedelta(hours=rows // sites - 1)
    starts = pl.datetime_range(first, last, "1h", eager=True).dt.to_string("%Y-%m-%d %H:%M")
    names = pl.DataFrame({"source": "synthetic", "site": [f"farm {n}" for n in range(sites)]})
    power = np.random.default_rng(0).uniform(0, 300, rows).round(2)
    frame = names.join(starts.to_frame("start"), how="cross")
    frame.with_columns(hours=1, power_mw=power).write_csv(path)


def work(name: str, path: str) -> None:
    """In the child: do one thing, and print what it cost."""
    with TemporaryDirectory() as folder:
        if name == "tailrace":
            import tailrace
            from tailrace.flows.planning.examples import create_workspace
            from tailrace.warehouse.workspace import Workspace

            create_workspace(Workspace.locate(folder))
            ingest = tailrace.ingest  # its first use imports it
        elif name == "inewave":
            from inewave.newave import Vazoes

        wall, cpu, rows = time.perf_counter(), time.process_time(), 0
        if name == "tailrace":
            outcomes = ingest(path, timezone="UTC", workspace=folder)
            assert {outcome.status for outcome in outcomes} == {"stored"}, outcomes
            rows = sum(sum(outcome.rows.values()) for outcome in outcomes)
        elif name == "inewave":
            assert Vazoes.read(path).vazoes is not None
        else:
            pl.read_csv(path).write_parquet(Path(folder, "bare.parquet"))
        cost = {"wall": time.perf_counter() - wall, "cpu": time.process_time() - cpu}
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    gigabytes = peak / (1e9 if sys.platform == "darwin" else 1e6)
    print(json.dumps(cost | {"rows": rows, "gb": gigabytes}))


def measure(name: str, path: Path, repeats: int = REPEATS) -> dict[str, float]:
    """The best times and the worst memory."""
    command = [sys.executable, "-m", "benchmarks.ingest", name, str(path)]
    tries = pl.DataFrame(json.loads(subprocess.check_output(command)) for _ in range(repeats))
    return tries.select(pl.min("wall", "cpu", "rows"), pl.max("gb")).row(0, named=True)


def ratio(label: str, one: dict[str, float], other: dict[str, float], target: str) -> None:
    parts = (
        f"{one[k] / other[k]:.1f}× {k} ({one[k]:.2f} s, {other[k]:.2f} s)" for k in ("wall", "cpu")
    )
    print(f"{label}: {', '.join(parts)}; target {target}", flush=True)


def main() -> None:
    with TemporaryDirectory() as name:
        folder = Path(name)
        write_wind(folder / "large.csv", ROWS)
        write_wind(folder / "tenth.csv", ROWS // 10)
        large = measure("tailrace", folder / "large.csv")
        assert large["rows"] == ROWS
        bare = measure("polars", folder / "large.csv")
        ratio(f"{ROWS:,} rows over bare polars", large, bare, "≤ 3×")
        print(f"Peak memory: {large['gb']:.2f} GB; target < 2 GB")
        ratio("Over a tenth of the rows", large, measure("tailrace", folder / "tenth.csv"), "≤ 10×")

        (folder / "days").mkdir()
        for day in range(SMALL_FILES):
            first = datetime(2020, 1, 1) + timedelta(days=day)  # noqa: DTZ001
            write_wind(folder / "days" / f"{day}.csv", 48, first, sites=2)
        small = measure("tailrace", folder / "days", 1)
        print(f"{SMALL_FILES} small files: {small['wall']:.1f} s wall, {small['cpu']:.1f} s cpu")

    if FLOWS.exists():
        theirs = measure("inewave", FLOWS, 1)
        ratio("inewave over ours on vazoes.dat", theirs, measure("tailrace", FLOWS), "≥ 20×")
    else:
        print(f"vazoes.dat was not measured: {FLOWS} is missing")


if __name__ == "__main__":
    if sys.argv[1:]:
        work(*sys.argv[1:])
    else:
        main()
