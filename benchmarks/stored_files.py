"""A query of the present prices, and a refresh with nothing new, as stored files pile up."""

import time
from datetime import UTC, datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import duckdb

import tailrace
from benchmarks.operations import min_seconds, process_seconds
from tailrace.flows.refresh import refresh
from tailrace.flows.runtime.steps import Steps
from tailrace.flows.storage.watched import SETTLING_NANOSECONDS
from tailrace.warehouse.workspace import Workspace

FEW, MANY = 300, 3000
LAST_DAY = datetime(2030, 1, 1, tzinfo=UTC)
QUERY = "SELECT start, price FROM prices WHERE market = 'M' AND start >= '2030-01-01 00:00Z'"


def add_days(workspace: Workspace, days_back: range) -> None:
    """Put a file of synthetic hourly prices for each day into the inbox, and refresh."""
    for back in days_back:
        starts = (LAST_DAY + timedelta(days=-back, hours=hour) for hour in range(24))
        rows = "".join(f"M,Z,{start.isoformat()},1,{back + start.hour},EUR\n" for start in starts)
        path = workspace.inbox / f"prices-{back:04}.csv"
        path.write_text("market,zone,start,hours,price,currency\n" + rows, "utf-8")
    time.sleep(SETTLING_NANOSECONDS / 1e9)
    assert not refresh(Steps(), workspace).problems


def measure(workspace: Workspace) -> dict[str, float]:
    def in_client() -> None:
        with duckdb.connect(workspace.catalog, read_only=True) as connection:
            assert connection.sql(f"SELECT count(*) FROM ({QUERY})").fetchall() == [(24,)]

    def refresh_nothing() -> None:
        assert not refresh(Steps(), workspace).runs

    command = ("-m", "tailrace", "--workspace", str(workspace.root), "refresh")
    return {
        "The query in a DuckDB client": min_seconds(in_client),
        "The query by tailrace.sql": min_seconds(
            lambda: tailrace.sql(QUERY, workspace=workspace.root)
        ),
        "A refresh's own work": min_seconds(refresh_nothing),
        "`tailrace refresh`": min(process_seconds(*command)[0] for _ in range(2)),
    }


def main() -> None:
    with TemporaryDirectory() as name:
        workspace = Workspace.locate(Path(name))
        process_seconds(
            "-m", "tailrace", "--workspace", name, "init", "--example", "pumped-storage"
        )
        add_days(workspace, range(FEW))
        few = measure(workspace)
        add_days(workspace, range(FEW, MANY))
        for way, seconds in measure(workspace).items():
            print(
                f"{way}, {MANY:,} files over {FEW}: {seconds / few[way]:.2f}× "
                f"({1000 * seconds:.0f} ms, {1000 * few[way]:.0f} ms); target ≤ 2×"
            )


if __name__ == "__main__":
    main()
