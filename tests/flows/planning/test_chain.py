"""Chains of studies, tested through the Python API and the command line."""

from datetime import UTC, datetime

import polars as pl
import pytest
from pytest import approx

import tailrace
from tailrace.flows.refresh import refresh
from tailrace.flows.report import render
from tailrace.flows.runtime.steps import Steps
from tailrace.warehouse.runs import stored_tables
from tailrace.warehouse.workspace import Workspace

YEAR = """kind = "long-term"
start = 2030-01-01
months = 3
timezone = "UTC"
demand_mw = 100
methods = ["dp"]
[thermal]
merit_order = [[10, 5], [10, 15], [10, 25], [10, 35], [10, 45], [10, 55], [10, 65], [30, 85]]
deficit_cost = 1000
currency = "EUR"
shape = "quadratic"
"""
DAY = 'kind = "self-schedule"\nstart = 2030-01-01\ntimezone = "UTC"\nprice = "M/Z"\n'
PRICES = range(4, 100, 4)


def build(folder):
    """Create a workspace with one plant that gives 1 MW per m³/s and has 60 m³/s of inflow."""
    river, home = folder / "river", folder / "home"
    river.mkdir()
    prices = "".join(f"M,Z,2030-01-01T{h:02}:00Z,1,{p},EUR\n" for h, p in enumerate(PRICES))
    for name, text in {
        "plants": "plant,downstream,volume_max_hm3,initial_volume_hm3,productivity_mw_per_m3s,"
        "capacity_mw\na,,1000,500,1,100\n",
        "inflows": "plant,start,hours,flow_m3s\na,2030-01-01T00:00Z,2400,60\n",
        "prices": "market,zone,start,hours,price,currency\n" + prices,
        "price_scenarios": "scenario,start,hours,price,currency\ns,2030-01-01T00:00Z,240,20,EUR\n",
        "contracts": "contract,side,start,hours,size_mw,price\nw,sell,2030-01-01T00:00Z,48,90,99\n",
    }.items():
        (river / f"{name}.csv").write_text(text, "utf-8")
    tailrace.ingest(river, workspace=home)
    write(home, "year", YEAR)
    write(home, "day", DAY + '[chain]\nwater_values = "year"\n')
    return home


def write(home, name, text):
    (home / "studies").mkdir(exist_ok=True)
    (home / "studies" / f"{name}.toml").write_text(text, "utf-8")


def counts(home):
    return dict(tailrace.sql("SELECT study, count(*) FROM runs GROUP BY 1", workspace=home).rows())


def energy(run):
    return run.table("hydro_schedule")["power_mw"].sum()


def water_value(run):
    used = 500 + 0.0036 * 24 * 60 - run.table("hydro_schedule")["volume_hm3"][-1]
    return run.table("run_figures").filter(figure="value of the water used")["value"].item() / used


