"""Corrections, trials and withdrawals. The river's 160 MWh earn 5,800 at prices of 40 and 30."""

import shutil

import pytest
from pytest import approx

import tailrace
from tailrace.errors import InputError
from tailrace.flows.refresh import refresh
from tailrace.flows.runtime.steps import Steps
from tailrace.flows.storage import watched
from tailrace.warehouse.workspace import Workspace

PRICES = "market,zone,start,hours,price,currency\n"
INFLOWS = "plant,start,hours,flow_m3s\n"


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, "utf-8")
    return path


def flat_prices(path, price, hours=4):
    return write(path, f"{PRICES}M,Z,2030-01-01 00:00,{hours},{price},EUR\n")


def pld(path, *prices):
    """A file in the layout of CCEE's hourly prices."""
    rows = (f"203001;SUDESTE;{hour + 1};1;{hour};{price}\n" for hour, price in enumerate(prices))
    header = "MES_REFERENCIA;SUBMERCADO;PERIODO_COMERCIALIZACAO;DIA;HORA;PLD_HORA\n"
    return write(path, header + "".join(rows))


@pytest.fixture
def desk(home, river):
    class Desk:
        def ingest(self, *paths, **options):
            outcomes = tailrace.ingest(*paths, workspace=home, **options)
            assert all(outcome.status != "refused" for outcome in outcomes), outcomes
            return [warning for outcome in outcomes for warning in outcome.warnings]

        def refresh(self):
            done = refresh(Steps(), Workspace.locate(home))
            assert not done.problems
            return {outcome.status for outcome in done.ingested} - {"skipped"}

        def profit(self, study=river / "day.toml"):
            return tailrace.run(study, workspace=home).row["objective"]

        def rows(self, query):
            return tailrace.sql(query, workspace=home).rows()

        def prices(self, market="M"):
            query = f"SELECT price FROM prices WHERE market = '{market}' ORDER BY start"
            return [price for (price,) in self.rows(query)]

    return Desk()


def test_ingesting_a_file_again_undoes_a_trial_and_the_trials_run_repeats(desk, home, river):
    desk.ingest(river)
    desk.ingest(flat_prices(river.parent / "trial.csv", 100))
    trial = tailrace.run(river / "day.toml", workspace=home)
    desk.ingest(river)
    assert desk.profit() == approx(5800)
    assert desk.profit(trial.run_id) == approx(160 * 100)


@pytest.mark.parametrize("alone", [False, True])
def test_a_row_that_is_deleted_from_a_file_ends_with_a_warning(desk, river, alone):
    write(river / "later.csv", f"{INFLOWS}a,2030-02-01 00:00,24,7\n")
    desk.ingest(river)
    write(river / "inflows.csv", f"{INFLOWS}a,2030-01-05 00:00,24,9\n")
    (warning,) = desk.ingest(river / "inflows.csv" if alone else river)
    assert "inflows.csv: 1 rows of inflows are not in its new version" in warning
    assert desk.rows("SELECT flow_m3s FROM inflows ORDER BY start") == [(9,), (7,)]
    assert (40,) in desk.rows("SELECT flow_m3s FROM history.inflows")


def test_demand_that_is_moved_to_another_bus_is_served_once(desk, tmp_path):
    grid, demand = tmp_path / "grid", "zone,start,hours,power_mw\n{},2030-01-01 00:00,24,100\n"
    write(grid / "buses.csv", "bus\nNorth\nSouth\n")
    write(
        grid / "lines.csv", "line,from_bus,to_bus,forward_mw,backward_mw\nL,North,South,500,500\n"
    )
    write(grid / "thermal_units.csv", "unit,bus,power_max_mw,cost_per_mwh\ngas,North,400,50\n")
    for bus in ("South", "North"):
        write(grid / "demand.csv", demand.format(bus))
        desk.ingest(grid)
    study = write(tmp_path / "day.toml", 'kind = "commitment"\nstart = 2030-01-01\nperiods = 24\n')
    assert desk.profit(study) == approx(100 * 24 * 50)


@pytest.mark.parametrize(
    ("hour", "expected"), [(0, [(1, 70), (47, 40)]), (1, [(1, 40), (1, 70), (46, 40)])]
)
def test_a_short_row_replaces_only_its_own_hours_of_a_long_one(desk, river, hour, expected):
    desk.ingest(river)
    update = write(river.parent / "update.csv", f"{INFLOWS}a,2030-01-01 0{hour}:00,1,70\n")
    desk.ingest(update, system="river")
    assert desk.rows("SELECT hours, flow_m3s FROM inflows ORDER BY start") == expected
    assert desk.profit() == approx(100 * 40 + 90 * 30)


