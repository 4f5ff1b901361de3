"""A query of the present prices, and a refresh with nothing new, as stored files pile up."""

import time
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from timeit import timeit

import duckdb

import tailrace
from tailrace.flows.planning.examples import create_workspace
from tailrace.flows.refresh import refresh
from tailrace.flows.runtime.steps import Steps
from tailrace.flows.storage.watched import SETTLING_NANOSECONDS
from tailrace.warehouse.workspace import Workspace

FEW, MANY, REPEATS = 300, 3000, 15
LAST_DAY = datetime(2030, 1, 1, tzinfo=UTC)
QUERY = "SELECT start, price FROM prices WHERE market = 'M' AND start >= '2030-01-01 00:00Z'"


def filled(folder: Path, days: int) -> Workspace:
    """Return a workspace with a study, and a file of synthetic hourly prices for each day."""
    workspace = Workspace.locate(folder)
    create_workspace(workspace, "pumped-storage")
    for back in range(days):
        starts = (LAST_DAY + timedelta(days=-back, hours=hour) for hour in range(24))
        rows = "".join(f"M,Z,{start.isoformat()},1,{back + start.hour},EUR\n" for start in starts)
        path = workspace.inbox / f"prices-{back:04}.csv"
        path.write_text("market,zone,start,hours,price,currency\n" + rows, "utf-8")
    time.sleep(SETTLING_NANOSECONDS / 1e9)
    assert not refresh(Steps(), workspace).problems
    return workspace


def in_client(workspace: Workspace) -> None:
    with duckdb.connect(workspace.catalog, read_only=True) as connection:
        assert connection.sql(f"SELECT count(*) FROM ({QUERY})").fetchall() == [(24,)]


def by_sql(workspace: Workspace) -> None:
    assert tailrace.sql(QUERY, workspace=workspace.root).height == 24


def refresh_nothing(workspace: Workspace) -> None:
    """Refresh without Prefect, whose start would hide any growth."""
    assert not refresh(Steps(), workspace).runs


def main() -> None:
    with TemporaryDirectory() as name:
        workspaces = [filled(Path(name, str(days)), days) for days in (FEW, MANY)]
        for label, work in (
            ("The query in a DuckDB client", in_client),
            ("The query by tailrace.sql", by_sql),
            ("A refresh with nothing new", refresh_nothing),
        ):
            # The two take turns, so that both meet the same load on the machine.
            tries = [
                [timeit(partial(work, w), number=1) for w in workspaces] for _ in range(REPEATS)
            ]
            few, many = map(min, zip(*tries, strict=True))
            print(
                f"{label}, {MANY:,} files over {FEW}: {many / few:.2f}× "
                f"({1000 * many:.0f} ms, {1000 * few:.0f} ms); target ≤ 2×"
            )


if __name__ == "__main__":
    main()
