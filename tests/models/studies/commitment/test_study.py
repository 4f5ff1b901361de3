"""Each family of constraints in a case that is solved by hand, and in which it binds."""

from itertools import product

import numpy as np
import pytest
from pytest import approx

from tailrace.errors import InputError
from tests.cases import HM3, at, column, commit, commitment, plant, power_system, thermal, units

CHEAP, DEAR = thermal("cheap", 10), thermal("dear", 50, 1000)
DAY = {"start": at(0), "hours": 100}


def power(result, unit):
    return result.tables["thermal_schedule"].filter(unit=unit)["power_mw"].to_list()


def prices(result, bus="z"):
    return result.tables["bus_schedule"].filter(bus=bus)["price"].to_list()


def test_merit_order_and_marginal_prices():
    result = commit(power_system([60, 150], [CHEAP, DEAR]))
    assert result.objective == approx(600 + 1000 + 2500)
    assert prices(result) == approx([10, 50])


@pytest.mark.parametrize(
    ("traits", "demand", "cheap"),
    [
        ({"power_min_mw": 40}, [30, 60], [0, 60]),
        ({"start_cost": 3000}, [30, 40], [0, 0]),
        ({"cost_per_h": 1500}, [30, 40], [0, 40]),
        ({"power_min_mw": 40, "min_up_hours": 2}, [60, 30, 60, 60], [0, 0, 60, 60]),
        ({"power_min_mw": 40, "min_down_hours": 2}, [70, 30, 60, 60], [70, 0, 0, 60]),
        ({"min_down_hours": 3, "initial_hours": 1}, [9, 9, 9], [0, 0, 9]),
        (
            {"ramp_up_mw_per_h": 20, "initially_on": True, "initial_power_mw": 10},
            [90, 90],
            [30, 50],
        ),
        ({"ramp_down_mw_per_h": 20, "power_min_mw": 5}, [90, 90, 10], [50, 30, 10]),
        ({"start_ramp_mw": 15}, [90, 90], [15, 90]),
        (
            {"start_ramp_mw": 15, "ramp_up_mw_per_h": 20, "min_up_hours": 4, "power_min_mw": 5},
            [90, 90, 90, 90, 0, 90],
            [15, 35, 55, 75, 0, 15],
        ),
        ({"stop_ramp_mw": 45, "power_min_mw": 40}, [90, 90, 10], [90, 45, 0]),
        ({"start_ramp_mw": 60, "stop_ramp_mw": 50, "power_min_mw": 40}, [10, 90, 10], [0, 50, 0]),
    ],
)
def test_a_thermal_rule_binds(traits, demand, cheap):
    assert power(commit(power_system(demand, [CHEAP | traits, DEAR])), "cheap") == approx(cheap)


@pytest.mark.parametrize(
    ("traits", "dear"),
    [
        ({"must_run": True}, [20, 20, 20]),
        ({"initially_on": True, "min_up_hours": 3, "initial_hours": 1}, [20, 20, 0]),
        ({"initially_on": True, "stop_cost": 5000}, [20, 20, 20]),
        ({"initially_on": True, "initial_power_mw": 60, "ramp_down_mw_per_h": 15}, [45, 30, 0]),
    ],
)
def test_a_dear_unit_is_kept_on(traits, dear):
    data = power_system([70] * 3, [CHEAP, DEAR | {"power_min_mw": 20} | traits])
    assert power(commit(data), "dear") == approx(dear)


def test_a_piecewise_cost_and_a_dated_outage():
    curve = [
        {"unit": "cheap", "power_mw": p, "cost_per_h": c} for p, c in ((0, 0), (60, 0), (100, 2400))
    ]
    outage = {"unit": "cheap", "start": at(1), "hours": 1, "power_max_mw": 0}
    data = power_system([90, 90], [CHEAP, DEAR], thermal_costs=curve, thermal_limits=[outage])
    assert power(commit(data), "cheap") == approx([60, 0])