def test_hourly_prices_replace_all_the_quarters_under_them(desk, tmp_path):
    quarters = "".join(f"M,Z,2030-01-01 00:{15 * n:02},0.25,{n},EUR\n" for n in range(4))
    desk.ingest(write(tmp_path / "first.csv", PRICES + quarters))
    desk.ingest(flat_prices(tmp_path / "second.csv", 45, hours=1))
    assert desk.rows("SELECT hours, price FROM prices") == [(1, 45)]


def test_a_publishers_file_only_adds_and_revises(desk, tmp_path):
    desk.ingest(pld(tmp_path / "pld.csv", 61, 62, 63))
    assert not desk.ingest(pld(tmp_path / "pld.csv", 71))
    assert desk.prices("PLD") == [71, 62, 63]


def test_a_correction_beats_any_revision_and_a_late_first_version_does_not_undo_it(desk, tmp_path):
    def omie(revision, price):
        rows = "".join(f"2030;01;01;{hour};{price};{price};\n" for hour in range(1, 25))
        return write(tmp_path / f"marginalpdbc_20300101.{revision}", f"MARGINALPDBC;\n{rows}*\n")

    desk.ingest(omie(2, 20))
    desk.ingest(write(tmp_path / "own.csv", f"{PRICES}OMIE,ES,2030-01-01 12:00Z,1,99,EUR\n"))
    desk.ingest(omie(1, 10))
    query = "SELECT price, count(*) FROM prices WHERE zone = 'ES' GROUP BY 1 ORDER BY 1"
    assert desk.rows(query) == [(20, 23), (99, 1)]


def test_a_refresh_stores_only_the_files_of_a_folder_that_changed(desk, home, river):
    folder = shutil.copytree(river, home / "inbox" / "river")
    assert desk.refresh() == {"stored"}
    desk.ingest(flat_prices(home / "prices.csv", 100))
    desk.ingest(write(home / "more.csv", f"{INFLOWS}a,2030-01-01 00:00,4,45\n"), system="river")
    assert desk.refresh() == {"unchanged"}
    write(folder / "units.csv", "plant,unit,power_max_mw\na,1,120\n")
    assert desk.refresh() == {"stored", "unchanged"}
    assert desk.rows("SELECT capacity_mw FROM plants") == [(120,)]
    assert desk.profit() == approx(180 * 100)
    desk.ingest(folder)
    assert desk.profit() == approx(120 * 40 + 40 * 30)


def test_a_refresh_sees_that_a_table_was_emptied_or_deleted(desk, home, river):
    folder, header = shutil.copytree(river, home / "inbox" / "river"), "plant,unit,start,hours\n"
    outage = header + "a,1,2030-01-01 00:00,2\n"
    for text, count in ((outage, 1), (header, 0), (outage, 1), (None, 0)):
        write(folder / "maintenance.csv", text) if text else (folder / "maintenance.csv").unlink()
        assert "stored" in desk.refresh()
        assert desk.rows("SELECT count(*) FROM maintenance") == [(count,)]
        assert desk.refresh() == {"unchanged"}


def test_a_publishers_file_that_gains_an_hour_keeps_a_correction_until_it_revises_it(desk, home):
    pld(file := home / "inbox" / "pld.csv", 61, 62)
    desk.refresh()
    desk.ingest(write(home / "own.csv", f"{PRICES}PLD,SE,2030-01-01 00:00,1,99,BRL\n"))
    for given in ((61, 62, 63), (61, 62, 63, 64)):
        pld(file, *given)
        desk.refresh()
        assert desk.prices("PLD") == [99, *given[1:]]
    pld(file, 60, 62)
    desk.refresh()
    assert desk.prices("PLD") == [60, 62, 63, 64]


def test_a_file_that_is_put_into_the_inbox_is_given_again_but_one_that_is_moved_is_not(desk, home):
    desk.ingest(first := flat_prices(home.parent / "first.csv", 10))
    desk.ingest(trial := flat_prices(home.parent / "trial.csv", 99))
    shutil.copy(first, home / "inbox")
    desk.refresh()
    assert desk.prices() == [10]
    desk.ingest(trial)
    (home / "inbox" / "old").mkdir()
    (home / "inbox" / "first.csv").rename(home / "inbox" / "old" / "first.csv")
    assert desk.refresh() == desk.refresh() == {"unchanged"}
    assert desk.prices() == [99]


def test_a_refresh_keeps_the_options_that_the_user_chose_for_a_file(desk, home):
    desk.ingest(flat_prices(home / "inbox" / "prices.csv", 10), timezone="UTC")
    assert desk.refresh() == {"unchanged"}


def test_a_refresh_reads_no_file_until_one_is_touched(desk, home, monkeypatch):
    monkeypatch.setattr(watched, "SETTLING_NANOSECONDS", 0)
    flat_prices(home / "inbox" / "prices.csv", 10)
    desk.refresh()
    with monkeypatch.context() as patch:
        patch.delattr(watched, "ingest_path")
        assert desk.refresh() == {"unchanged"}
    flat_prices(home / "inbox" / "prices.csv", 20)
    desk.refresh()
    assert desk.prices() == [20]


