"""Storing and superseding batches, and locating a workspace."""

import shutil

import pytest

import tailrace
from tailrace.errors import InputError
from tailrace.warehouse.workspace import Workspace


def values(home, query):
    return tailrace.sql(query, workspace=home).to_series().to_list()


def statuses(home, *paths, **options):
    outcomes = tailrace.ingest(*paths, workspace=home, **options)
    return {outcome.status for outcome in outcomes} - {"skipped"}


def test_the_same_bytes_change_nothing_from_any_path(home, river, tmp_path):
    assert statuses(home, river) == {"stored"}
    copy = shutil.copytree(river, tmp_path / "copy")
    assert statuses(home, river, system="river") == {"unchanged"}
    assert len(values(home, "SELECT DISTINCT batch FROM batches")) == 2
    assert statuses(home, copy, system="river") == {"unchanged"}
    assert values(home, "SELECT price FROM prices ORDER BY start") == [10, 40, 20, 30]


def test_a_revision_supersedes_and_the_old_value_is_kept(home, river):
    prices = river / "prices.csv"
    first = prices.read_text()
    statuses(home, prices)
    prices.write_text(first.replace(",10,", ",11,"))
    statuses(home, prices)
    assert values(home, "SELECT price FROM prices ORDER BY start") == [11, 40, 20, 30]
    assert values(home, "SELECT price FROM history.prices WHERE price < 20 ORDER BY batch") == [
        10,
        11,
    ]
    prices.write_text(first)
    assert statuses(home, prices) == {"stored"}
    assert values(home, "SELECT min(price) FROM prices") == [10]


def test_a_table_replaces_its_own_kind_in_one_system(home, river, tmp_path):
    statuses(home, river)
    statuses(home, river, system="twin")
    more = tmp_path / "more.csv"
    more.write_text("plant,unit,count,power_max_mw\na,G,3,50\n")
    assert statuses(home, more, system="twin") == {"stored"}
    assert values(home, "SELECT capacity_mw FROM plants ORDER BY system") == [100, 150]

    more.write_text("plant,unit,power_max_mw\nb,G,50\n")
    (refused,) = tailrace.ingest(more, system="twin", workspace=home)
    assert "more.csv, line 2: there is no plant 'b'" in refused.message
    assert values(home, "SELECT capacity_mw FROM plants ORDER BY system") == [100, 150]


def test_a_file_deleted_from_a_folder_leaves_its_system(home, river):
    outage = river / "maintenance.csv"
    outage.write_text("plant,unit,start,hours\na,1,2030-01-01 00:00,2\n")
    statuses(home, river)
    assert values(home, "SELECT count(*) FROM maintenance") == [1]
    outage.unlink()
    statuses(home, river)
    assert values(home, "SELECT count(*) FROM maintenance") == [0]


def test_a_bad_row_is_rejected_and_leaves_a_gap_in_the_coverage(home, river):
    prices = river / "prices.csv"
    prices.write_text(prices.read_text().replace(",40,", ",forty,"))
    (outcome,) = tailrace.ingest(prices, workspace=home)
    assert (outcome.status, outcome.rejected) == ("stored", 1)
    rejects = tailrace.sql("SELECT line, field, value FROM rejects", workspace=home)
    assert rejects.rows() == [(3, "price", "forty")]
    coverage = tailrace.sql(
        "SELECT series, hours, covered FROM coverage ORDER BY start", workspace=home
    )
    assert coverage.rows() == [("M/Z", 1, True), ("M/Z", 1, False), ("M/Z", 2, True)]


def test_a_workspace_is_found_by_flag_then_variable_then_folder(tmp_path, monkeypatch):
    inner = tmp_path / "desk" / "studies"
    inner.mkdir(parents=True)
    monkeypatch.chdir(inner)
    assert Workspace.locate().root == inner / "tailrace-workspace"
    (tmp_path / "desk" / "tailrace.toml").touch()
    assert Workspace.locate().root == tmp_path / "desk"
    monkeypatch.setenv("TAILRACE_WORKSPACE", str(tmp_path / "other"))
    assert Workspace.locate().root == tmp_path / "other"
    assert Workspace.locate("given").root == inner / "given"


def test_a_newer_format_is_refused_by_name(tmp_path):
    (tmp_path / "tailrace.toml").write_text("format = 99\n")
    with pytest.raises(InputError, match="has format 99"):
        Workspace.locate(tmp_path)
