"""Damaged files are named, and ingesting their source again repairs them."""

import shutil
from functools import partial

import pytest
from pytest import approx

import tailrace
from tailrace.errors import TailraceError
from tailrace.warehouse import parquet


def cut(path):
    path.write_bytes(path.read_bytes()[:100])


def flip(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 3] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize(
    ("table", "damage"),
    [("units", cut), ("prices", flip), ("inflows", flip), ("systems", lambda path: path.unlink())],
)
def test_a_damaged_batch_is_named_and_repaired(cli, home, river, table, damage):
    tailrace.ingest(river, workspace=home)
    first = tailrace.run(river / "day.toml", workspace=home)
    (path,) = (home / "lake").glob(f"*/{table}.parquet")
    sound = path.read_bytes()
    damage(path)
    failed = cli("run", river / "day.toml")
    assert failed.status == 1
    assert f"error: {path} is " in failed.err
    assert "ingest its source again" in failed.err
    assert "has been repaired" in cli("ingest", river).err
    assert path.read_bytes() == sound
    assert tailrace.run(first.run_id, workspace=home).row["objective"] == approx(5800)


def test_a_file_that_cannot_be_made_again_is_set_aside(home, river, monkeypatch):
    """A later release may encode the same rows in other bytes."""
    tailrace.ingest(river, workspace=home)
    first = tailrace.run(river / "day.toml", workspace=home)
    flip(*(home / "lake").glob("*/units.parquet"))
    with pytest.raises(TailraceError, match=r"units\.parquet is damaged"):
        tailrace.sql("FROM units", workspace=home)
    monkeypatch.setattr(parquet, "encode", partial(parquet.encode, quickly=True))
    warnings = [w for outcome in tailrace.ingest(river, workspace=home) for w in outcome.warnings]
    assert "has been withdrawn" in warnings[0]
    monkeypatch.undo()
    assert tailrace.sql("SELECT power_max_mw FROM units", workspace=home).rows() == [(100,)]
    assert tailrace.run(river / "day.toml", workspace=home).row["objective"] == approx(5800)
    with pytest.raises(TailraceError, match=r"units\.parquet is missing"):
        tailrace.run(first.run_id, workspace=home)


def test_a_damaged_run_is_named_and_blocks_no_ingest(home, river):
    tailrace.ingest(river, workspace=home)
    run = tailrace.run(river / "day.toml", workspace=home)
    flip(run.folder / "hydro_schedule.parquet")
    shutil.rmtree(home / ".tailrace")
    with pytest.raises(TailraceError, match=r"hydro_schedule\.parquet is damaged"):
        run.table("hydro_schedule")
    (river / "units.csv").write_text("plant,unit,power_max_mw\na,1,160\n")
    assert "stored" in {outcome.status for outcome in tailrace.ingest(river, workspace=home)}
    with pytest.raises(TailraceError, match=r"hydro_schedule\.parquet is damaged"):
        tailrace.sql("FROM hydro_schedule", workspace=home)


@pytest.mark.parametrize("damage", [cut, flip])
def test_damaged_copies_change_no_answer(home, river, damage):
    tailrace.ingest(river, workspace=home)
    tailrace.run(river / "day.toml", workspace=home)
    for folder in ("in_force", "latest"):
        for path in (home / ".tailrace" / folder).glob("*.parquet"):
            damage(path)
    query = "SELECT sum(price), (SELECT round(objective) FROM latest_runs) FROM prices"
    assert tailrace.sql(query, workspace=home).rows() == [(100, 5800)]
    assert tailrace.run(river / "day.toml", workspace=home).row["objective"] == approx(5800)
