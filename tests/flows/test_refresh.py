import json
import re
import shutil
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import tailrace
from tailrace.flows.downloads.feeds import FEEDS
from tailrace.flows.downloads.settings import SourceSettings
from tailrace.flows.planning.settings import Settings
from tailrace.flows.storage.sources import ingest_path
from tailrace.models.studies.self_schedule.study import SelfSchedule
from tailrace.transforms.readers.base import Options
from tailrace.warehouse.lake import Lake
from tailrace.warehouse.workspace import Workspace

pytestmark = pytest.mark.usefixtures("no_reports")


@pytest.fixture
def home(empty_workspace):
    return empty_workspace


def write_prices(home, name, zone, day, values):
    rows = (f"M,{zone},{day} 0{hour}:00,1,{value},EUR\n" for hour, value in enumerate(values))
    (home / "inbox" / name).write_text("market,zone,start,hours,price,currency\n" + "".join(rows))


@pytest.fixture
def write(refresh, home, river):
    """Write a variant of the river's study into a workspace that has the river in its inbox."""
    shutil.copytree(river, home / "inbox" / "river")

    def call(name, old="", new=""):
        text = (river / "day.toml").read_text().replace(old, new)
        (home / "studies" / f"{name}.toml").write_text(text)

    return call


def ran(done):
    return {run.row["study"]: run.row["objective"] for run in done.runs}


def test_only_what_a_change_touches_runs_again(refresh, home, write):
    write("z")
    write("y", "M/Z", "M/Y")
    write_prices(home, "y.csv", "Y", "2030-01-01", [1, 1, 1, 2])
    assert ran(refresh()) == pytest.approx({"y": 260, "z": 5800})
    batches = sorted((home / "lake").iterdir())
    assert (ran(refresh()), sorted((home / "lake").iterdir())) == ({}, batches)

    write_prices(home, "y.csv", "Y", "2030-01-01", [1, 1, 1, 3])
    write_prices(home, "later.csv", "Z", "2030-01-02", [9])
    tailrace.run("z", {"periods": 2}, workspace=home)
    assert ran(refresh()) == pytest.approx({"y": 360})

    write("y", "M/Z", 'M/Y"  # a comment changes nothing: "')
    write("z", "periods = 4", "periods = 3")
    assert ran(refresh()) == pytest.approx({"z": 100 * 40 + 20 * 20})


def test_a_study_of_tomorrow_waits_for_its_prices(refresh, home, write):
    write("next", "2030-01-01", '"tomorrow"')
    assert list(ran(refresh(day="2029-12-31"))) == ["next"]
    assert "the price M/Z is missing" in refresh(day="2030-01-01").error_message

    write_prices(home, "today.csv", "Z", "2030-01-01", [10, 40, 20, *[30] * 7])
    done = refresh(day="2030-01-01")
    assert (done.waiting, done.problems) == ({"next": "the prices of M/Z"}, [])

    write_prices(home, "tomorrow.csv", "Z", "2030-01-02", [5, 5, 5, 5])
    assert ran(refresh(day="2030-01-01")) == pytest.approx({"next": 800})


def test_failures_stop_no_other_study_and_are_posted_once(
    refresh, home, write, publisher, monkeypatch
):
    solve = SelfSchedule.run
    monkeypatch.setattr(SelfSchedule, "run", lambda it, *a: 1 / (it.periods - 3) and solve(it, *a))
    write("a-bug", "periods = 4", "periods = 3")
    write("a-typo", "periods", "peroids")
    write("dry", "[solver]", "[plant.a]\nend_volume_hm3 = 51\n[solver]")
    write("good")
    publisher.pages["/hook"] = 500
    done = refresh(f'webhook = "{publisher.url}/hook"')
    assert sorted(problem.kind for problem in done.problems) == [
        "bad input",
        "failed",
        "infeasible",
    ]
    assert ran(done) == pytest.approx({"dry": None, "good": 5800})

    publisher.pages["/hook"] = 204
    refresh(), refresh()
    refused, accepted = map(json.loads, publisher.posts)
    assert "end volume" in refused["text"]
    assert "Did you mean 'periods'" in accepted["problems"][0]


def test_stale_series_are_flagged(refresh, home, write):
    write_prices(home, "y.csv", "Y", "2030-01-01", [1])
    limits = '[stale_after_hours]\nM = 4\n"M/Y" = 9\n"M/X" = 1\n"river/a" = -48'
    done = refresh(limits, day="2030-01-01")
    assert [line.partition(" Did")[0] for line in done.stale] == [
        "no series is named M/X.",
        "river/a in inflows is stale: it ends at 2030-01-03 03:00 UTC",
        "M/Z in prices is stale: it ends at 2030-01-01 07:00 UTC",
    ]
    assert done.problems == []


def test_overlapping_refreshes_do_the_work_once(refresh, write):
    write("z")
    with ThreadPoolExecutor(3) as pool:
        done = [each.result() for each in [pool.submit(refresh) for _ in range(3)]]
    assert sorted(len(each.runs) for each in done) == [0, 0, 1]


def test_a_study_runs_after_the_one_that_it_starts_from(refresh, home, write):
    write("b-night", "periods = 4", "periods = 2")
    write("a-dawn", "01\nperiods = 4", '01T02:00:00\nperiods = 2\nstart_from = "b-night"')
    night, dawn = refresh().runs
    assert dawn.table("run_origins")["continues"][0] == night.run_id


def test_the_manual_has_valid_settings_and_names_every_key():
    page = (Path(__file__).parents[2] / "docs" / "reference" / "settings.md").read_text("utf-8")
    blocks = re.findall(r"```toml\n(.*?)```", page, re.DOTALL)
    assert [Settings.model_validate(tomllib.loads(block)) for block in blocks]
    assert [key for key in (*SourceSettings.model_fields, *FEEDS) if f"`{key}`" not in page] == []


def test_a_deck_left_in_the_inbox_does_not_replace_a_newer_one(refresh, home, data):
    decks = data / "cepel"
    (inbox := home / "inbox" / "deck").mkdir()
    shutil.copy(decks / "decomp-2024-05-rv0" / "hidr.dat", inbox)
    tailrace.ingest(inbox, workspace=home)
    tailrace.ingest(decks / "dessem-2025-10-11" / "hidr.dat", system="deck", workspace=home)
    again = ingest_path(Lake(Workspace(home)), inbox, Options(), watched=True)
    assert [outcome.status for outcome in again] == ["unchanged"]
    assert tailrace.ingest(inbox, workspace=home)[0].status == "stored"
