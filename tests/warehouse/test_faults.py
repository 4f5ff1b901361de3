"""Kills, full disks and concurrent writers, each in real processes."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import duckdb
import pytest

import tailrace
from tests.warehouse.analyst import analyst

pytestmark = [
    pytest.mark.skipif(sys.platform != "linux", reason="needs fork, SIGKILL and file size limits"),
    pytest.mark.xdist_group("faults"),
]
KILLED = -9
COUNTS = """SELECT (SELECT count(*) FROM history.prices), (SELECT count(*) FROM runs),
    (SELECT count(*) FROM hydro_schedule),
    (SELECT count(*) FROM batches WHERE table_name = 'prices')"""


@pytest.fixture(scope="module")
def injector():
    command = [sys.executable, str(Path(__file__).with_name("fault_injector.py"))]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    environment = {k: v for k, v in os.environ.items() if not k.startswith("PREFECT")}
    with subprocess.Popen(
        command, env=environment | {"PREFECT_HOME": os.devnull}, **pipes
    ) as process:
        yield process


@pytest.fixture
def run_jobs(injector, home):
    def call(*jobs):
        for job in jobs:
            job["commands"] = [["--workspace", home, *words] for words in job["commands"]]
        print(json.dumps(jobs, default=str), file=injector.stdin, flush=True)
        return json.loads(injector.stdout.readline())

    return call


@pytest.fixture
def prices(tmp_path):
    def call(zone):
        path = tmp_path / f"{zone}.csv"
        rows = (f"M,{zone},2030-01-01 0{hour}:00,1,7,EUR\n" for hour in range(4))
        path.write_text("market,zone,start,hours,price,currency\n" + "".join(rows))
        return path

    return call


def consistent_counts(home):
    """Return how many price files and runs a DuckDB client sees before any recovery."""
    with duckdb.connect(home / "warehouse.duckdb", read_only=True) as connection:
        rows, runs, periods, files = connection.sql(COUNTS).fetchall()[0]
        assert connection.sql("SELECT name FROM plants").fetchall() == [("Alto",)]
    assert (rows, periods) == (4 * files, 4 * runs)
    assert all((run / "study.json").exists() for run in (home / "runs").iterdir())
    return files, runs


def latest_is_current(home):
    query = """SELECT (SELECT arg_max(run_id, created_at) FROM runs),
        (SELECT run_id FROM latest_runs), (SELECT DISTINCT run_id FROM latest_hydro_schedule)"""
    return len(set(tailrace.sql(query, workspace=home).row(0))) == 1


def test_a_kill_at_each_stage_leaves_all_or_nothing(run_jobs, home, river, prices):
    for stage in (["open", "/templates/prices.parquet"], ["os.rename", "warehouse.duckdb"]):
        assert run_jobs({"commands": [["ingest", river]], "kill_at": stage})[0][0] == KILLED
    run = ["run", river / "day.toml"]
    assert run_jobs({"commands": [["ingest", river], run]})[0][0] == 0

    files, runs = consistent_counts(home)
    for command, stage, more_files, more_runs in (
        (["ingest", prices("A")], ["log", "Ingest and validate"], 0, 0),
        (["ingest", prices("A")], ["open", "/prices.parquet"], 0, 0),
        (["ingest", prices("A")], ["os.rename", "/lake/"], 0, 0),
        (["ingest", prices("A")], ["log", "done in"], 1, 0),
        (["ingest", prices("C")], ["os.rename", "in_force/prices.json"], 1, 0),
        (run, ["log", "Solve and audit"], 0, 0),
        (run, ["log", "Write the report"], 0, 0),
        (run, ["open", "/report.html"], 0, 0),
        (run, ["os.rename", "/runs/"], 0, 0),
        (run, ["os.rename", "/latest/runs.parquet"], 0, 1),
        (run, ["os.rename", "/latest/hydro_schedule.parquet"], 0, 1),
        (["prune", "--older-than-days", "0"], ["os.remove", "study.json"], 0, -1),
    ):
        assert run_jobs({"commands": [command], "kill_at": stage})[0][0] == KILLED, stage
        files, runs = files + more_files, runs + more_runs
        assert consistent_counts(home) == (files, runs), stage
        assert latest_is_current(home), stage

    assert run_jobs({"commands": [["ingest", prices("A"), prices("B")], run]})[0][0] == 0
    assert consistent_counts(home) == (files + 1, runs + 1)
    assert not list((home / ".tailrace").glob("staging/*"))


def test_a_kill_during_the_migration_loses_nothing(run_jobs, home):
    shutil.unpack_archive(Path(__file__).with_name("format-1.zip"), home)
    stored = {path: path.read_bytes() for path in home.glob("[lr]*/*/*")}
    for text in ("00000002/SHA256SUMS", "/runs/", "tailrace.toml", "in_force/prices.json"):
        job = {"commands": [["sql", "FROM prices"]], "kill_at": ["os.rename", text]}
        assert run_jobs(job)[0][0] == KILLED, text
    query = "SELECT sum(price), (SELECT round(objective) FROM latest_runs) FROM prices"
    assert tailrace.sql(query, workspace=home).rows() == [(130, 5800)]
    assert {path: path.read_bytes() for path in stored} == stored
    assert all((path.parent / "SHA256SUMS").exists() for path in stored)


def test_a_write_to_a_full_disk_changes_nothing(run_jobs, home, river, prices):
    ingest, run = ["ingest", prices("A")], ["run", river / "day.toml"]
    assert run_jobs({"commands": [["ingest", river], run]})[0][0] == 0
    for command, max_bytes in ((ingest, 0), (ingest, 1500), (run, 1500)):
        ((status, stderr),) = run_jobs({"commands": [command], "max_file_bytes": max_bytes})
        assert (status, stderr.splitlines()[-1]) == (1, "error: [Errno 27] File too large")
        assert consistent_counts(home) == (1, 1)
        assert run_jobs({"commands": [["sql", "FROM latest_runs"]], "max_file_bytes": 0})[0][0] == 0
    assert run_jobs({"commands": [ingest, run]})[0][0] == 0
    assert (consistent_counts(home), latest_is_current(home)) == ((2, 2), True)


def test_four_writers_and_an_analyst_lose_nothing(run_jobs, home, river, prices, tmp_path):
    tailrace.ingest(river, workspace=home)
    for turn, read_only in enumerate((True, False), 1):
        zones = [f"Z{turn}{writer}" for writer in range(4)]
        jobs = [
            {
                "commands": [
                    ["ingest", prices(zone), prices("shared")],
                    ["run", river / "day.toml", "--set", f"price=M/{zone}"],
                ]
            }
            for zone in zones
        ]
        with analyst(home, read_only) as ask:
            if not read_only:
                ask("CREATE TABLE mine AS SELECT 7")
            assert [status for status, _ in run_jobs(*jobs)] == [0] * 4
            assert ask(COUNTS) == [[4 * (2 + 4 * turn), 4 * turn, 16 * turn, 2 + 4 * turn]]
            latest = (
                "SELECT run_id = (SELECT arg_max(run_id, created_at) FROM runs) FROM latest_runs"
            )
            assert ask(latest) == [[True]]

    copy = shutil.copytree(home, tmp_path / "cópia d'Água")
    shutil.rmtree(home)
    assert latest_is_current(copy)
    assert consistent_counts(copy) == (10, 8)
    with analyst(copy, read_only=True) as ask:
        assert ask("FROM mine") == [[7]]