@pytest.fixture(scope="module", autouse=True)
def _no_reports():
    """Drawing takes most of a small run's time. A test that needs a report draws it."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("tailrace.flows.run.render", lambda tables: "")
        yield


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    home = build(tmp_path_factory.mktemp("chain"))
    return home, tailrace.run("day", workspace=home)


def test_a_dry_outlook_raises_the_water_value_and_lowers_tomorrows_generation(shared):
    home, usual = shared
    write(home, "dry", "inflow_pct = 50\n" + YEAR)
    dry = tailrace.run("day", {"chain.water_values": "dry"}, workspace=home)
    # Thermal generation is 40 MW, or 70 when dry, and its marginal cost is about as much per MWh.
    assert 0.0036 * water_value(usual) == approx(41, abs=2)
    assert 0.0036 * water_value(dry) == approx(71, abs=2)
    for run in (usual, dry):
        assert energy(run) == approx(100 * sum(p > 0.0036 * water_value(run) for p in PRICES))
    assert energy(dry) < energy(usual)


def test_cuts_and_water_values_agree(shared):
    home, usual = shared
    write(home, "cut", DAY + '[chain]\ncuts = "year"\n')
    run = tailrace.run("cut", workspace=home)
    assert water_value(run) == approx(water_value(usual), rel=0.03)
    assert (
        run.table("lineage")["source_run_id"].item() == usual.table("lineage")["source_run_id"][0]
    )
    assert "Taken from other studies" in render(stored_tables(run))


def test_a_futures_run_passes_on_its_sales_and_volumes(shared):
    home, _ = shared
    week = 'kind = "futures"\nstart = 2030-01-01\ntimezone = "UTC"\ndays = 2\nbeta = 0\n'
    write(home, "week", week + '[chain]\nwater_values = "year"\n')
    sources = {"chain.contracts": "week", "chain.volume_targets": "week"}
    run = tailrace.run("day", sources, workspace=home)
    # The pool pays less than water is worth, so the plant generates only the 90 MW that it sold.
    assert energy(run) == approx(90 * 24)
    target = run.table("run_plants")["end_volume_hm3"].item()
    assert target == approx(500 - 0.0036 * 24 * (90 - 60), abs=0.002)
    assert (counts(home)["year"], counts(home)["week"]) == (1, 1)


def test_a_stored_policy_is_simulated_again_from_its_parquet(shared):
    home, usual = shared
    source = usual.table("lineage")["source_run_id"].item()
    write(home, "again", YEAR + f'[chain]\npolicy = "{source}"\n')
    again = tailrace.run("again", workspace=home)
    stored = pl.read_parquet(home / "runs" / source / "trajectories.parquet").drop("run_id")
    assert again.table("trajectories").drop("run_id").equals(stored)
    assert "stored policy" in again.row["message"]


def test_a_source_with_no_schedule_stops_the_chain(shared):
    home, _ = shared
    write(home, "impossible", YEAR + "[plant.a]\nend_volume_hm3 = 1000\n")
    before = counts(home)["day"]
    run = tailrace.run("day", {"chain.water_values": "impossible"}, workspace=home)
    assert (run.row["study"], run.status, counts(home)["day"]) == (
        "impossible",
        "infeasible",
        before,
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"chain.water_values": "yaer"},
            "chain.water_values: 'yaer' is not .* Did you mean 'year'",
        ),
        ({"chain.water_value": "year"}, "Did you mean 'water_values'"),
        ({"start": "2029-12-31"}, "line 6: 'year' runs from 2030-01-01 00:00 to 2030-04-01 00:00"),
        ({"days": 91}, "does not cover this study's 2030-01-01 00:00 to 2030-04-02 00:00"),
        ({"chain.contracts": "year"}, "only futures gives contracts"),
        ({"chain.policy": "year"}, "a self-schedule study cannot take policy"),
        ({"water_value_per_mwh": 5}, "either chain.water_values or water_value_per_mwh"),
        ({"chain.cuts": "year"}, "either cuts or water values"),
    ],
)
def test_an_invalid_link_is_refused(shared, changes, message):
    with pytest.raises(tailrace.InputError, match=message):
        tailrace.run("day", changes, workspace=shared[0])


def test_another_currency_is_refused(shared):
    home, _ = shared
    write(home, "reais", YEAR.replace("EUR", "BRL") + '[chain]\nwater_values = "year"\n')
    with pytest.raises(tailrace.InputError, match="'year' is in EUR, and this study in BRL"):
        tailrace.run("reais", workspace=home)


def test_a_loop_is_refused_before_anything_runs(shared):
    home, _ = shared
    write(home, "hen", YEAR + '[chain]\nwater_values = "egg"\n')
    write(home, "egg", YEAR + '[chain]\nvolume_targets = "hen"\n')
    before = counts(home)
    with pytest.raises(tailrace.InputError, match="the chain loops: hen → egg → hen"):
        tailrace.run("hen", workspace=home)
    assert counts(home) == before


def test_a_changed_source_reruns_its_dependent_study_but_not_a_repeat(tmp_path):
    home, now = build(tmp_path), datetime(2030, 1, 1, tzinfo=UTC)

    def refreshed():
        done = refresh(Steps(), Workspace(home), now)
        assert done.problems == []
        return done.runs

    year, day = refreshed()
    assert (year.row["study"], day.row["study"]) == ("year", "day")
    assert refreshed() == []
    write(home, "year", "inflow_pct = 50\n" + YEAR)
    assert [run.row["study"] for run in refreshed()] == ["year", "day"]
    repeat = tailrace.run(day.run_id, workspace=home)
    assert repeat.table("lineage")["source_run_id"].item() == year.run_id
    assert repeat.row["objective"] == approx(day.row["objective"])


def test_the_example_runs_all_three_studies_from_the_files_that_init_writes(cli, home):
    assert cli("init", "--example", "chain").status == 0
    source = home / "studies" / "chain-long-term.toml"
    source.write_text(source.read_text("utf-8") + "[ndp]\npasses = 2\nsamples = 64\n", "utf-8")
    assert cli("run", "chain").status == 0
    runs = tailrace.sql("SELECT kind, violations FROM runs ORDER BY created_at", workspace=home)
    assert runs.rows() == [("long-term", 0), ("futures", 0), ("self-schedule", 0)]
    assert tailrace.sql("FROM lineage", workspace=home).height == 3


def test_the_long_term_example_gives_the_reference_by_both_methods(home):
    run = tailrace.run("long-term", workspace=home)
    policies = run.table("policies")
    assert (run.status, policies["method"].to_list()) == ("optimal", ["dp", "ndp"])
    assert policies["hydro_mw"].to_list() == approx([499.5] * 2, rel=0.02)
    assert "Methods side by side" in render(stored_tables(run))
