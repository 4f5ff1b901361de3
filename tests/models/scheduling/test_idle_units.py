"""A unit is on with no power only for a reason, and the run names that reason."""

import pytest
from pytest import approx

from tests.cases import at, column, commit, inputs, plant, power_system, solve, thermal, units

# The water fills the unit in the first and third hours, and none is left for the others.
PRICES = [40, 10, 40, 10, 10]
HEADS = pytest.mark.parametrize("m_per_hm3", [0.0, 0.001], ids=["constant head", "varying head"])


def idle_notes(result):
    notes = result.tables["run_notes"]["note"]
    return notes.filter(notes.str.contains("no power|idle units")).to_list()


def two_peaks(m_per_hm3, rule=None, **tables):
    rules = [{"plant": "a"} | rule] if rule else []
    machines = units("a", 1, 110, flow_max_m3s=100)
    plants = [plant("a", 40, forebay_a1=m_per_hm3)]
    data = inputs(plants, machines, PRICES, unit_limits=rules, **tables)
    return solve(data, solver={"gap": 1e-4})


@HEADS
def test_a_unit_that_switches_freely_is_off_whenever_it_has_no_flow(m_per_hm3):
    result = two_peaks(m_per_hm3)
    assert column(result, "units_on") == [1, 0, 1, 0, 0]
    assert idle_notes(result) == []


@HEADS
@pytest.mark.parametrize(
    ("rule", "reason"),
    [
        ({"start_cost": 50}, "the cost of a start"),
        ({"min_up_hours": 3}, "the minimum up time"),
        ({"min_down_hours": 2}, "the minimum down time"),
        ({"max_starts": 1}, "the limit on starts"),
    ],
)
def test_a_rule_keeps_a_unit_on_between_two_peaks_but_not_after_them(m_per_hm3, rule, reason):
    result = two_peaks(m_per_hm3, rule)
    assert column(result, "turbined_m3s") == approx([100, 0, 100, 0, 0], abs=1e-4)
    assert column(result, "units_on") == [1, 1, 1, 0, 0]
    note = f"Units stay on with no power because of {reason}: plant a (1 unit-hours)."
    assert idle_notes(result) == [note]


def test_a_reserve_keeps_on_only_the_units_that_it_needs():
    # Coal is at its maximum and water is worth more than coal, so two units must hold the 60 MW.
    reserve = {"area": "r", "start": at(0), "hours": 1, "up_mw": 60}
    machines, fleet = units("a", 4, 40), [thermal("coal", 20)]
    data = power_system([100, 100], fleet, [plant("a")], machines, reserves=[reserve])
    result = commit(data, water_value_per_mwh=50)
    assert column(result, "units_on") == [2, 0]
    [note] = idle_notes(result)
    assert "because of a reserve" in note
    assert "plant a (2 unit-hours)" in note


@HEADS
def test_a_forbidden_zone_from_zero_does_not_let_a_unit_idle(m_per_hm3):
    # Staying on at 30 MW between the peaks would lose 900, so the unit starts twice.
    zone = {"plant": "a", "from_mw": 0, "to_mw": 30}
    result = two_peaks(m_per_hm3, {"start_cost": 50}, forbidden_zones=[zone])
    assert column(result, "units_on") == [1, 0, 1, 0, 0]
    assert result.objective == approx(8000 * (1 + m_per_hm3 / 2) - 100, rel=1e-4)
    assert result.proved_bound == approx(result.objective, rel=2e-4)
    assert idle_notes(result) == []
