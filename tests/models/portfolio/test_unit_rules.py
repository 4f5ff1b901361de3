"""Bidding and futures keep each rule of a hydro unit, or say in a note that they do not."""

from dataclasses import fields

import pytest
from pytest import approx

from tailrace.models.studies.bidding import equivalent_units
from tailrace.transforms.curves.rules import UnitRules
from tests.cases import at, plant, units
from tests.models.portfolio.cases import contract, optimal_tables, run

CURVE = [
    {"plant": "a", "from_volume_hm3": 0, "turbined_m3s": flow, "power_mw": flow}
    for flow in (50, 100)
]
BOTH = pytest.mark.parametrize("curve", [CURVE, []], ids=["table", "physics"])
ON = {"initial_state": "generating"}


def bidding(prices, curve=CURVE, limits=({},), tables=(), hours=1, **keys):
    """A plant of 50 to 100 MW with ample water. It has one unit for each row of `limits`."""
    machines = units("a", len(limits), 100 / len(limits), power_min_mw=50 / len(limits))
    rows = [{"plant": "a", "unit": f"u{n}"} | row for n, row in enumerate(limits, 1)]
    tables = dict(tables, power_curves=curve, unit_limits=rows)
    keys["step"] = {1: "1h", 0.25: "15min"}[hours]
    return run("bidding", [plant("a", 200)], machines, {"p": prices}, hours, tables, **keys)


def running(result):
    return (optimal_tables(result)["hydro_schedule"].sort("start")["units_on"] > 0).to_list()


def notes(result):
    return "\n".join(optimal_tables(result)["run_notes"]["note"])


@BOTH
@pytest.mark.parametrize(
    ("prices", "limits", "on", "profit"),
    [
        ([10, -1, 10, -2, 10], {}, [1, 0, 1, 0, 1], 3000),
        ([10, -1, 10, -2, 10], {"min_down_hours": 3}, [1, 1, 1, 1, 1], 3000 - 50 - 100),
        ([-5, 10, -1, -2, -9], {"min_up_hours": 2.5}, [0, 1, 1, 1, 0], 1000 - 50 - 100),
        ([10, 10, 10], {"min_down_hours": 3, "initial_hours": 1}, [0, 0, 1], 1000),
        ([10, 10], {"min_down_hours": 1, "initial_hours": 0.5}, [0, 1], 1000),
        ([-1, -1, -1], ON | {"min_up_hours": 3, "initial_hours": 1}, [1, 1, 0], -100),
        ([-1, -1, -1], ON | {"min_up_hours": 3}, [0, 0, 0], 0),
    ],
)
def test_minimum_times_hold_from_the_initial_state(curve, prices, limits, on, profit):
    result = bidding(prices, curve, [limits])
    assert running(result) == on
    assert result.objective == approx(profit, abs=1e-3)


def test_a_key_in_hours_applies_at_quarter_hours():
    result = bidding([10, -30, -30, 9], hours=0.25, units={"min_down_hours": 0.75})
    assert running(result) == [1, 0, 0, 0]


def test_the_equivalent_unit_has_the_longest_time_of_its_units():
    limits = [{"min_up_hours": 1}, {"min_up_hours": 3}]
    assert running(bidding([10, -1, -1, -1], limits=limits)) == [1, 1, 1, 0]


def test_a_plant_with_one_unit_on_is_held_by_that_unit_alone():
    limits = [ON | {"min_up_hours": 2, "initial_hours": 1}]
    limits += [{"min_up_hours": 3, "min_down_hours": 3, "initial_hours": 0}]
    result = bidding([-1, -1, -1], limits=limits)
    assert running(result) == [1, 0, 0]
    assert "count as on before the start" in notes(result)


@BOTH
def test_maintenance_ends_the_initial_up_time(curve):
    outage = {"maintenance": [{"plant": "a", "unit": "u1", "start": at(1), "hours": 1.0}]}
    limits = [ON | {"min_up_hours": 4, "initial_hours": 0}]
    assert running(bidding([-1, -1, -1], curve, limits, outage)) == [1, 0, 0]


@pytest.mark.parametrize(
    ("prices", "limits", "rule", "hours"),
    [
        ([10, -1, 10], {"min_down_hours": 3}, "down", 2),
        ([10, 10, -1], {"min_up_hours": 3}, "up", 1),
        ([10], {"min_down_hours": 3, "initial_hours": 0.5}, "down", 2.5),
        ([-1], ON | {"min_up_hours": 3, "initial_hours": 1}, "up", 2),
    ],
)
def test_the_audit_finds_a_time_that_the_model_omits(monkeypatch, prices, limits, rule, hours):
    monkeypatch.setattr(equivalent_units, f"add_min_{rule}_time", lambda *_: None)
    result = bidding(prices, limits=[limits])
    found = result.tables["findings"].filter(kind="violation")
    assert result.status == "failed"
    assert set(found["rule", "amount"].rows()) == {(f"minimum {rule} time", hours)}


