import json
import re
from datetime import date

import polars as pl
import pytest
from pytest import approx

import tailrace
from tailrace.flows.planning.prepare import prepare_study
from tailrace.flows.planning.study_file import find_study
from tailrace.models.audit.cascade import audit
from tailrace.models.setup.cascade import set_up
from tailrace.warehouse.workspace import Workspace

pytestmark = pytest.mark.usefixtures("no_reports")

# Synthetic. The upper plant's water travels for longer than a day, and the price peaks in each
# day's last hour and is negative just after, so units would otherwise stop at midnight.
FILES = {
    "plants.csv": "plant,downstream,travel_hours,initial_outflow_m3s,volume_min_hm3,volume_max_hm3,"
    "initial_volume_hm3,productivity_mw_per_m3s,outflow_ramp_m3s_per_h\n"
    "up,down,26.5,30,10,110,50,1,70\ndown,,,,0,20,10,0.5,\n",
    "units.csv": "plant,unit,power_max_mw,power_min_mw\nup,1,60,20\nup,2,60,20\ndown,1,50,10\n",
    "inflows.csv": "plant,start,hours,flow_m3s\nup,2030-01-01,96,20\ndown,2030-01-01,96,1\n",
    "prices.csv": "market,zone,start,hours,price,currency\n"
    + "".join(
        f"M,Z,2030-01-0{day} {hour:02}:00,1,{price},EUR\n"
        for day in (1, 2, 3)
        for hour, price in enumerate([-5, -5, *[10] * 5, 80, 80, *[10] * 14, 90])
    ),
    "day.toml": 'kind = "self-schedule"\nstart = 2030-01-01\nprice = "M/Z"\n'
    "water_value_per_mwh = 25\n[units]\nmin_up_hours = 3\n[plant.up]\ninitial_volume_hm3 = 60\n",
}


@pytest.fixture
def home(empty_workspace):
    return empty_workspace


@pytest.fixture
def study(home, tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    tailrace.ingest(tmp_path, system="pair", workspace=home)
    return tmp_path / "day.toml"


def prepare(home, study, **changes):
    workspace = Workspace(home)
    return prepare_study(workspace, find_study(workspace, str(study), changes))


def audit_joined(home, study, runs):
    """Audit the runs' schedules, joined end to end, as the schedule of one longer study."""
    whole = prepare(home, study, days=len(runs))
    hydro, units = (
        pl.concat(run.table(name).drop("run_id") for run in runs)
        for name in ("hydro_schedule", "unit_schedule")
    )
    return audit(set_up(whole.study, whole.inputs).cascade, hydro, units)


def test_three_chained_days_pass_the_audit_as_one_schedule(cli, home, study):
    done = cli("backtest", study, "--from", "2030-01-01", "--to", "2030-01-03")
    assert (done.status, done.out.count("optimal")) == (0, 3)
    ids = tailrace.sql("SELECT run_id FROM runs ORDER BY created_at", workspace=home)["run_id"]
    lines = [line for line in done.out.splitlines() if "optimal" in line]
    assert [line.split()[-1] for line in lines] == ids.to_list()
    assert max(map(len, lines)) <= 80
    assert re.search("Local .* Proved +Local", done.out)
    runs = [tailrace.api.find_run(Workspace(home), run_id) for run_id in ids]
    checked = audit_joined(home, study, runs)
    assert (checked.violations, checked.power_error_pct < 0.1) == (0, True)
    # A unit started for the last hour must stay on through the next day's negative prices.
    assert runs[1].table("hydro_schedule").filter(plant="up")["units_on"][1] > 0

    unchained = tailrace.run(study, {"start": "2030-01-02"}, workspace=home)
    assert audit_joined(home, study, [runs[0], unchained]).violations

    assert runs[1].run_id in tailrace.prune(0, dry_run=True, workspace=home)
    tailrace.prune(0, workspace=home)
    repeated = tailrace.run(runs[2].run_id, workspace=home)
    assert repeated.table("run_origins")["fingerprint"].equals(
        runs[2].table("run_origins")["fingerprint"]
    )


def test_starts_count_until_midnight_and_time_in_state_adds_up(home, study):
    keys = {"start_from": "previous", "units.max_starts": 1}
    first = tailrace.run(study, keys | {"periods": 12}, workspace=home)
    assert "no earlier run" in first.table("run_notes")["note"][0]
    rest = {"start": "2030-01-01T12:00", "periods": 6}
    tailrace.run(study, keys | rest, workspace=home)

    states = first.table("unit_schedule").filter(plant="down").sort("start")["state"].to_list()
    assert "generating" in states
    off_for = states[::-1].index("generating")
    evening = prepare(home, study, **keys, start="2030-01-01T18:00", periods=6)
    unit = evening.study.plant["down"].unit["1"]
    assert (unit.initially_on, unit.initial_hours, unit.max_starts) == (False, off_for + 6, 0)

    last = tailrace.run(study, keys | {"start": "2030-01-01T18:00", "periods": 6}, workspace=home)
    assert last.table("hydro_schedule").filter(plant="down")["units_on"].sum() == 0
    assert (
        prepare(home, study, **keys, start="2030-01-02").study.plant["down"].unit["1"].max_starts
        == 1
    )
    with pytest.raises(tailrace.InputError, match="no schedule of day has a period that ends at"):
        prepare(home, study, **keys, start="2030-01-03")


def test_a_study_starts_from_what_was_last_measured(home, study, tmp_path):
    (tmp_path / "measurements.csv").write_text(
        "source,plant,start,hours,useful_volume_pct,outflow_m3s\n"
        "s,up,2029-12-30,24,20,40\ns,up,2029-12-31,24,25,50\ns,up,2030-01-01,24,99,99\n"
        "s,down,2029-12-30,24,104,\n"
    )
    tailrace.ingest(tmp_path / "measurements.csv", system="pair", workspace=home)
    run = tailrace.run(study, {"start_from": "measurements", "periods": 4}, workspace=home)
    assert dict(run.table("run_plants")["plant", "initial_volume_hm3"].rows()) == {
        "up": 35,
        "down": 20,
    }
    arriving = run.table("hydro_schedule").filter(plant="down").sort("start")["arriving_m3s"]
    assert arriving.to_list() == approx([40, 40, 45, 50])
    assert "starts at its limit of 20.00 hm³" in run.table("run_notes")["note"][1]
    with pytest.raises(tailrace.InputError, match="plant down has no measured volume"):
        prepare(home, study, start_from="measurements", start="2030-01-03")


def test_a_backtest_stops_at_a_day_with_no_schedule(home, study):
    keys = {"plant.up.outflow_min_m3s": 100, "plant.up.volume_min_hm3": 50}
    runs = tailrace.backtest(study, date(2030, 1, 1), date(2030, 1, 3), keys, workspace=home)
    assert [run.status for run in runs.values()] == ["optimal", "infeasible"]


def test_an_old_run_is_repeated_on_its_recorded_inputs(cli, home, river):
    tailrace.ingest(river, workspace=home)
    old = tailrace.run(river / "day.toml", workspace=home)
    for name, change in {"prices.csv": (",40,", ",50,"), "units.csv": ("100", "80")}.items():
        (river / name).write_text((river / name).read_text().replace(*change))
    tailrace.ingest(river, workspace=home)
    tailrace.run(river / "day.toml", workspace=home)
    again = json.loads(cli("run", old.run_id, "--json").out)
    assert (again["study"], again["objective"]) == ("day-repeat", approx(5800))
    latest = "SELECT objective FROM latest_runs WHERE study = 'day'"
    assert tailrace.sql(latest, workspace=home).item() == approx(80 * 50 + 80 * 30)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("run", "--set", "start_from=previos"), "Did you mean 'previous'?"),
        (("run", "--set", "start_from=true"), "--set start_from: start_from must be"),
        (("backtest", "--from", "2030-01-02", "--to", "2030-01-01"), "before it begins"),
    ],
)
def test_a_bad_start_from_or_date_range_gives_a_one_line_error(cli, study, arguments, message):
    done = cli(*arguments, study)
    assert (done.status, message in done.err) == (2, True)


