"""Each constraint on hydro units and water, in a case where it changes the answer."""

import numpy as np
import pytest
from pytest import approx

from tests.cases import HM3, at, column, inputs, plant, solve, units

PRICES = [10, 40, 20, 30]
A = {"plant": "a"}


def test_minimum_up_time():
    # Hours 2-4 at 100, 20, 40; with no rule, 100 and 60 in the two highest-priced hours.
    data = inputs([plant("a", 40)], units("a", flow_min_m3s=20), PRICES)
    assert solve(data, units={"min_up_hours": 3}).objective == approx(4000 + 400 + 1200)


def test_minimum_down_time():
    data = inputs([plant("a", 40)], units("a", flow_min_m3s=50), PRICES)
    assert column(solve(data, units={"min_down_hours": 2}), "power_mw") == approx([0, 100, 60, 0])


@pytest.mark.parametrize(
    ("state", "flows"), [("generating", [20, 100, 0, 40]), ("off", [0, 0, 60, 100])]
)
def test_minimum_times_count_from_the_initial_state(state, flows):
    times = {"min_up_hours": 2, "min_down_hours": 3 if state == "off" else 0}
    rule = A | times | {"initial_state": state, "initial_hours": 1}
    data = inputs([plant("a", 40)], units("a", flow_min_m3s=20), PRICES, unit_limits=[rule])
    assert column(solve(data), "turbined_m3s") == approx(flows)


def test_grouped_units_with_different_initial_states_match_the_per_unit_model():
    rules = [A | {"min_up_hours": 3, "min_down_hours": 2, "max_starts": 1}] + [
        A | {"unit": unit, "initial_state": state, "initial_hours": hours}
        for unit, state, hours in (
            ("u1", "generating", 1),
            ("u2", "off", 0),
            ("u3", "generating", 9),
        )
    ]
    prices = np.random.default_rng(1).uniform(-20, 60, 9)
    data = inputs([plant("a", 150)], units("a", 4, flow_min_m3s=70), prices, unit_limits=rules)
    per_unit = solve(data, solver={"gap": 1e-7, "group_units": False})
    assert solve(data).objective == approx(per_unit.objective)


def test_a_unit_stays_out_of_its_forbidden_zone():
    # 100 and 60 would be best; 90 and 70 give 5700, and 100, 10, 50 give 5700 less 50.
    zone = A | {"from_mw": 45, "to_mw": 70}
    result = solve(inputs([plant("a", 40)], units("a"), PRICES, forbidden_zones=[zone]))
    assert column(result, "power_mw") == approx([0, 90, 0, 70])


def test_identical_units_may_run_in_different_bands():
    zone = A | {"from_mw": 20, "to_mw": 90}
    result = solve(inputs([plant("a", 110)], units("a", 2), [10], forbidden_zones=[zone]))
    low, high = sorted(result.tables["unit_schedule"]["power_mw"])
    assert (low + high, low <= 20.001, high >= 89.999) == (approx(110), True, True)


def test_a_start_uses_water():
    rule = A | {"start_water_hm3": 15 * HM3}
    data = inputs([plant("a", 40)], units("a", flow_min_m3s=50), PRICES, unit_limits=[rule])
    result = solve(data)
    # Two starts would leave 130 m³/s·h, for 80 · 40 + 50 · 30; one leaves 145.
    assert column(result, "spilled_m3s") == approx([0, 15, 0, 0])
    assert result.objective == approx(95 * 40 + 50 * 20)


def test_a_hill_chart_decides_how_many_units_run():
    # Efficiency peaks at 50 m³/s, so two units at 50 beat one at 100 and three at 33.
    terms = [(0, 0.65), (1, 0.01), (2, -0.0001)]
    chart = [A | {"flow_degree": n, "head_degree": 0, "coefficient": c} for n, c in terms]
    machines = units("a", 3, flow_max_m3s=100, flow_min_m3s=35)
    data = inputs([plant("a", 100)], machines, [10], hill_polynomials=chart)
    result = solve(data, solver={"gap": 1e-3})
    assert column(result, "units_on") == [2]
    assert column(result, "exact_power_mw") == approx([0.00981 * 0.9 * 100 * 100], rel=1e-3)


def test_a_diversion_takes_water_to_the_better_plant_up_to_its_capacity():
    plants = [plant("a", 40), plant("high", forebay_a0=300.0)]
    channel = {"channel": "c", "kind": "diversion", "from_plant": "a", "to_plant": "high"}
    data = inputs(
        plants, units("a") + units("high"), [10], channels=[channel | {"flow_max_m3s": 25}]
    )
    assert solve(data).objective == approx(10 * (15 + 3 * 25))
    limit = A | {"quantity": "diverted_m3s", "start": at(0), "hours": 1, "upper": 10}
    data = inputs(plants, units("a") + units("high"), [10], channels=[channel], limits=[limit])
    assert solve(data).objective == approx(10 * (30 + 3 * 10))


def test_a_pump_stores_cheap_power():
    # 50 m³/s lifted at 1.3 MW each and a price of 10, and sold at 40.
    plants = [plant("a", downstream="b"), plant("b")]
    pump = {"channel": "p", "kind": "pump", "from_plant": "b", "to_plant": "a", "flow_max_m3s": 50}
    result = solve(inputs(plants, units("a"), [10, 40], channels=[pump | {"mw_per_m3s": 1.3}]))
    assert result.objective == approx(2000 - 650)
    assert result.tables["channel_flows"]["flow_m3s"].to_list() == approx([50, 0])


def test_withdrawals_add_up_and_are_unmet_only_when_there_is_no_water():
    withdrawals = [A | {"start": at(0), "hours": 2, "flow_m3s": flow} for flow in (10, 5)]
    assert solve(
        inputs([plant("a", 40)], units("a"), [1, 1], withdrawals=withdrawals)
    ).objective == approx(50)
    dry = plant("a", 12, volume_max_hm3=0, initial_volume_hm3=0)
    findings = solve(inputs([dry], units("a"), [1, 1], withdrawals=withdrawals)).tables["findings"]
    assert findings["kind", "rule", "amount"].rows() == [("slack", "withdrawal", approx(3))]


def test_a_ramp_on_level_limits_the_outflow():
    # One metre is 10 hm³, so 0.0108 m an hour lets the outflow exceed the inflow by 30 m³/s.
    limit = A | {"quantity": "forebay_ramp_m_per_h", "start": at(0), "hours": 4, "lower": -0.0108}
    data = inputs([plant("a", 40, forebay_a1=0.1)], units("a"), PRICES, limits=[limit])
    result = solve(data, solver={"gap": 1e-4})
    assert column(result, "turbined_m3s") == approx([0, 70, 20, 70], abs=1e-3)


def test_cuts_raise_the_water_value_as_the_reservoir_falls():
    # The first 130 m³/s·h cost 15 each, and the rest 35: only the highest price pays for those.
    kink = 50 - 130 * HM3
    cuts = [
        A | {"cut": str(price), "value_per_hm3": price / HM3, "constant": price / HM3 * kink}
        for price in (15, 35)
    ]
    result = solve(inputs([plant("a")], units("a"), PRICES, future_cuts=cuts))
    assert column(result, "power_mw") == approx([0, 100, 0, 30])
    assert result.objective == approx(4000 + 900 - 130 * 15)
