"""Each case is small enough to solve by hand; the sums are in the comments."""

from datetime import UTC, datetime

import pytest
from pytest import approx

from tests.cases import HM3, at, column, inputs, plant, solve, units

PRICES = [10, 40, 20, 30]


def test_the_inflow_is_sold_in_the_dearest_hours():
    result = solve(inputs([plant("a", inflow=40)], units("a"), PRICES))
    assert column(result, "power_mw") == approx([0, 100, 0, 60])
    assert column(result, "units_on") == [0, 1, 0, 1]
    assert result.objective == approx(100 * 40 + 60 * 30)
    assert result.bound == approx(result.objective, rel=1e-7)
    assert column(result, "volume_hm3")[-1] == approx(50)


def test_a_start_cost_keeps_the_unit_running_through_a_cheap_hour():
    # Two starts: 5800 − 1000. One, with 20 m³/s in the third hour: 4000 + 400 + 1200 − 500.
    machines = units("a", flow_min_m3s=20, start_cost=500)
    result = solve(inputs([plant("a", 40)], machines, PRICES))
    assert column(result, "turbined_m3s") == approx([0, 100, 20, 40])
    assert result.objective == approx(5100)


def test_a_unit_that_is_already_on_pays_to_stop_and_not_to_start():
    # Stopping costs 900, so it idles at 20 m³/s: 200 + 4000 + 400 + 600.
    machines = units("a", flow_min_m3s=20, start_cost=500, stop_cost=900, initially_on=True)
    assert solve(inputs([plant("a", 40)], machines, PRICES)).objective == approx(5200)


def test_a_limit_on_starts():
    machines = units("a", power_min_mw=50, max_starts=1)
    result = solve(inputs([plant("a", 40)], machines, PRICES))
    # Hours 2-4 at 60, 50, 50 give 4900; hours 2-3 at 100, 60 give 5200.
    assert column(result, "power_mw") == approx([0, 100, 60, 0])


def test_maintenance_takes_any_period_that_it_touches():
    outage = {"plant": "a", "unit": "u1", "start": at(1.5), "hours": 0.25}
    result = solve(inputs([plant("a", 40)], units("a"), PRICES, maintenance=[outage]))
    assert column(result, "power_mw") == approx([0, 0, 60, 100])
    states = result.tables["unit_schedule"]["state"].to_list()
    assert states == ["off", "maintenance", "generating", "generating"]


@pytest.mark.parametrize(
    ("limit", "flows"),
    [
        ({"outflow_min_m3s": 10}, [10, 100, 10, 40]),
        ({"outflow_max_m3s": 70}, [0, 70, 20, 70]),
        ({"spill_min_m3s": 10}, [0, 100, 0, 20]),
        ({"volume_min_hm3": 50}, [0, 80, 0, 80]),
        ({"volume_max_hm3": 50 + 30 * HM3}, [10, 100, 0, 50]),
    ],
)
def test_each_limit_binds(limit, flows):
    result = solve(inputs([plant("a", 40, **limit)], units("a"), PRICES))
    assert column(result, "turbined_m3s") == approx(flows, abs=1e-6)


def test_a_ramp_starts_from_the_last_known_outflow():
    ramped = plant("a", 1000, outflow_ramp_m3s_per_h=40, initial_outflow_m3s=10)
    result = solve(inputs([ramped], units("a"), [10] * 4, price_hours=0.5), step="30min")
    assert column(result, "turbined_m3s") == approx([30, 50, 70, 90])


def test_a_dated_level_limit_holds_at_the_ends_within_it():
    # The level is 100 m + 0.1 m per hm³; 105.0144 m is 40 m³/s·h above the start.
    limit = {"plant": "a", "quantity": "forebay_m", "start": at(1), "hours": 1, "lower": 105.0144}
    data = inputs([plant("a", 40, forebay_a1=0.1)], units("a", 2), PRICES, limits=[limit])
    assert column(solve(data), "turbined_m3s") == approx([0, 40, 0, 120], abs=1e-4)


def test_an_end_volume_frees_stored_water():
    data = inputs([plant("a")], units("a"), PRICES)
    result = solve(data, plant={"a": {"end_volume_hm3": 50 - 150 * HM3}})
    assert column(result, "power_mw") == approx([0, 100, 0, 50])


@pytest.mark.parametrize(
    "keys", [{"water_value_per_mwh": 25}, {"plant": {"a": {"water_value_per_hm3": 25 / HM3}}}]
)
def test_water_is_sold_only_above_its_value(keys):
    result = solve(inputs([plant("a", 500)], units("a"), PRICES), **keys)
    assert column(result, "power_mw") == approx([0, 100, 0, 100])
    assert result.objective == approx(100 * 15 + 100 * 5)


def test_water_in_transit_at_the_end_keeps_the_value_it_has_below():
    # Worth 50 above and 25 below: a release costs 25, though it arrives after the end.
    plants = [plant("a", downstream="b", travel_hours=9, initial_outflow_m3s=0), plant("b")]
    result = solve(inputs(plants, units("a") + units("b"), [30, 20]), water_value_per_mwh=25)
    assert column(result, "power_mw", "a") == approx([100, 0])
    assert column(result, "transit_hm3", "a") == approx([100 * HM3] * 2)
    assert result.objective == approx(2 * 100 * 5)


