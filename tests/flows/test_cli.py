import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import tailrace


@pytest.fixture
def study(cli, river):
    assert cli("ingest", river).status == 0
    return river / "day.toml"


def test_a_run_is_stored_queried_and_reported(cli, study, home):
    done = cli("run", study, "--json")
    row = json.loads(done.out)
    assert (done.status, row["status"], row["study"], row["currency"]) == (
        0,
        "optimal",
        "day",
        "EUR",
    )
    assert row["objective"] == pytest.approx(5800)

    query = "SELECT start, round(power_mw) AS mw FROM hydro_schedule WHERE power_mw > 0 ORDER BY 1"
    assert cli("sql", query, "--csv").out.split() == [
        "start,mw",
        "2030-01-01T04:00:00+00:00,100.0",
        "2030-01-01T06:00:00+00:00,60.0",
    ]
    assert "Alto" in cli("sql", "FROM plants").out
    assert tailrace.sql("FROM fpha_quality", workspace=home).height

    report = home / "runs" / row["run_id"] / "report.html"
    report.unlink()
    assert cli("report", "day").out.strip() == str(report)
    assert "Alto" in report.read_text("utf-8")
    assert "Solve and audit" in report.with_name("run.log").read_text("utf-8")

    again = cli("run", report.with_name("study.json"), "--set", "periods=2", "--json")
    assert json.loads(again.out)["objective"] == pytest.approx(80 * 40)


def test_fit_draws_the_curves_under_a_safe_name(cli, river, home):
    cli("ingest", river, "--system", "../río")
    page = Path(cli("fit").out.partition("Curves  ")[2].strip())
    assert page.parent == home / "curves"
    assert "Alto" in page.read_text("utf-8")


def test_an_infeasible_study_is_explained_and_recorded(cli, study, home):
    done = cli("run", study, "--set", "plant.Alto.end_volume_hm3=51")
    assert done.status == 3
    assert "end volume of plant a (Alto) by up to 0.424 hm³" in done.err
    assert tailrace.sql("SELECT status FROM runs", workspace=home).item() == "infeasible"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("periods", "peroids", "line 4: there is no key 'peroids'. Did you mean 'periods'?"),
        ("gap =", "gapp =", "line 8: there is no key 'solver.gapp'. Did you mean 'gap'?"),
        ("price =", "prise =", "line 5: there is no key 'prise'. Did you mean 'price'?"),
        ("periods = 4", "periods = 0", "line 4: periods = 0: should be greater than or equal to 1"),
        ("periods = 4", "periods = 5", "the price M/Z is missing from 2030-01-01 04:00"),
        ("periods = 4", "periods = four", "line 4"),
        (
            "periods = 4",
            'step = "7min"',
            "line 4: step = '7min': should be '15min', '30min' or '1h'",
        ),
        ("periods = 4", 'plants = ["Alta"]', "line 4: system 'river' has no plant 'Alta'. Did you"),
        ("[solver]\ngap", "[plant.a]\nend_volume", "Did you mean 'end_volume_hm3'?"),
        ('"river"', '"rivr"', "line 2: there is no system 'rivr'. Did you mean 'river'?"),
        ('"M/Z"', '"M/X"', "line 5: there are no prices for 'M/X'. Did you mean 'M/Z'?"),
        ('"M/Z"', '"MZ"', "line 5: price = 'MZ': must be written as MARKET/ZONE"),
        ("self-schedule", "selfschedule", "line 1: there is no kind 'selfschedule'. Did you mean"),
        ("start = 2030-01-01\n", "", "start is missing"),
    ],
)
def test_a_bad_study_gives_a_one_line_error(cli, study, home, old, new, message):
    study.write_text(study.read_text().replace(old, new))
    done = cli("run", study)
    (error,) = (line for line in done.err.splitlines() if not line.startswith("done"))
    assert (done.status, done.out) == (2, "")
    assert error.startswith(f"error: {study}")
    assert message in error
    assert not any((home / "runs").iterdir())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("run", "drowned-cascad"), "Did you mean 'drowned-cascade'?"),
        (("run", "drowned-cascade", "--set", "solver.gp=1"), "--set solver.gp: there is no key"),
        (("run", "drowned-cascade", "--set", "periods"), "KEY=VALUE"),
        (("ingest", "no-such-file.csv"), "no-such-file.csv"),
        (("ingest", ".", "--timezone", "Europe/Madird"), "Did you mean 'Europe/Madrid'?"),
        (("init", "--example", "nothing"), "there is no example"),
        (("sql", "FROM runs"), "there is no workspace"),
        (("report",), "there is no workspace"),
        (("fit",), "has no system yet"),
    ],
)
def test_a_bad_command_makes_no_workspace(cli, home, arguments, message):
    done = cli(*arguments)
    assert (done.status, message in done.err, home.exists()) == (2, True, False)


def test_one_bad_file_does_not_stop_the_others(cli, river, tmp_path, home):
    junk = tmp_path / "junk.csv"
    junk.write_text("nothing,we,know\n1,2,3\n")
    done = cli("ingest", junk, river)
    assert (done.status, "junk.csv" in done.err) == (2, True)
    assert tailrace.sql("FROM prices", workspace=home).height == 4


def test_sql_only_reads_and_keeps_text_out_of_formulas(cli, study):
    assert cli("sql", "DROP VIEW plants").status == 2
    assert '"plants"' in cli("sql", "FROM plant").err
    query = """SELECT '=1+1' AS "@x", '-5' AS n, -5 AS m, [1, 2] AS l, INTERVAL 1 DAY AS i"""
    assert cli("sql", query, "--csv").out.splitlines() == [
        "'@x,n,m,l,i",
        '\'=1+1,-5,-5,"[1, 2]",1 day',
    ]


def test_an_example_can_be_copied_and_edited(cli, home):
    assert cli("init", "--example", "drowned-cascade").status == 0
    study = home / "studies" / "drowned-cascade.toml"
    study.write_text(study.read_text("utf-8").replace("11500", "12600"), "utf-8")
    assert cli("init", "--example", "drowned-cascade").status == 0
    assert cli("run", "drowned-cascade").status == 3


def test_help_and_sql_load_neither_prefect_nor_linopy(study, home):
    for arguments in (["--help"], ["sql", "FROM plants"]):
        command = [sys.executable, "-X", "importtime", "-m", "tailrace", *arguments]
        environment = os.environ | {"TAILRACE_WORKSPACE": str(home)}
        done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
        loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
        assert "typer" in loaded
        assert not loaded & {"prefect", "linopy"}


def test_the_summary_weights_scenarios_by_probability(cli, river):
    """Water is worth 20 a MWh, so the 100 MW run for the hour only in the high scenario."""
    (river / "price_scenarios.csv").write_text(
        "scenario,probability,start,hours,price,currency\n"
        "low,0.9,2030-01-01,1,10,EUR\nhigh,0.1,2030-01-01,1,50,EUR\n"
    )
    (river / "hour.toml").write_text(
        'kind = "futures"\nstart = 2030-01-01\nstep = "1h"\nperiods = 1\nwater_value_per_mwh = 20\n'
    )
    cli("ingest", river)
    row = next(line for line in cli("run", river / "hour.toml").out.splitlines() if "Alto" in line)
    assert row.split()[2:4] == ["10.0", "100.0"]
