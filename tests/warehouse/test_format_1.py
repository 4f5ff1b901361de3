"""A synthetic workspace as the first release left it. Never remake it: add one for each format.

Its run sold 160 MWh at 40 and 30. The third hour's price was then revised from 20 to 50.
"""

import shutil
from pathlib import Path

import duckdb
from pytest import approx

import tailrace
from tailrace.flows.refresh import refresh
from tailrace.flows.runtime.steps import Steps
from tailrace.warehouse.workspace import Workspace


def test_a_workspace_of_format_1_is_read_repeated_and_continued(home):
    shutil.unpack_archive(Path(__file__).with_name("format-1.zip"), home)
    (old,) = tailrace.sql("FROM latest_runs", workspace=home).to_dicts()
    assert (old["study"], old["objective"]) == ("day", approx(5800))
    with duckdb.connect(home / "warehouse.duckdb", read_only=True) as connection:
        for query, rows in {
            "SELECT name, capacity_mw FROM plants": [("Alto", 100)],
            "SELECT price FROM prices ORDER BY start": [(10,), (40,), (50,), (30,)],
            "SELECT count(*) FROM history.prices": [(8,)],
            "SELECT line, value FROM rejects": [(6, "x")],
            "SELECT energy_mwh, revenue FROM plant_days": [approx((160, 5800))],
        }.items():
            assert connection.sql(query).fetchall() == rows
    assert "Alto" in tailrace.report(workspace=home).read_text("utf-8")
    assert tailrace.run(old["run_id"], workspace=home).row["objective"] == approx(5800)

    done = refresh(Steps(), Workspace.locate(home))
    assert {outcome.status for outcome in done.ingested} == {"unchanged"}
    assert [run.row["objective"] for run in done.runs] == [approx(7400)]
