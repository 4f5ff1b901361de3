"""The page of worked queries, export and pruning, on runs whose answers are known by hand."""

import re
import shutil
import zipfile
from datetime import date, datetime
from pathlib import Path

import duckdb
import polars as pl
import pytest
from pytest import approx

import tailrace

PAGE = (Path(__file__).parents[2] / "docs" / "how-to" / "query.md").read_text("utf-8")
FORMULAS = ["=HYPERLINK(1)", "{=1+1}", "http://127.0.0.1/"]


@pytest.fixture
def two_runs(home, river, monkeypatch):
    """Sell 160 MWh at 40 and 30; then revise the third hour to 50, and sell at 50 and 40."""
    monkeypatch.setattr("tailrace.flows.run.render", lambda tables: "")
    plants = river / "plants.csv"
    plants.write_text(plants.read_text().replace("Alto", FORMULAS[0]))
    tailrace.ingest(river, workspace=home)
    runs = [tailrace.run(river / "day.toml", workspace=home)]
    (river / "prices.csv").write_text((river / "prices.csv").read_text().replace(",20,", ",50,"))
    tailrace.ingest(river, workspace=home)
    return [*runs, tailrace.run(river / "day.toml", workspace=home)]


def test_the_worked_queries_give_the_known_answers(two_runs, home, river):
    tailrace.backtest(river / "day.toml", date(2030, 1, 1), date(2030, 1, 1), workspace=home)
    queries = re.findall(r"```sql\n(.*?)```", PAGE, re.DOTALL)
    with duckdb.connect(home / "warehouse.duckdb", read_only=True) as connection:
        answers = [connection.sql(query).pl() for query in queries]
    assert [tailrace.sql(query, workspace=home).height for query in queries] == list(
        map(len, answers)
    )
    latest, schedule, days, changed, months, freshness, files, revised = answers
    assert latest["study", "objective"].rows() == [
        ("day", approx(7400)),
        ("day-backtest", approx(7400)),
    ]
    assert schedule["local_start"].dt.hour().to_list()[:4] == [0, 1, 2, 3]
    assert days.row(0) == ("day", "a", date(2030, 1, 1), approx(160), approx(7400), approx(46.25))
    assert changed["power_change_mw"].to_list() == approx([-40, 100, -60])
    assert months.rows() == [("day-backtest", "2030-01", approx(160), approx(7400))]
    assert freshness["series"].to_list() == ["M/Z", "river/a"]
    assert [Path(path).name for path in files["path"][:2]] == ["river", "prices.csv"]
    assert revised["first_price", "last_price"].rows() == [(20, 50)]


def test_a_run_is_exported_and_old_ones_are_pruned(cli, two_runs, home, tmp_path):
    old, new = two_runs
    notes = new.folder / "run_notes.parquet"
    pl.DataFrame({"run_id": new.run_id, "note": FORMULAS}).write_parquet(notes)
    (new.folder / "SHA256SUMS").unlink()
    book = tmp_path / "out" / "day.xlsx"
    assert cli("export", "--to", book).out.strip() == str(book)
    sheets = pl.read_excel(book, sheet_id=0)
    assert sheets["run_plants"]["name"][0] == FORMULAS[0]
    assert sheets["run_notes"]["note"].to_list() == FORMULAS
    first = sheets["hydro_schedule"].row(0, named=True)
    assert (first["start"], first["start_utc"].hour) == (datetime.fromisoformat("2030-01-01"), 3)
    with zipfile.ZipFile(book) as archive:
        assert not any(
            re.search(rb"<f[ >]|<hyperlink", archive.read(n)) for n in archive.namelist()
        )

    assert cli("export", old.run_id, "--to", tmp_path / "csv").status == 0
    assert f"'{FORMULAS[0]}" in (tmp_path / "csv" / "run_plants.csv").read_text("utf-8")
    schedule = pl.read_csv(tmp_path / "csv" / "hydro_schedule.csv")
    assert schedule["power_mw"].to_list() == approx([0, 100, 0, 60])
    assert schedule["start"][0] == "2030-01-01T00:00:00-03:00"
    assert cli("export", "--to", tmp_path / "one.csv").status == 2

    repeat = tailrace.run(new.run_id, workspace=home)
    assert cli("prune", "--older-than-days", -1).status == 2
    assert cli("prune", "--older-than-days", 1).out == ""
    assert cli("prune", "--older-than-days", 0, "--dry-run").out.split() == [old.run_id]
    assert old.folder.exists()
    assert cli("prune", "--older-than-days", 0).status == 0
    assert set(tailrace.sql("FROM runs", workspace=home)["run_id"]) == {new.run_id, repeat.run_id}

    shutil.rmtree(repeat.folder)
    assert tailrace.sql("FROM latest_runs", workspace=home)["run_id"].to_list() == [new.run_id]