def test_a_reservoir_ends_as_near_its_start_as_its_minimum_flow_allows():
    result = solve(inputs([plant("a", 10, outflow_min_m3s=30)], units("a"), PRICES))
    assert column(result, "turbined_m3s") == approx([30] * 4)
    assert result.objective == approx(3000)
    (slack,) = result.tables["findings"].to_dicts()
    assert (slack["kind"], slack["rule"]) == ("slack", "end volume")
    assert slack["amount"] == approx(80 * HM3)


def test_a_reservoir_is_not_drained_to_make_good_a_lower_one():
    plants = [plant("a", downstream="b"), plant("b", outflow_min_m3s=30)]
    result = solve(inputs(plants, units("a") + units("b"), PRICES))
    assert column(result, "turbined_m3s", "a") == approx([0] * 4, abs=1e-6)


def test_soft_limits_that_contradict_each_other_give_way_by_the_least():
    day = {"plant": "a", "quantity": "outflow_m3s", "start": at(0), "hours": 4, "soft": True}
    data = inputs(
        [plant("a", 10, outflow_max_m3s=25)], units("a"), PRICES, limits=[day | {"lower": 30}]
    )
    result = solve(data)
    assert column(result, "turbined_m3s") == approx([25] * 4)
    slack = result.tables["findings"].filter(rule="minimum outflow")
    assert slack["kind", "hours", "amount"].rows() == [("slack", 4, approx(5))]
    assert solve(data, operating_limits=False).tables["findings"].is_empty()


def test_travel_time_of_a_period_and_a_half_with_water_in_transit_at_both_ends():
    passing = {"volume_max_hm3": 0, "initial_volume_hm3": 0}
    plants = [plant("a", downstream="b", travel_hours=1.5, **passing), plant("b", **passing)]
    flows = [
        {"site": "a", "start": at(n), "hours": 1, "flow_m3s": f}
        for n, f in enumerate([20, 40, 60, 80])
    ]
    flows.append({"site": "b", "start": at(0), "hours": 4, "flow_m3s": 1})
    earlier = [
        {"plant": "a", "start": at(-2), "hours": 1, "flow_m3s": 4},
        {"plant": "a", "start": at(-1), "hours": 1, "flow_m3s": 8},
    ]
    result = solve(inputs(plants, units("b"), PRICES, inflows=flows, releases=earlier))
    assert column(result, "arriving_m3s", "b") == approx([6, 14, 30, 50])
    assert column(result, "power_mw", "b") == approx([7, 15, 31, 51])
    assert column(result, "transit_hm3", "a")[-1] == approx((80 + 30) * HM3)


def test_two_rivers_join_and_a_plant_left_out_keeps_its_last_release():
    passing = {"volume_max_hm3": 0, "initial_volume_hm3": 0}
    plants = [
        plant("left", 11, downstream="c", **passing),
        plant("out", 999, downstream="c", travel_hours=1),
        plant("unknown", 5, downstream="c"),
        plant("c", **passing),
    ]
    earlier = [{"plant": "out", "start": at(-1), "hours": 0.5, "flow_m3s": 30}]
    data = inputs(plants, units("c"), PRICES, releases=earlier)
    result = solve(data, plants=["left", "C"])
    assert column(result, "power_mw", "c") == approx([11 + 30 + 5] * 4)
    assert "no known release" in " ".join(result.tables["run_notes"]["note"])


@pytest.mark.parametrize(("step", "periods"), [("15min", 16), ("30min", 8)])
def test_finer_steps_on_hourly_prices_earn_the_same(step, periods):
    result = solve(inputs([plant("a", 40)], units("a"), PRICES), step=step, periods=periods)
    assert result.objective == approx(5800)


def test_an_hourly_step_takes_the_mean_of_quarter_hourly_prices():
    data = inputs([plant("a", 100)], units("a"), [0, 10, 20, 50], price_hours=0.25)
    assert solve(data, periods=1).objective == approx(2000)


@pytest.mark.parametrize(
    ("midnight", "hours"),
    [(datetime(2024, 3, 30, 23, tzinfo=UTC), 23), (datetime(2024, 10, 26, 22, tzinfo=UTC), 25)],
)
def test_a_day_follows_the_change_of_clocks(midnight, hours):
    data = inputs([plant("a", 100)], units("a"), [1] * 30, start=midnight)
    assert solve(data, days=1, timezone="Europe/Madrid").objective == approx(100 * hours)


def test_at_negative_prices_a_minimum_flow_is_spilled():
    result = solve(inputs([plant("a", 30, outflow_min_m3s=30)], units("a"), [-5, 10]))
    assert column(result, "spilled_m3s") == approx([30, 0])


@pytest.mark.parametrize("price", [-5, 0])
def test_water_that_must_be_turbined_at_a_loss_claims_all_its_power(price):
    forced = plant("a", 30, outflow_min_m3s=30, spill_max_m3s=0, tailrace_m=None)
    curve = {"plant": "a", "a0": 0, "a1": 0.1}
    data = inputs([forced], units("a"), [price, 10], tailrace_curves=[curve])
    result = solve(data, solver={"gap": 1e-4})
    assert column(result, "power_mw") == approx([0.3 * 97] * 2)


def test_a_users_cap_on_power_also_caps_the_water():
    def cap(model):
        model.add_constraints(model["power_mw"] <= 25)

    forced = plant("a", 60, outflow_min_m3s=60)
    result = solve(inputs([forced], units("a"), PRICES), extend=cap)
    assert column(result, "exact_power_mw") == approx([25] * 4)
    assert column(result, "spilled_m3s") == approx([35] * 4)