def test_running_a_bundled_example_does_not_undo_a_correction_of_it(desk, tmp_path):
    desk.profit("pumped-storage")
    ((market, zone, start, currency),) = desk.rows(
        "SELECT market, zone, start, currency FROM prices ORDER BY start LIMIT 1"
    )
    row = f"{market},{zone},{start.isoformat()},1,777,{currency}\n"
    desk.ingest(write(tmp_path / "own.csv", PRICES + row))
    desk.profit("pumped-storage")
    assert desk.prices(market)[0] == 777


def test_two_files_of_one_ingest_that_disagree_are_named(desk, river):
    flat_prices(river / "same.csv", 10, hours=1)
    assert not desk.ingest(river)
    (river / "same.csv").unlink()
    flat_prices(river / "prices_old.csv", 10)
    (warning,) = desk.ingest(river)
    subject = "disagree on the prices of M/Z at 2030-01-01 01:00 (and 2 more)"
    assert warning.startswith(f"{river / 'prices_old.csv'} and {river / 'prices.csv'} {subject}")


def test_two_versions_of_a_systems_table_in_one_ingest_are_named(desk, river):
    desk.ingest(river)
    header = "plant,unit,power_max_mw\n"
    files = [write(river.parent / f"{mw}" / "units.csv", f"{header}a,1,{mw}\n") for mw in (7, 8)]
    (warning,) = desk.ingest(*files, system="river")
    assert warning.startswith(f"{files[1]} and {files[0]} disagree on the units of 'river'")


@pytest.mark.parametrize("name", ["inflows.csv", "prices.csv"])
def test_a_run_warns_of_a_file_that_has_changed_in_the_inbox(desk, cli, home, river, name):
    folder = shutil.copytree(river, home / "inbox" / "river")
    desk.refresh()
    assert "warning" not in cli("run", river / "day.toml").err
    write(folder / name, (folder / name).read_text().replace(",40", ",45"))
    assert f"warning: inbox/river/{name} has changed since" in cli("run", river / "day.toml").err
    assert f"inbox/river/{name} has changed" in tailrace.report(workspace=home).read_text("utf-8")
    desk.refresh()
    assert "warning" not in cli("run", river / "day.toml").err


def test_a_withdrawn_batch_gives_way_to_the_version_before_it(desk, cli, home, river):
    desk.ingest(river)
    write(river / "units.csv", "plant,unit,power_max_mw\na,1,160\n")
    (outcome,) = tailrace.ingest(river / "units.csv", workspace=home)
    wide = tailrace.run(river / "day.toml", workspace=home)
    done = cli("withdraw", int(outcome.batch))
    assert (done.status, f"withdrew 1 units of batch {outcome.batch}" in done.err) == (0, True)
    assert desk.rows("SELECT count(*) FROM fpha_quality") == [(0,)]
    assert desk.profit() == approx(5800)
    assert desk.rows("SELECT DISTINCT plant FROM fpha_quality") == [("a",)]
    assert desk.profit(wide.run_id) == approx(160 * 40)
    assert desk.rows("SELECT count(*) FROM history.units") == [(2,)]
    assert "already withdrawn" in cli("withdraw", outcome.batch).err


def test_a_withdrawn_file_stays_out_until_the_user_gives_it_again(desk, home, river):
    folder = shutil.copytree(river, home / "inbox" / "river")
    outage = write(folder / "maintenance.csv", "plant,unit,start,hours\na,1,2030-01-01 01:00,1\n")
    desk.refresh()
    assert tailrace.withdraw(outage, workspace=home)["table_name"].to_list() == ["maintenance"]
    assert desk.refresh() == {"unchanged"}
    assert desk.profit() == approx(5800)
    desk.ingest(folder)
    assert desk.profit() == approx(100 * 30 + 60 * 20)
    tailrace.withdraw("inbox/river", workspace=home)
    assert desk.rows("FROM systems") == desk.rows("FROM prices") == desk.rows("FROM units") == []


def test_withdrawing_what_cannot_be_withdrawn_changes_nothing(desk, home, river):
    write(river / "more_units.csv", "plant,unit,power_max_mw\na,2,1\n")
    desk.ingest(river)
    for names, message in (
        (["1", "99"], "no batch or ingested file is named '99'"),
        ([river / "price.csv"], "Did you mean .*prices.csv"),
        ([river / "units.csv"], "are one table of units"),
    ):
        with pytest.raises(InputError, match=message):
            tailrace.withdraw(*names, workspace=home)
    assert desk.rows("FROM batch_withdrawals") == []
