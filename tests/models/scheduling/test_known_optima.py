"""Small cases that defeat a local search. All their inputs are invented.

Each optimum lies between the profit of a schedule that was found by SCIP or dynamic programming and
replayed on the exact equations, and a bound that was proved without Tailrace.
"""

import pytest

from benchmarks.proof_cases import DAY_OF_PRICES
from tests.cases import column, inputs, plant, solve, units

SOLVER = {"time_limit": 120}


def reservoir(name, inflow, size, initial, level, per_hm3, **columns):
    shape = {"forebay_a0": level, "forebay_a1": per_hm3, "tailrace_m": None}
    volumes = {"volume_max_hm3": size, "initial_volume_hm3": initial}
    return plant(name, inflow, productivity_mw_per_m3s_m=0.009, **(shape | volumes | columns))


def drowned(*families):
    return [{"plant": "up", "downstream_level_m": z, "a0": z, "a1": a1} for z, a1 in families]


def pair_with_water_values():
    plants = [
        reservoir("up", 53, 1.9, 1.6, 127.8, 1.8, downstream="low"),
        reservoir("low", 5, 0.9, 0.4, 114.4, 6.2, tailrace_m=100),
    ]
    machines = units("up", 2, 9.3, flow_max_m3s=80, flow_min_m3s=45, start_cost=56)
    machines += units("low", 1, 12.1, flow_max_m3s=80, power_min_mw=8.1)
    prices, curves = [-12, -2, -1, 21, 74, 111, 133, 104], drowned((113.9, 0.004), (120.5, 0.004))
    values = {"up": {"water_value_per_hm3": 3770}, "low": {"water_value_per_hm3": 2218}}
    return inputs(plants, machines, prices, tailrace_curves=curves), {"plant": values}


def pair_with_targets():
    plants = [
        reservoir("up", 70, 4, 3, 124, 1, downstream="low"),
        reservoir("low", 10, 2, 1, 110, 2.5, tailrace_m=100),
    ]
    machines = units("up", 2, 14, flow_max_m3s=100, flow_min_m3s=45, start_cost=40)
    machines += units("low", 1, 20, flow_max_m3s=180, flow_min_m3s=80, start_cost=60)
    curves = drowned((110, 0.006), (115, 0.003))
    return inputs(plants, machines, DAY_OF_PRICES[10:22], tailrace_curves=curves), {}


def contracted(mwh, **keys):
    """The plant can give 238.19 MWh and still end with its initial 2 hm³."""
    machines = units("a", 2, 12, flow_max_m3s=100, flow_min_m3s=40, start_cost=60)
    plants, curve = [reservoir("a", 80, 3, 2, 110, 1.5)], {"plant": "a", "a0": 100, "a1": 0.005}
    data = inputs(plants, machines, DAY_OF_PRICES, tailrace_curves=[curve])
    return data, {"contracted_mwh": mwh} | keys


def narrow_margin():
    machines = units("a", 2, 12, flow_max_m3s=100, flow_min_m3s=50, start_cost=50)
    data = inputs(
        [reservoir("a", 50, 3, 1.5, 110, 2, tailrace_m=100)], machines, DAY_OF_PRICES[6:18]
    )
    return data, {"plant": {"a": {"water_value_per_hm3": 2300}}}


CASES = {
    "a flow limit that follows the head": (pair_with_water_values, 4015.68, 4023.31),
    "a schedule above the local bound": (pair_with_targets, 19681.04, 19850),
    "a tight contract and a hard end volume": (
        lambda: contracted(234.6, plant={"a": {"end_volume_hm3": 2}}),
        17508.84,
        17510.87,
    ),
    "a tight contract that needs no slack": (lambda: contracted(237.7), 16821.47, 16826.26),
    "a profit that is small beside the revenue": (narrow_margin, 1102.00, 1102.11),
}


@pytest.mark.parametrize("name", CASES)
def test_the_optimum_is_found_and_the_proved_bound_is_above_it(name):
    case, known_profit, known_bound = CASES[name]
    data, keys = case()
    result = solve(data, solver=SOLVER, **keys)
    assert (1 - 1e-3) * known_profit <= result.objective <= known_bound
    assert result.proved_bound >= known_profit - 0.005
    assert result.objective <= result.bound
    assert "slack" not in result.tables["findings"]["kind"]


def test_as_few_units_run_as_carry_the_flow_at_a_varying_head():
    # One unit takes about 100 · √(25 / 27) = 96 m³/s, and the flows are 39, 42, 42 and 357.
    machines = units("a", 4, 25, flow_max_m3s=100, nominal_head_m=27)
    plants, curve = [reservoir("a", 120, 100, 50, 120, 0.1)], {"plant": "a", "a0": 100, "a1": 0.01}
    data = inputs(plants, machines, [10, 10, 10, 100], tailrace_curves=[curve])
    assert column(solve(data, solver=SOLVER), "units_on") == [1, 1, 1, 4]
