"""Instances of pglib-uc. Expected values come from the files' text."""

import pytest

from tailrace.errors import InputError
from tailrace.transforms.readers.consistency import check_consistency
from tests.transforms.readers.reading import read, row, source, utc, write
from tests.transforms.readers.samples import INSTANCE


def test_a_published_instance(data):
    found = source(data / "pglib-uc/2020-07-06.json")
    assert (found.system, found.whole_system) == ("2020-07-06", True)
    tables, start = found.read().tables, utc("2020-07-06")
    check_consistency(tables)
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


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[20, 30]", "[20]", "demand has 1 values for 2 periods"),
        ('"lag": 1', '"lag": null', r"g.startup\[0\].lag must be a number"),
        ('"must_run": 0,', "", "thermal_generators.g has no 'must_run'"),
        ("}}}", "", r"line \d+: the JSON is damaged or cut short"),
    ],
)
def test_an_error_gives_the_file_and_the_cause(tmp_path, old, new, message):
    assert old in INSTANCE
    with pytest.raises(InputError, match=f"small.json.*{message}"):
        check_consistency(read(write(tmp_path, INSTANCE.replace(old, new), "small.json")).tables)
