"""Head-dependent power, against a general nonlinear solver on equations written out here."""

import numpy as np
from pytest import approx
from scipy.optimize import minimize

from tests.cases import HM3, column, drowned_pair, inputs, plant, self_schedule, solve, units

PRICES = np.array([20.0, 22, 25, 24, 21, 23])
TIGHT = {"gap": 1e-4}


def powers(upper, lower, frozen=False):
    volume = 5 + HM3 * np.cumsum(upper - lower)
    level = 100 + (np.r_[5, volume[:-1]] + volume) / 2
    tailrace = (105 if frozen else level) + 0.01 * upper
    return 0.01 * upper * (200 - tailrace), 0.01 * lower * level


def best_profit(frozen):
    found = minimize(
        lambda flows: -PRICES @ sum(powers(*flows.reshape(2, -1), frozen)) / 1000,
        np.full(12, 60.0),
        method="SLSQP",
        bounds=[(0, 200)] * 6 + [(0, None)] * 6,
        constraints=[
            {"type": "ineq", "fun": lambda flows: 360 - flows[:6].sum()},
            {"type": "ineq", "fun": lambda flows: flows[:6].sum() - flows[6:].sum()},
            {"type": "ineq", "fun": lambda f: 180 - powers(*f.reshape(2, -1), frozen)[0]},
            {"type": "ineq", "fun": lambda f: 300 - powers(*f.reshape(2, -1), frozen)[1]},
        ],
        options={"ftol": 1e-12, "maxiter": 1000},
    )
    assert found.success
    return -1000 * found.fun


def flows_of(result):
    return (np.array(column(result, "turbined_m3s", name)) for name in ("up", "down"))


def test_a_drowned_cascade_reaches_the_nonlinear_optimum():
    result = solve(drowned_pair(PRICES), solver=TIGHT)
    assert result.objective == approx(best_profit(frozen=False), rel=1e-4)
    upper, lower = powers(*flows_of(result))
    assert column(result, "exact_power_mw", "up") == approx(upper)
    assert column(result, "exact_power_mw", "down") == approx(lower)
    assert result.power_error_pct < 0.01


def test_a_frozen_downstream_level_reports_the_revenue_that_it_overstates():
    data = drowned_pair(PRICES)
    result = self_schedule(data, downstream_level="frozen", solver=TIGHT).run(data)
    assert result.objective == approx(best_profit(frozen=True), rel=1e-4)
    exact_revenue = PRICES @ sum(powers(*flows_of(result)))
    figures = dict(result.tables["run_figures"]["figure", "value"].rows())
    overstated = figures["revenue overstated by the frozen level"]
    assert overstated == approx(result.objective - exact_revenue)
    assert abs(overstated) > 1
    assert "Frozen" in result.message


def test_a_reservoir_left_out_is_held_at_its_initial_level():
    result = solve(drowned_pair([10.0]), plants=["up"], solver=TIGHT)
    assert column(result, "tailrace_m") == approx([105.6])


def test_low_head_reduces_the_maximum_turbined_flow():
    machines = units("a", flow_max_m3s=100, nominal_head_m=100)
    result = solve(inputs([plant("a", 500, forebay_a0=64)], machines, [10]))
    assert column(result, "turbined_m3s") == approx([80])


def test_a_flood_that_raises_the_tailrace_costs_power():
    # 100 m³/s through the turbine and 900 spilled raise the tailrace by 20 m.
    flooded = plant("a", 1000, volume_max_hm3=0, initial_volume_hm3=0, tailrace_m=None)
    curve = {"plant": "a", "a0": 0, "a1": 0.02}
    data = inputs([flooded], units("a", flow_max_m3s=100), [10], tailrace_curves=[curve])
    assert solve(data, solver=TIGHT).objective == approx(800)
