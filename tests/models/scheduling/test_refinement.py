"""Cases in which the local search alone would make a false claim."""

from dataclasses import replace

from pytest import approx

from benchmarks.proof_cases import dynamic_programming, random_case
from tests.cases import commitment, inputs, plant, power_system, solve, thermal, units


def test_a_large_unit_beside_small_ones_reaches_its_rating():
    machines = units("a", 1, 100) + units("a", 7, 1, prefix="s", flow_max_m3s=1)
    data = inputs([plant("a")], machines, [10, 10])
    result = solve(data, water_value_per_mwh=1, contracted_mwh=200)
    # 107 MW for two hours, at a margin of 9.
    assert (result.objective, result.proved_bound) == approx((1926, 1926))


def test_an_expensive_unit_runs_if_an_added_constraint_makes_it_pay():
    fleet = [thermal("costly", 200), thermal("cheap", 10)]
    data = power_system([50, 50], fleet, [plant("a")], units("a"))

    def cheap_needs_costly(model):
        on = model["thermal_on"]
        model.add_constraints(on.sel(unit="cheap", drop=True) <= on.sel(unit="costly", drop=True))

    result = commitment(data, water_value_per_mwh=100).run(data, cheap_needs_costly)
    assert result.objective == approx(1000)
    assert result.proved_bound <= 1000 + 1e-6


def test_the_penalties_of_the_search_are_no_part_of_the_proved_bound():
    data = power_system([50, 50], [thermal("cheap", 0.001)], [plant("a")], units("a"))
    # The water is free, so hydro alone costs nothing.
    assert commitment(data, water_value_per_mwh=0).run(data).proved_bound <= 1e-6


def test_a_trace_of_slack_does_not_buy_better_commitments():
    """Missing the end volume by 0.0015 hm³ would earn 3.6% more, far above that slack's penalty."""
    case = random_case(108)
    result = case.run()
    assert result.status == "optimal"
    assert result.tables["findings"].is_empty()
    assert case.known_profit <= result.objective <= result.proved_bound


def test_power_that_a_tangent_gives_at_no_flow_earns_nothing():
    case = random_case(4602, plant_count=1, periods=3)
    (one,) = case.plants
    larger = {name: 1.2 * getattr(one, name) for name in ("power_max_mw", "flow_max_m3s")}
    one = replace(one, volume_max_hm3=1.1 * one.volume_max_hm3, **larger)
    case = replace(case, plants=(replace(one, flow_min_m3s=0.0, power_min_mw=0.0),))
    result = case.run(time_limit=30)
    assert result.status == "optimal"
    assert dynamic_programming(case) - 1e-3 <= result.objective <= result.proved_bound + 1e-3