def test_start_costs_by_time_off_equal_brute_force():
    demand, tiers = np.array([80, 10, 80, 10, 10, 10, 55]), ((1, 100), (2, 1500), (3, 2300))
    best = np.inf
    for on in product((0, 1), repeat=7):
        cost, off = 0, 2
        for running, load in zip(on, demand, strict=True):
            cost += (10 if load >= 50 else np.inf) * load if running else 50 * load
            cost += max(price for hours, price in tiers if hours <= off) if running and off else 0
            off = 0 if running else off + 1
        best = min(best, cost)
    starts = [{"unit": "cheap", "off_hours": hours, "cost": cost} for hours, cost in tiers]
    machines = [CHEAP | {"power_min_mw": 50, "initial_hours": 2}, DEAR]
    assert commit(power_system(demand, machines, thermal_start_costs=starts)).objective == approx(
        best
    )


def test_configurations_exclude_each_other():
    machines = [CHEAP | {"exclusive": "cc"}, thermal("both", 20, 140, exclusive="cc"), DEAR]
    assert commit(power_system([150], machines)).objective == approx(140 * 20 + 10 * 50)


def test_renewables_are_curtailed_and_deficit_fills_its_tiers():
    wind = [
        {"unit": "w", "start": at(n), "hours": 1, "available_mw": mw}
        for n, mw in enumerate([90, 20])
    ]
    tiers = [{"tier": 1, "share_pct": 10, "cost_per_mwh": 100}, {"tier": 2, "cost_per_mwh": 900}]
    result = commit(power_system([50, 200], [CHEAP], renewables=wind, deficit_tiers=tiers))
    assert result.tables["renewable_schedule"]["curtailed_mw"].to_list() == approx([40, 0])
    assert result.objective == approx(1000 + 20 * 100 + 60 * 900)
    assert prices(result) == approx([0, 900])


def test_exchange_limits_differ_by_direction():
    line = {"line": "l", "from_bus": "n", "to_bus": "s", "forward_mw": 30, "backward_mw": 5}
    flip = {"unit": "cheap", "start": at(1), "hours": 1, "cost_per_mwh": 99}
    machines = [CHEAP | {"bus": "n"}, DEAR | {"bus": "s"}]
    data = power_system(
        {"n": [20, 20], "s": [80, 80]}, machines, lines=[line], thermal_limits=[flip]
    )
    result = commit(data)
    assert result.tables["line_flows"]["flow_mw"].to_list() == approx([30, -5])
    assert (prices(result, "n"), prices(result, "s")) == (approx([10, 99]), approx([50, 50]))


def test_a_loop_flow_follows_the_reactances():
    # Two thirds of a→c take the direct line and one third of b→c: 2a + b ≤ 150 and a + b = 90.
    lines = [
        {"line": a + b, "from_bus": a, "to_bus": b, "reactance_pu": 0.1}
        for a, b in ("ab", "bc", "ac")
    ]
    lines[2]["forward_mw"] = 50
    machines = [CHEAP | {"bus": "a"}, DEAR | {"bus": "b"}]
    result = commit(power_system({"a": [0], "b": [0], "c": [90]}, machines, lines=lines))
    assert power(result, "cheap") == approx([60])
    assert prices(result, "c") == approx([2 * 50 - 10])


@pytest.mark.parametrize(
    ("tables", "keys", "cheap"),
    [
        ({"reserves": [DAY | {"area": "r", "up_mw": 30}]}, {}, 70),
        ({}, {"spinning_reserve_pct": 20}, 70),
        ({"min_units": [{"area": "r", "from_demand_mw": 85, "units_on": 2}]}, {}, 70),
        ({"min_units": [{"area": "r", "from_demand_mw": 95, "units_on": 2}]}, {}, 90),
        (
            {
                "reserves": [DAY | {"area": "r", "down_mw": 15}],
                "area_members": [{"area": "r", "kind": "thermal", "member": "dear"}],
            },
            {},
            55,
        ),
        (
            {
                "power_limits": [DAY | {"limit_id": "gas", "upper_mw": 100}],
                "power_limit_terms": [
                    {"limit_id": "gas", "kind": "thermal", "member": "cheap", "factor": 2}
                ],
            },
            {},
            50,
        ),
    ],
)
def test_security_keeps_a_dear_unit_on(tables, keys, cheap):
    data = power_system([90], [CHEAP, DEAR | {"power_min_mw": 20}], **tables)
    assert power(commit(data, **keys), "cheap") == approx([cheap])


