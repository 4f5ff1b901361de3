"""A schedule with known values passes the audit, and each way of corrupting it is caught."""

from dataclasses import replace

import polars as pl
import pytest

from tailrace.models.audit.cascade import audit
from tailrace.models.setup.cascade import set_up
from tests.cases import HM3, at, drowned_pair, inputs, plant, self_schedule, solve, units


def cascade(upper=(), unit=(), keys=(), **tables):
    above = plant("a", 50, downstream="b", travel_hours=1, initial_outflow_m3s=20) | dict(upper)
    data = inputs([above, plant("b")], units("a", 2, **dict(unit)), [1, 1, 1], **tables)
    return set_up(self_schedule(data, **dict(keys)), data).cascade


def frame(columns, *rows):
    times = {"scenario": "base", "hours": 1.0}
    rows = [dict(zip(columns, row, strict=True)) for row in rows]
    return pl.DataFrame([times | row | {"start": at(row["hour"])} for row in rows])


HYDRO = frame(
    ("plant", "hour", "units_on", "turbined_m3s", "spilled_m3s", "volume_hm3", "power_mw"),
    ("a", 0, 1, 80.0, 0.0, 50 - 30 * HM3, 80.0),
    ("a", 1, 0, 0.0, 10.0, 50 + 10 * HM3, 0.0),
    ("a", 2, 1, 60.0, 0.0, 50.0, 60.0),
    ("b", 0, 0, 0.0, 0.0, 50 + 20 * HM3, 0.0),
    ("b", 1, 0, 0.0, 0.0, 50 + 100 * HM3, 0.0),
    ("b", 2, 0, 0.0, 0.0, 50 + 110 * HM3, 0.0),
)
UNITS = frame(
    ("plant", "unit", "hour", "state", "turbined_m3s", "power_mw"),
    ("a", "u1", 0, "generating", 80.0, 80.0),
    ("a", "u1", 1, "off", 0.0, 0.0),
    ("a", "u1", 2, "generating", 60.0, 60.0),
    *(("a", "u2", hour, "off", 0.0, 0.0) for hour in range(3)),
)


def with_cell(rows, row, column, value):
    rows = rows.clone()
    rows[row, column] = value
    return rows


def violations(case=None, hydro=HYDRO, unit_rows=UNITS):
    findings = audit(case or cascade(), hydro, unit_rows).findings.filter(kind="violation")
    return dict(findings["rule", "amount"].rows())


def test_a_correct_schedule_passes():
    checked = audit(cascade(), HYDRO, UNITS)
    assert (checked.findings.height, checked.power_error_pct) == (0, 0)


@pytest.mark.parametrize(
    ("row", "column", "value", "rule"),
    [
        (1, "volume_hm3", 50.04, "water balance"),
        (4, "volume_hm3", 50 + 20 * HM3, "water balance"),
        (1, "volume_hm3", float("nan"), "water balance"),
        (1, "spilled_m3s", -1.0, "spill below zero"),
        (0, "turbined_m3s", 81.0, "sum of the units' flows"),
        (0, "power_mw", 81.0, "power that the water gives"),
        (0, "power_mw", 79.0, "power that the water gives"),
        (0, "power_mw", float("nan"), "power that the water gives"),
        (0, "units_on", 2, "number of units on"),
    ],
)
def test_a_corrupted_plant_row_is_caught(row, column, value, rule):
    assert rule in violations(hydro=with_cell(HYDRO, row, column, value))


@pytest.mark.parametrize(
    ("row", "column", "value", "rule"),
    [
        (0, "state", "off", "flow through a unit that is off"),
        (3, "power_mw", 5.0, "sum of the units' power"),
        (3, "unit", "u3", "one row for each period and unit"),
    ],
)
def test_a_corrupted_unit_row_is_caught(row, column, value, rule):
    assert rule in violations(unit_rows=with_cell(UNITS, row, column, value))


def test_a_missing_period_is_caught():
    assert "one row for each period and unit" in violations(hydro=HYDRO.slice(1))


@pytest.mark.parametrize(
    ("case", "rule", "amount"),
    [
        ({"upper": {"outflow_min_m3s": 15}}, "minimum outflow", 5),
        ({"upper": {"outflow_max_m3s": 75}}, "maximum outflow", 5),
        ({"upper": {"spill_max_m3s": 4}}, "maximum spill", 6),
        ({"upper": {"volume_min_hm3": 50}}, "minimum volume", 30 * HM3),
        ({"upper": {"outflow_ramp_m3s_per_h": 65}}, "ramp down of outflow", 5),
        ({"upper": {"outflow_ramp_m3s_per_h": 55}}, "ramp up of outflow", 5),
        ({"upper": {"travel_hours": 0.5}}, "water balance", 35 * HM3),
        ({"keys": {"plant": {"a": {"end_volume_hm3": 51}}}}, "end volume", 1),
        ({"unit": {"flow_max_m3s": 70}}, "unit's greatest flow", 10),
        ({"unit": {"flow_max_m3s": 100, "nominal_head_m": 400}}, "unit's greatest flow", 10),
        ({"unit": {"flow_min_m3s": 70}}, "unit's least flow", 10),
        ({"unit": {"power_max_mw": 75}}, "generator's limit", 5),
        ({"unit": {"power_min_mw": 65}}, "unit's least power", 5),
        ({"unit": {"max_starts": 1}}, "limit on starts", 1),
        (
            {"maintenance": [{"plant": "a", "unit": "u1", "start": at(2), "hours": 1}]},
            "maintenance",
            1,
        ),
    ],
)
def test_the_same_schedule_fails_a_stricter_case(case, rule, amount):
    assert violations(cascade(**case))[rule] == pytest.approx(amount)


def test_power_error_is_weighted_by_exact_power_and_never_clipped():
    checked = audit(
        cascade(unit={"power_max_mw": 73}), with_cell(HYDRO, 0, "power_mw", 73.0), UNITS
    )
    assert checked.power_error_pct == pytest.approx(100 * 7 / 140)


def test_a_wrong_downstream_level_is_caught():
    data = drowned_pair([20.0, 30.0])
    tables = solve(data, solver={"gap": 1e-3}).tables
    case = replace(
        set_up(self_schedule(data), data).cascade, fixed_downstream_levels_m={"up": 104.0}
    )
    assert "power that the water gives" in violations(
        case, tables["hydro_schedule"], tables["unit_schedule"]
    )
