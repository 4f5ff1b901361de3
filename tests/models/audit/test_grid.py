"""A dispatch with known values passes the audit, and fails each stricter case."""

import polars as pl
import pytest

from tailrace.models.audit.grid import audit_grid
from tailrace.models.case.schedule import Dispatch
from tailrace.models.studies.commitment.setup import set_up_case
from tests.cases import at, commitment, power_system, thermal

DAY = {"start": at(0), "hours": 3}
LINES = [
    {"line": name, "from_bus": "n", "to_bus": "s", "reactance_pu": x}
    for name, x in (("short", 0.1), ("long", 0.3))
]


def rows(key, column, **series):
    return pl.DataFrame(
        {key: name, "start": at(hour), column: float(value)}
        for name, values in series.items()
        for hour, value in enumerate(values)
    )


def audit_dispatch(unit=(), short=(30, 0, 60), **tables):
    """Audit 40, 0 and 80 MW from a unit across two lines, with 10 MW of wind at the load."""
    machines = [thermal("g", 10, bus="n", start_cost=7) | dict(unit)]
    wind = [DAY | {"unit": "w", "bus": "s", "available_mw": 10}]
    tables = {"lines": LINES, "renewables": wind} | tables
    data = power_system({"n": [0] * 3, "s": [50, 10, 90]}, machines, **tables)
    dispatch = Dispatch(
        rows("unit", "power_mw", g=[40, 0, 80]).with_columns(committed=pl.col("power_mw") > 0),
        rows("unit", "power_mw", w=[10] * 3),
        rows("line", "flow_mw", short=short, long=[10, 0, 20]),
        rows("bus", "deficit_mw", n=[0] * 3, s=[0] * 3),
    )
    return audit_grid(set_up_case(commitment(data), data).grid, dispatch)


def test_a_correct_dispatch_passes_and_its_cost_is_recomputed():
    checked = audit_dispatch()
    assert (checked.findings.height, checked.thermal_cost) == (0, 1200 + 2 * 7)


@pytest.mark.parametrize(
    ("case", "rule", "amount"),
    [
        ({"unit": {"power_max_mw": 75}}, "thermal unit's greatest power", 5),
        ({"unit": {"power_min_mw": 45}}, "thermal unit's least power", 5),
        ({"unit": {"start_ramp_mw": 70}}, "thermal unit's start ramp", 10),
        ({"unit": {"stop_ramp_mw": 25}}, "thermal unit's stop ramp", 15),
        ({"unit": {"min_up_hours": 3}}, "thermal unit's minimum up time", 2),
        ({"unit": {"min_down_hours": 2}}, "thermal unit's minimum down time", 1),
        ({"unit": {"must_run": True}}, "thermal unit's must run", 1),
        (
            {"unit": {"initially_on": True, "initial_power_mw": 5, "ramp_up_mw_per_h": 30}},
            "thermal unit's ramp up",
            5,
        ),
        (
            {"unit": {"initially_on": True, "initial_power_mw": 99, "ramp_down_mw_per_h": 50}},
            "thermal unit's ramp down",
            9,
        ),
        ({"short": (30, 0, 57)}, "demand", 3),
        ({"lines": [LINES[0], LINES[1] | {"reactance_pu": 0.1}]}, "DC power flow", 20),
        ({"lines": [LINES[0] | {"forward_mw": 56}, LINES[1]]}, "line's limit", 4),
        (
            {"renewables": [DAY | {"unit": "w", "bus": "s", "available_mw": 8}]},
            "renewable's available power",
            2,
        ),
        ({"reserves": [DAY | {"area": "r", "start": at(2), "up_mw": 26}]}, "upward reserve", 6),
        ({"min_units": [{"area": "r", "units_on": 1}]}, "least number of units", 1),
    ],
)
def test_the_same_dispatch_fails_a_stricter_case(case, rule, amount):
    findings = audit_dispatch(**case).findings.filter(kind="violation", rule=rule)
    assert findings["amount"].max() == pytest.approx(amount)