def test_a_soft_limit_gives_way_and_is_no_part_of_the_objective():
    tables = {
        "power_limits": [DAY | {"limit_id": "take", "lower_mw": 130, "soft": True}],
        "power_limit_terms": [{"limit_id": "take", "kind": "thermal", "member": "cheap"}],
    }
    result = commit(power_system([150], [CHEAP, DEAR], **tables))
    assert result.objective == approx(1000 + 2500)
    assert result.tables["findings"]["kind", "amount"].rows() == [("slack", approx(30))]


def test_water_shaves_the_peak_and_is_worth_what_it_displaces():
    result = commit(power_system([60, 190], [CHEAP, DEAR], [plant("a", 30)], units("a")))
    assert column(result, "power_mw") == approx([0, 60])
    assert column(result, "water_value_per_hm3") == approx([50 / HM3] * 2, rel=1e-4)
    assert result.objective == approx(600 + 1000 + 1500)


def test_a_unit_dearer_than_water_still_runs_when_it_must():
    data = power_system(
        [250], [CHEAP, DEAR], [plant("a")], units("a"), deficit_tiers=[{"cost_per_mwh": 900}]
    )
    result = commit(data, water_value_per_mwh=20)
    assert result.objective == approx(1000 + 2000 + 2500)
    assert result.bound == approx(result.objective)


def test_with_surplus_wind_a_minimum_flow_claims_all_its_power():
    wind = [DAY | {"unit": "w", "available_mw": 500}]
    forced = plant("a", 40, outflow_min_m3s=40, spill_max_m3s=10, tailrace_m=None)
    curve = [{"plant": "a", "a0": 0, "a1": 0.1}]
    result = commit(
        power_system([100], [DEAR], [forced], units("a"), renewables=wind, tailrace_curves=curve)
    )
    assert column(result, "power_mw") == approx([0.3 * 96], rel=1e-5)


def test_units_of_one_plant_feed_different_buses():
    rules = [{"plant": "a", "unit": unit, "bus": bus} for unit, bus in (("u1", "n"), ("u2", "s"))]
    machines = [DEAR | {"bus": "s"}]
    data = power_system(
        {"n": [30], "s": [150]}, machines, [plant("a", 500)], units("a", 2), unit_limits=rules
    )
    result = commit(data)
    assert result.tables["unit_schedule"]["power_mw"].to_list() == approx([30, 100])
    assert result.objective == approx(2500)


@pytest.mark.parametrize(
    ("mode", "rule", "cost"),
    [
        # No load holds reserve, for 5 m³/s of water at 20, 2 MW of cheap power and 7 an hour.
        ("no-load", {"reserves": [{"area": "r", "start": at(0), "hours": 1, "up_mw": 90}]}, 127),
        (
            "condenser",
            {
                "min_units": [
                    {"area": "r", "from_demand_mw": 55, "units_on": 2, "condensers_count": True}
                ]
            },
            127,
        ),
    ],
)
def test_a_unit_idles_for_the_system_and_for_its_minimum_time(mode, rule, cost):
    idle = {"plant": "a", "mode": mode, "consumption_mw": 2, "water_m3s": 5, "cost_per_h": 7}
    idle |= {"min_hours": 2, "start_cost": 3}
    machines = units("a", power_min_mw=80)
    data = power_system([60, 50, 50], [CHEAP], [plant("a")], machines, unit_modes=[idle], **rule)
    result = commit(data, water_value_per_mwh=20)
    assert result.tables["unit_schedule"]["state"].to_list() == [mode, mode, "off"]
    assert result.objective == approx(1600 + 2 * cost + 3)


def test_demand_that_cannot_be_met_is_named():
    data = power_system([60, 130], [CHEAP])
    result = commitment(data).run(data)
    assert result.status == "infeasible"
    assert "the demand of z by up to 30 MW from 2030-01-01 01:00" in result.message


@pytest.mark.parametrize(
    ("data", "keys", "message"),
    [
        (power_system([1], [CHEAP]), {"periods": 2}, "the demand of z is missing from"),
        (power_system([1], [CHEAP]), {"thermal": {"cheep": {}}}, "Did you mean 'cheap'"),
        (power_system({"n": [1], "s": [1]}, [CHEAP]), {}, "thermal unit cheap has no bus"),
        (power_system({}, [CHEAP]), {"periods": 1}, "the system has no demand"),
    ],
)
def test_bad_input_is_named(data, keys, message):
    with pytest.raises(InputError, match=message):
        commitment(data, **keys).run(data)
