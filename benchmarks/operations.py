"""The latest-run query as runs pile up, and what Tailrace adds to a small study's solve."""

import os
import subprocess
import sys
from collections.abc import Callable
from datetime import timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from timeit import repeat

import duckdb
import polars as pl

import tailrace
from tailrace.warehouse.latest import ensure_latest
from tailrace.warehouse.runs import new_run_id
from tailrace.warehouse.workspace import Workspace

FEW, MANY, STUDIES, REPEATS = 100, 1000, 5, 15
QUERY = """
    SELECT study, status, plant, sum(power_mw * hours)
    FROM latest_runs JOIN latest_hydro_schedule USING (run_id, study)
    GROUP BY ALL
"""
EMPTY_FLOW = """
import sys
from pathlib import Path
from tailrace.flows.runtime.server import configure_prefect
from tailrace.warehouse.workspace import Workspace
configure_prefect(Workspace(Path(sys.argv[1])), None)
from prefect import flow
flow(lambda: None, name="empty")()
"""


def min_seconds(work: Callable[[], object]) -> float:
    return min(repeat(work, "gc.enable()", number=1, repeat=REPEATS))


def pile_up(workspace: Workspace, run: tailrace.Run, numbers: range) -> None:
    """Copies of one real run, a minute apart, under the names of several studies."""
    tables = {path.name: pl.read_parquet(path) for path in run.folder.glob("*.parquet")}
    for number in numbers:
        made = run.row["created_at"] + timedelta(minutes=number)
        (folder := workspace.runs / new_run_id(made)).mkdir()
        own = {"created_at": pl.lit(made), "study": pl.lit(f"study {number % STUDIES}")}
        for name, frame in tables.items():
            changes = {"run_id": pl.lit(folder.name), **(own if name == "runs.parquet" else {})}
            frame.with_columns(**changes).write_parquet(folder / name)
    ensure_latest(workspace, force=True)


def query_seconds(workspace: Workspace) -> dict[str, float]:
    with duckdb.connect(workspace.catalog, read_only=True) as connection:
        assert len(connection.sql(QUERY).fetchall()) == 2 * (STUDIES + 1)
        analyst = min_seconds(lambda: connection.sql(QUERY).fetchall())
    ours = min_seconds(lambda: tailrace.sql(QUERY, workspace=workspace.root))
    return {"in an open connection": analyst, "by tailrace.sql": ours}


def process_seconds(*arguments: str) -> tuple[float, float]:
    """Wall and CPU time of a Python process and of those that it starts."""
    wall, before = perf_counter(), os.times()
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
    return perf_counter() - wall, sum(os.times()[2:4]) - sum(before[2:4])


def main() -> None:
    with TemporaryDirectory() as name:
        workspace = Workspace.locate(Path(name))
        first = tailrace.run("drowned-cascade", workspace=name)

        command = ("-m", "tailrace", "--workspace", name, "run", "drowned-cascade")
        whole = process_seconds(*command)
        solve = tailrace.sql("SELECT solve_seconds FROM latest_runs", workspace=name).item()
        process_seconds("-c", EMPTY_FLOW, name)  # the first start also makes Prefect's database
        prefect = process_seconds("-c", EMPTY_FLOW, name)
        overhead = whole[0] - solve
        print(f"`tailrace run drowned-cascade`: {whole[0]:.1f} s wall, {whole[1]:.1f} s cpu")
        print(f"Of that, all but the solver's {solve:.1f} s is overhead: {overhead:.1f} s")
        print(f"An empty flow on a warm Prefect: {prefect[0]:.1f} s wall, {prefect[1]:.1f} s cpu")
        print(f"Overhead over the larger: {overhead / max(solve, prefect[0]):.2f}×; target < 1×")

        pile_up(workspace, first, range(2, FEW))
        few = query_seconds(workspace)
        pile_up(workspace, first, range(FEW, MANY))
        assert tailrace.sql("SELECT count(*) FROM runs", workspace=name).item() == MANY
        for way, seconds in query_seconds(workspace).items():
            print(
                f"Latest runs {way}, {MANY:,} stored over {FEW}: {seconds / few[way]:.2f}× "
                f"({1000 * seconds:.1f} ms, {1000 * few[way]:.1f} ms); target ≤ 3×"
            )


if __name__ == "__main__":
    main()