def test_thermal_units_keep_their_time_in_state_and_their_power(home, tmp_path):
    """The peaker starts for the second hour's peak, and must then stay on for three hours."""
    load = (f"z,2030-01-01 0{hour}:00,1,{mw}\n" for hour, mw in enumerate([50, 140, 50, 50, 50]))
    for name, text in {
        "thermal_units.csv": "unit,power_min_mw,power_max_mw,cost_per_mwh,min_up_hours\n"
        "cheap,0,100,1,0\npeaker,20,100,10,3\n",
        "demand.csv": "zone,start,hours,power_mw\n" + "".join(load),
        "peak.toml": 'kind = "commitment"\nstart = 2030-01-01\nperiods = 2\n'
        'start_from = "previous"\n',
    }.items():
        (tmp_path / name).write_text(text)
    tailrace.ingest(tmp_path, system="town", workspace=home)
    tailrace.run(tmp_path / "peak.toml", workspace=home)
    later = {"start": "2030-01-01T02:00", "periods": 3}
    peaker = prepare(home, tmp_path / "peak.toml", **later).study.thermal["peaker"]
    assert (peaker.initially_on, peaker.initial_hours, peaker.initial_power_mw) == (
        True,
        1,
        approx(40),
    )
    rows = tailrace.run(tmp_path / "peak.toml", later, workspace=home).table("thermal_schedule")
    assert rows.filter(unit="peaker").sort("start")["power_mw"].to_list() == approx([20, 20, 0])


def test_a_robust_run_is_continued_from_its_forecast(home, tmp_path):
    for name, text in {
        "thermal_units.csv": "unit,power_max_mw,cost_per_mwh\ngas,100,10\n",
        "demand.csv": "zone,start,hours,power_mw\nz,2030-01-01,4,90\n",
        "renewables.csv": "unit,kind,start,hours,available_mw\nw,wind,2030-01-01,4,60\n",
        "gusts.toml": 'kind = "robust"\nstart = 2030-01-01\nperiods = 1\nbudget = 1\nsamples = 0\n'
        'deficit_cost = 500\nstart_from = "previous"\n[wind.w]\nlowest_mw = 10\n',
    }.items():
        (tmp_path / name).write_text(text)
    tailrace.ingest(tmp_path, system="town", workspace=home)
    rows = tailrace.run(tmp_path / "gusts.toml", workspace=home).table("thermal_schedule")
    assert dict(rows["scenario", "power_mw"].rows()) == approx({"forecast": 30, "worst": 80})
    later = prepare(home, tmp_path / "gusts.toml", start="2030-01-01T01:00")
    assert later.study.thermal["gas"].initial_power_mw == approx(30)
