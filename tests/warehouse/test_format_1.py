"""A synthetic workspace as the first release left it. Never remake it: add one for each format.

Its run sold 160 MWh at 40 and 30. The third hour's price was then revised from 20 to 50.
"""

import shutil
from pathlib import Path

import duckdb
import polars as pl
import pytest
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


@pytest.mark.parametrize("new_run", [False, True])
def test_an_old_run_has_nulls_for_the_proof_everywhere(home, tmp_path, new_run):
    shutil.unpack_archive(Path(__file__).with_name("format-1.zip"), home)
    (folder,) = (home / "runs").iterdir()
    added = ["proved_bound", "proved_gap", "bound_note"]
    assert not {*added} & {*pl.read_parquet(folder / "runs.parquet", glob=False).columns}
    if new_run:
        other = shutil.copy(home / "studies" / "day.toml", tmp_path / "other.toml")
        assert tailrace.run(other, workspace=home).status == "optimal"

    expected = [(approx(5800), None, None, None)]
    for view in ("runs", "latest_runs"):
        query = f"SELECT objective, {', '.join(added)} FROM {view} WHERE study = 'day'"
        assert tailrace.sql(query, workspace=home).rows() == expected
        with duckdb.connect(home / "warehouse.duckdb", read_only=True) as connection:
            assert connection.sql(query).fetchall() == expected
    tailrace.export(tmp_path / "csv", "day", workspace=home)
    assert pl.read_csv(tmp_path / "csv" / "runs.csv")["objective", *added].rows() == expected
    page = tailrace.report("day", workspace=home).read_text("utf-8")
    assert "Local gap" in page
    assert "No bound is proved" in page
    assert "format = 2" in (home / "tailrace.toml").read_text("utf-8")


def test_an_old_run_repeats_by_the_old_rule_and_no_old_row_is_lost(home):
    """In format 1, one hour of 50 m³/s ended four of 30, and so left three of an older 10.

    Two versions of `prices.csv` gave two hours each, at 10.
    """
    shutil.unpack_archive(Path(__file__).with_name("format-1-overlaps.zip"), home)
    (folder,) = (home / "runs").iterdir()
    again = tailrace.run(folder.name, workspace=home)
    assert again.row["objective"] == approx((50 + 3 * 10) * 10)
    assert tailrace.run(again.run_id, workspace=home).row["objective"] == approx(800)
    assert tailrace.run("day", workspace=home).row["objective"] == approx((50 + 3 * 30) * 10)

    prices = home / "inbox" / "prices.csv"
    prices.write_text(prices.read_text().replace(",10,", ",20,"))
    (outcome,) = tailrace.ingest(prices, workspace=home)
    assert "1 rows of prices are not in its new version" in outcome.warnings[0]
    assert tailrace.sql("SELECT price FROM prices", workspace=home).rows() == [(20,)]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_the_migration_changes_one_number_and_a_cut_file_can_be_repaired(home, encoding):
    shutil.unpack_archive(Path(__file__).with_name("format-1.zip"), home)
    settings, units = home / "tailrace.toml", home / "lake" / "00000002" / "units.parquet"
    text = "format = 1\r\n# São Simão: format = 1\r\n"
    settings.write_bytes(text.encode(encoding))
    units.write_bytes(units.read_bytes()[:100])
    with pytest.raises(tailrace.TailraceError, match=r"units\.parquet is damaged"):
        tailrace.run("day", workspace=home)
    assert settings.read_bytes() == text.replace("1", "2", 1).encode(encoding)
    tailrace.ingest(home / "inbox" / "river", workspace=home)
    assert tailrace.run("day", workspace=home).row["objective"] == approx(7400)
