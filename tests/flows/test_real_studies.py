"""The bundled example against its paper, and studies of the real deck."""

import sqlite3
import subprocess
import sys
from contextlib import closing

import polars as pl
import pytest

import tailrace

STUDY = """\
kind = "self-schedule"
system = "dessem-2025-10-11"
plants = ["33", "34"]
start = 2025-10-11T00:00:00-03:00
periods = 24
step = "1h"
price = "PLD/SE"

[solver]
gap = 0.001
time_limit = 600
"""
RIO_GRANDE = [1, 2, 4, *range(6, 13), *range(14, 19)]


def assert_optimal(row):
    assert (row["status"], row["violations"]) == ("optimal", 0)
    assert row["power_error_pct"] <= 0.1
    assert row["gap"] <= 0.001


def test_the_demo_runs_on_prefect_without_warnings_and_matches_the_papers_energy(home):
    command = [sys.executable, "-m", "tailrace", "--workspace", str(home), "demo"]
    done = subprocess.run(command, capture_output=True, text=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    assert all(line.startswith("done") for line in done.stderr.splitlines()), done.stderr
    assert "report.html" in done.stdout

    assert_optimal(tailrace.sql("FROM runs", workspace=home).row(0, named=True))
    query = "SELECT sum(exact_power_mw * hours) FROM hydro_schedule GROUP BY plant ORDER BY plant"
    energy = tailrace.sql(query, workspace=home).to_series().to_list()
    assert energy == pytest.approx([30_247, 44_675], rel=0.05)

    with closing(sqlite3.connect(home / ".tailrace" / "prefect" / "prefect.db")) as prefect:
        assert prefect.execute("SELECT state_type FROM flow_run").fetchall() == [("COMPLETED",)]
        tasks = prefect.execute("SELECT name FROM task_run").fetchall()
    assert any(name.startswith("Solve and audit") for (name,) in tasks)


def test_the_real_deck_with_real_prices(data, home, tmp_path):
    sources = data / "cepel" / "dessem-2025-10-11", data / "ccee" / "PLD_HORARIO_2025.csv"
    tailrace.ingest(*sources, workspace=home)
    study = tmp_path / "day.toml"
    study.write_text(STUDY)
    # Caconde must release more than it receives; DESSEM's own run draws 0.91 hm³ from it.
    for plants, short_hm3 in (([33, 34], {}), (RIO_GRANDE, {"14": 0.91})):
        run = tailrace.run(study, {"plants": plants}, workspace=home)
        assert_optimal(run.row)
        ends = run.table("hydro_schedule").filter(pl.col("start") == pl.max("start"))
        drawn = ends.join(run.table("run_plants"), "plant").select(
            "plant", hm3=pl.col("initial_volume_hm3") - pl.col("volume_hm3")
        )
        assert drawn.height == len(plants)
        assert dict(drawn.filter(pl.col("hm3") > 1e-5).rows()) == pytest.approx(short_hm3, abs=0.01)
