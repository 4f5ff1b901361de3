"""`warehouse.duckdb` as an analyst uses it: from another process and another folder."""

import json
import subprocess
import sys
from contextlib import contextmanager

import duckdb
import pytest

import tailrace

ANALYST = """
import duckdb, json, sys
connection = duckdb.connect(sys.argv[1], read_only=sys.argv[2] == "True")
for query in sys.stdin:
    print(json.dumps(connection.execute(query).fetchall()), flush=True)
"""
INTERFACE = {
    "plants": "system, plant, name, downstream, volume_min_hm3, volume_max_hm3, capacity_mw",
    "inflows": "source, site, start, hours, flow_m3s",
    "prices": "market, zone, start, hours, price, currency",
    "wind": "source, site, kind, start, hours, power_mw",
    "demand": "source, zone, start, hours, power_mw",
    "rejects": "file, line, field, value, reason",
    "ignored_records": "system, file, record, count",
    "fpha_quality": "system, plant, units_on, planes, mean_error_pct, max_error_pct",
    "runs": "run_id, study, kind, status, objective, bound, gap, power_error_pct, violations, "
    "build_seconds, solve_seconds",
    "hydro_schedule": "run_id, scenario, plant, start, hours, units_on, turbined_m3s, spilled_m3s, "
    "volume_hm3, forebay_m, tailrace_m, power_mw, exact_power_mw",
    "unit_schedule": "run_id, plant, unit, start, hours, state, turbined_m3s, power_mw",
}


@contextmanager
def analyst(home, read_only):
    command = [sys.executable, "-c", ANALYST, str(home / "warehouse.duckdb"), str(read_only)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=home.anchor, **pipes) as process:

        def ask(query):
            print(query, file=process.stdin, flush=True)
            return json.loads(process.stdout.readline())

        ask("SELECT 1")
        yield ask


@pytest.mark.parametrize("read_only", [True, False])
def test_an_open_connection_neither_blocks_a_run_nor_misses_it(home, river, read_only):
    tailrace.ingest(river / "prices.csv", workspace=home)
    with analyst(home, read_only) as ask:
        assert ask("SELECT (SELECT count(*) FROM runs), count(*) FROM plants") == [[0, 0]]
        tailrace.ingest(river, workspace=home)
        run = tailrace.run(river / "day.toml", workspace=home)
        assert ask("SELECT name FROM plants") == [["Alto"]]
        assert ask("SELECT run_id, count(*) FROM hydro_schedule GROUP BY 1") == [[run.run_id, 4]]


def test_the_promised_views_exist_and_every_column_is_documented(home, river):
    tailrace.ingest(river, workspace=home)
    with duckdb.connect(home / "warehouse.duckdb", read_only=True) as connection:
        for view, columns in INTERFACE.items():
            assert connection.sql(f"SELECT {columns} FROM {view}").columns == columns.split(", ")
        bare = """SELECT table_name, column_name FROM duckdb_columns()
            WHERE NOT internal AND comment IS NULL AND table_name <> 'tailrace_views'"""
        assert connection.sql(bare).fetchall() == []


@pytest.mark.parametrize("holder", [None, True, False])
def test_a_moved_workspace_works_and_keeps_the_analysts_objects(home, river, tmp_path, holder):
    tailrace.ingest(river, workspace=home)
    with duckdb.connect(home / "warehouse.duckdb") as connection:
        connection.execute("CREATE TABLE mine AS SELECT 7; CREATE VIEW dear AS FROM prices")
    moved = home.rename(tmp_path / "moved")
    if holder is not None:
        with analyst(moved, read_only=holder):
            assert tailrace.sql("FROM prices", workspace=moved).height == 4
    if holder is not True:  # a writer's file is left alone until it lets go
        tailrace.sql("SELECT 1", workspace=moved)
    with analyst(moved, read_only=True) as ask:
        assert ask("SELECT (FROM mine), count(*) FROM dear") == [[7, 4]]
