"""MATPOWER cases. Expected values come from the files' text, or are worked out by hand."""

import numpy as np
import polars as pl
import pytest

from tailrace.errors import InputError
from tailrace.transforms.readers.consistency import check_consistency
from tailrace.transforms.readers.sources import Options, discover
from tests.transforms.readers.reading import read, row, write
from tests.transforms.readers.samples import GRID


@pytest.mark.parametrize("folder", ["matpower", "pglib-opf"])
def test_each_published_case_is_a_system(data, folder):
    systems = [found.read().tables for found in discover(data / folder, Options())]
    for tables in systems:
        check_consistency(tables)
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


def test_a_case_with_every_feature(tmp_path):
    tables = read(write(tmp_path, GRID, "grid.m")).tables
    check_consistency(tables)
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
    ("old", "new", "message"),
    [
        ("100 1500", "100 600", "line 17: the cost of 'gen-1' is not convex"),
        ("2 0 0 2 30 0 0", "2 0 0 3 -1 0 0", "line 19: the cost is not convex"),
        ("1 2 0 0.25", "1 9 0 0.25", "line 13: there is no bus '9'"),
        ("2 1 50 0", "2 1 50/3 0", r"line 5: Pd \(column 3\) '50/3' is not a number"),
        ("2 1 50 0", "2 1 50", "line 5: this row of bus has 4 values"),
        ("0.01];", "0.01", "the matrix dcline never ends"),
        ("mpc.gencost", "mpc.prices", "the case has no gencost"),
        ("0.01];", "0.01];\nmpc.bus(:, 3) = 0;", "line 23: this code changes bus"),
    ],
)
def test_an_error_gives_the_file_and_the_cause(tmp_path, old, new, message):
    assert old in GRID
    with pytest.raises(InputError, match=f"grid.m.*{message}"):
        check_consistency(read(write(tmp_path, GRID.replace(old, new), "grid.m")).tables)


def test_version_1_gives_the_tables_of_version_2(tmp_path):
    older = GRID.replace("mpc.", "").replace("function mpc", "function [baseMVA, bus, gen, branch]")
    new, old = (read(write(tmp_path, text, "grid.m")).tables for text in (GRID, older))
    assert old["lines"].height == 2
    assert {n: rows.rows() for n, rows in old.items()} == {n: t.rows() for n, t in new.items()}
    with pytest.raises(InputError, match="line 23: this code changes bus"):
        read(write(tmp_path, older + "bus(:, 3) = 0;", "grid.m"))


def test_the_solved_flows_of_version_1_are_not_angle_limits(tmp_path):
    text = (
        "baseMVA = 100;\nbus = [1 3 0 0 0; 2 1 8 0 0];\ngen = [1 0 0 0 0 1 100 1 100 0];\n"
        "branch = [1 2 0 0.1 0 50 0 0 0 0 1 8 2 -8 -2];\ngencost = [2 0 0 2 10 0];\n"
    )
    assert read(write(tmp_path, text, "solved.m")).tables["ignored_records"].is_empty()


@pytest.mark.parametrize(
    ("given", "stored"),
    [
        ("3 -10 -50 40 450 100 1650", [(0, 50), (40, 450), (100, 1650)]),
        ("3 -10 -50 0 0 100 1000", [(0, 0), (100, 1000)]),
        ("3 -20 -90 -10 -80 90 920", [(0, 20), (90, 920)]),
        ("2 -10 -70 0 0", [(0, 0), (1, 7)]),
        ("2 -20 -90 -10 -40", [(0, 10), (1, 15)]),
    ],
)
def test_a_cost_curve_may_begin_below_zero(tmp_path, given, stored):
    text = GRID.replace("3 0 0 50 500 100 1500", given)
    points = read(write(tmp_path, text, "grid.m")).tables["thermal_costs"]
    assert points["power_mw", "cost_per_h"].rows() == stored
