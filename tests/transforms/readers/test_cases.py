"""Expected values are read from the files' text, or worked out by hand."""

import numpy as np
import polars as pl
import pytest

from tailrace.errors import InputError
from tailrace.transforms.readers.links import check_links
from tailrace.transforms.readers.sources import Options, discover
from tests.transforms.readers.reading import read, row, source, utc, write
from tests.transforms.readers.samples import GRID, INSTANCE


def test_a_published_instance(data):
    found = source(data / "pglib-uc/2020-07-06.json")
    assert (found.system, found.whole_system) == ("2020-07-06", True)
    tables, start = found.read().tables, utc("2020-07-06")
    check_links(tables)
    assert row(tables["systems"], start=start, periods=48, step_hours=1)["currency"] == "USD"
    assert row(tables["demand"], source="2020-07-06", start=start)["power_mw"] == 4382.13
    assert row(tables["reserves"], start=start, soft=False)["up_mw"] == 131.4639
    steam = row(tables["thermal_units"], unit="101_STEAM_3", power_min_mw=30, power_max_mw=76)
    assert (steam["min_up_hours"], steam["initially_on"], steam["initial_hours"]) == (8, True, 168)
    assert row(tables["thermal_costs"], unit="101_STEAM_3", power_mw=76)["cost_per_h"] == 1596.52
    assert row(tables["thermal_start_costs"], unit="101_STEAM_3", off_hours=10)["cost"] == 10276.95
    assert row(tables["renewables"], unit="222_HYDRO_1", start=start)["must_take_mw"] == 9.3
    assert (tables["thermal_units"].height, tables["renewables"].height) == (73, 81 * 48)


def test_an_undated_instance_and_its_start_ramps(tmp_path):
    tables = read(write(tmp_path, INSTANCE, "small.json")).tables
    assert row(tables["systems"], system="small")["start"] == utc("2000-01-01")
    assert row(tables["thermal_units"], start_ramp_mw=10 + 5, stop_ramp_mw=12)["initial_hours"] == 7


@pytest.mark.parametrize("folder", ["matpower", "pglib-opf"])
def test_each_published_case_is_a_system(data, folder):
    systems = [found.read().tables for found in discover(data / folder, Options())]
    for tables in systems:
        check_links(tables)
    sizes = [tuple(t[name].height for name in ("buses", "lines", "thermal_units")) for t in systems]
    assert sizes == [(118, 186, 54), (14, 20, 5), (24, 38, 33)]


def test_a_published_case(data):
    tables = read(data / "matpower/case14.m").tables
    assert tables["buses"]["demand_mw"].sum() == pytest.approx(259)
    transformer = row(tables["lines"], from_bus="4", to_bus="7")
    assert (transformer["reactance_pu"], transformer["forward_mw"]) == (0.20912 * 0.978, None)
    curve, power = tables["thermal_costs"].filter(unit="gen-2"), np.linspace(4, 140, 2000)
    chords = np.interp(power, curve["power_mw"], curve["cost_per_h"])
    assert chords == pytest.approx(0.25 * power**2 + 20 * power, rel=1e-4)


def test_all_that_a_case_may_hold(tmp_path):
    tables = read(write(tmp_path, GRID, "grid.m")).tables
    check_links(tables)
    assert tables["buses"].select("bus", "demand_mw").rows() == [("1", 0), ("2", 50 + 2 + 20)]
    lines = tables["lines"].select("line", "reactance_pu", "shift_deg", "forward_mw", "backward_mw")
    assert lines.rows() == [("1", 0.25 * 0.5 * 2, -3, 80, 80), ("dc-1", None, 0, 30, 0)]
    assert row(tables["power_limits"], limit_id="dc-1")["lower_mw"] == 5
    assert tables["thermal_units"]["unit"].to_list() == ["gen-1", "gen-3"]
    # Drawing 20 MW is worth 600 an hour, and drawing none is worth nothing.
    load = row(tables["thermal_units"], unit="gen-3", power_min_mw=0, power_max_mw=20)
    assert (load["cost_per_h"], load["cost_per_mwh"], load["must_run"]) == (-600, 30, True)
    points = tables["thermal_costs"].select("power_mw", "cost_per_h").rows()
    assert points == [(0, 0), (50, 500), (100, 1500)]
    assert tables["ignored_records"].select(pl.col("record")).rows() == [("a dcline's losses",)]


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("grid.m", "100 1500", "100 600", "line 17: the cost of 'gen-1' is not convex"),
        ("grid.m", "2 0 0 2 30 0 0", "2 0 0 3 -1 0 0", "line 19: the cost is not convex"),
        ("grid.m", "1 2 0 0.25", "1 9 0 0.25", "line 13: there is no bus '9'"),
        ("grid.m", "1 2 0 0.25", "1 2 0 0", "line 13: reactance_pu '0.0' must not be zero"),
        ("grid.m", "2 1 50 0", "2 1 50/3 0", r"line 5: Pd \(column 3\) '50/3' is not a number"),
        ("grid.m", "2 1 50 0", "2 1 50", "line 5: this row of bus has 4 values"),
        ("grid.m", "0.01];", "0.01", "the matrix dcline never ends"),
        ("grid.m", "mpc.gencost", "mpc.prices", "the case has no gencost"),
        ("grid.m", "0.01];", "0.01];\nmpc.bus(:, 3) = 0;", "line 23: this code changes bus"),
        ("small.json", "[20, 30]", "[20]", "demand has 1 values for 2 periods"),
        ("small.json", '"lag": 1', '"lag": null', r"g.startup\[0\].lag must be a number"),
        ("small.json", '"must_run": 0,', "", "thermal_generators.g has no 'must_run'"),
        ("small.json", "}}}", "", r"line \d+: the JSON is damaged or cut short"),
    ],
)
def test_a_fault_is_one_clear_line(tmp_path, name, old, new, message):
    text = GRID if name == "grid.m" else INSTANCE
    assert old in text
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        check_links(read(write(tmp_path, text.replace(old, new), name)).tables)