def test_an_idle_state_is_charged_by_the_model_and_by_the_audit():
    mode = {"mode": "condenser", "cost_per_h": 7, "min_hours": 2, "consumption_mw": 1}
    limits = [{"initial_state": "condenser", "initial_hours": 0}]
    result = bidding([10, 10, 10], [], limits, {"unit_modes": [{"plant": "a"} | mode]})
    assert running(result) == [0, 0, 1]
    assert result.objective == approx(1000 - 2 * 7)
    assert "neither bought nor charged" in notes(result)


def test_bidding_on_physics_keeps_forbidden_zones_and_uses_water_for_starts():
    zone = {"forbidden_zones": [{"plant": "a", "from_mw": 80, "to_mw": 120}]}
    result = bidding([10], [], [{"start_water_hm3": 0.54}], zone)
    # The start takes 150 of the hour's 200 m³/s.
    assert result.objective == approx(500)
    assert "ignores" not in notes(result)
    assert bidding([10], [], tables=zone).objective == approx(800)


# For each rule: its name in a note, and a table with a row that gives it to plant a.
RULES = {
    "forbidden_mw": ("forbidden zones", "forbidden_zones", {"from_mw": 60, "to_mw": 70}),
    "modes": ("idle states", "unit_modes", {"mode": "condenser"}),
    "start_water_hm3": ("water for starts", "unit_limits", {"start_water_hm3": 0.1}),
    "flow_min_m3s": ("minimum flow", "unit_limits", {"flow_min_m3s": 60}),
    "min_up_hours": ("minimum up times", "unit_limits", {"min_up_hours": 2}),
    "min_down_hours": ("minimum down times", "unit_limits", {"min_down_hours": 2}),
    "power_min_mw": ("minimum power", "unit_limits", {"power_min_mw": 5}),
    "stop_cost": ("start and stop costs", "unit_limits", {"stop_cost": 5}),
    "max_starts": ("limits on starts", "unit_limits", {"max_starts": 0}),
}


def ignored(kind, table, row, **tables):
    tables[table] = [{"plant": "a"} | row]
    result = run(kind, [plant("a", 200)], units("a"), {"p": [10]}, 1, tables, step="1h", beta=0)
    return [note for note in notes(result).splitlines() if "ignores" in note]


def test_every_field_of_unit_rules_is_tried_here():
    not_rules = {"bus", "initial_mode", "initial_hours"}
    assert {field.name for field in fields(UnitRules)} - not_rules <= RULES.keys()


@pytest.mark.parametrize("field", RULES)
def test_a_rule_that_is_ignored_is_noted_and_no_other(field):
    name, table, row = RULES[field]
    (note,) = ignored("futures", table, row)
    assert name in note
    is_ignored = field in ("forbidden_mw", "modes", "start_water_hm3", "flow_min_m3s")
    found = ignored("bidding", table, row, power_curves=CURVE)
    assert [name in note for note in found] == [True] * is_ignored


def test_curves_beyond_the_nominal_flow_are_noted():
    assert "nominal flow of 90 m³/s" in notes(bidding([10], limits=[{"flow_max_m3s": 90}]))
    assert "ignores" not in notes(bidding([10], limits=[{"flow_max_m3s": 100, "flow_min_m3s": 50}]))


@pytest.mark.parametrize(
    ("kind", "curve"),
    [("bidding", CURVE), ("bidding", []), ("futures", [])],
    ids=["table", "physics", "futures"],
)
def test_withdrawals_are_taken_and_idle_channels_are_noted(kind, curve):
    tables = {
        "power_curves": curve,
        "channels": [{"channel": "c", "kind": "diversion", "from_plant": "a", "to_plant": "b"}],
        "withdrawals": [{"plant": "a", "start": at(0), "hours": 1.0, "flow_m3s": 30}],
    }
    plants = [plant("a", 100), plant("b")]
    result = run(kind, plants, units("a"), {"p": [10]}, 1, tables, step="1h", beta=0)
    assert result.objective == approx(10 * 70)
    assert "left idle" in notes(result)
    assert "taken in full" in notes(result)


@BOTH
@pytest.mark.parametrize(
    "tables",
    [
        {"unit_limits": [{"plant": "a", "unit": "u1", "min_up_hours": 2, "initial_hours": 0} | ON]},
        {"contracts": [contract("old", "sell", 50, 7, hours=2, signed=True)]},
    ],
    ids=["minimum up time", "signed contract"],
)
def test_a_target_is_missed_only_by_the_water_that_a_plant_must_use(curve, tables):
    machines, tables = units("a", power_min_mw=50), tables | {"power_curves": curve}
    result = run("bidding", [plant("a")], machines, {"p": [10, 10, 10]}, 1, tables, step="1h")
    schedule = optimal_tables(result)["hydro_schedule"].sort("start")
    assert schedule["power_mw"].to_list() == approx([50, 50, 0], abs=1e-3)
    assert result.tables["findings"]["kind"].to_list() == ["slack"]
