"""DP and NDP against answers found by hand, by enumeration and by a nonlinear programme."""

from dataclasses import replace
from itertools import product

import numpy as np
import polars as pl
import pytest
from pytest import approx

from benchmarks.long_term_cases import optimum
from tailrace.errors import InputError
from tailrace.models.studies.long_term.inflow_model import InflowModel
from tailrace.models.studies.long_term.setup import set_up
from tests import cases
from tests.models.studies.long_term.rivers import (
    FAST_NDP,
    HOURS,
    STEPS,
    costs,
    lake,
    monthly,
    solve,
    study,
    three_plants,
)


def merit_order_cost(power):
    return 10 * min(power, 30) + 40 * max(power - 30, 0)


def test_dp_equals_the_best_of_all_paths_on_its_grid():
    flows, demand = np.array([150.0, 70, 60, 90]), 95
    data = lake(flows, forebay_a0=60.0, forebay_a1=0.1)
    result = solve(data, methods="dp", dp={"points": 9}, demand_mw=demand, thermal=STEPS)

    def cost(path):
        volumes = np.array([200, *path])
        outflow = flows - np.diff(volumes) / (0.0036 * HOURS)
        power = np.minimum(0.01 * outflow * (60 + 0.1 * (volumes[1:] + volumes[:-1]) / 2), demand)
        allowed = outflow.min() >= 0 and path[-1] >= 200
        return HOURS @ [merit_order_cost(demand - mw) for mw in power] if allowed else np.inf

    best = min(product(range(0, 401, 50), repeat=4), key=cost)
    assert result.objective == approx(cost(best), rel=1e-12)
    assert cases.column(result, "volume_hm3") == approx(best)
    assert len(set(best)) > 2


def test_dp_on_two_reservoirs_equals_the_best_of_all_paths():
    plants = [cases.plant("a", downstream="b"), cases.plant("b", forebay_a0=40.0, forebay_a1=0.3)]
    flows = np.array([[90.0, 40, 45], [50, 45, 40]])
    inflows = monthly("a", flows[0]) + monthly("b", flows[1])
    data = cases.inputs(plants, cases.units("a") + cases.units("b"), inflows=inflows)
    result = solve(data, months=3, methods="dp", dp={"points": 3}, demand_mw=150, thermal=STEPS)

    def cost(path):
        volumes = np.column_stack([[50, 50], np.reshape(path, (2, 3))])
        upper, lower = (flows - np.diff(volumes) / (0.0036 * HOURS[:3])).cumsum(axis=0)
        head = 40 + 0.3 * (volumes[1, 1:] + volumes[1, :-1]) / 2
        power = np.minimum(upper, 100) + np.minimum(0.01 * lower * head, 100)
        total = HOURS[:3] @ [merit_order_cost(max(150 - mw, 0)) for mw in power]
        return total if volumes[:, -1].min() >= 50 else np.inf

    assert result.objective == approx(min(map(cost, product((0, 50, 100), repeat=6))), rel=1e-12)


@pytest.mark.parametrize("method", ["dp", "ndp"])
def test_a_quadratic_cost_levels_thermal_generation_and_prices_water_at_its_margin(method):
    flows = np.array([80.0, 20, 30, 70])
    result = solve(lake(flows), methods=method, demand_mw=100)
    level = HOURS @ flows / HOURS.sum()
    supply = result.tables["monthly_supply"]
    assert supply["hydro_mw"].to_list() == approx([level] * 4, rel=0.01)
    # The steps rise by 1 for each MW, so the fitted marginal cost is close to the thermal load.
    assert supply["marginal_cost"].to_list() == approx([100 - level] * 4, rel=0.03)
    planned = result.tables["water_values"].filter("planned")
    assert planned["value_per_mwh"].to_list() == approx([100 - level] * 4, rel=0.03)
    assert planned["value_per_hm3"][0] == approx((100 - level) / 0.0036, rel=0.03)


@pytest.fixture(scope="module")
def cascade():
    return solve(three_plants(), demand_mw=180, dp={"points": 21}, ndp={})


def test_both_methods_come_near_a_nonlinear_programme_on_a_cascade(cascade):
    setup = set_up(study(demand_mw=180), three_plants())
    best = optimum(setup.case, setup.test_m3s[:, :, 0])
    assert best * (1 - 1e-6) <= costs(cascade)["ndp"] <= best * 1.001
    assert best * (1 - 1e-6) <= costs(cascade)["dp"] <= best * 1.01
    assert max(cases.column(cascade, "spilled_m3s", "mid")) > 1


def test_the_first_cut_gives_the_water_values_of_the_plan_and_no_cut_passes_above_it(cascade):
    planned = cascade.tables["water_values"].filter("planned")
    cuts = cascade.tables["water_cuts"].join(planned, ["method", "start", "plant"], suffix="_plan")
    heights = cuts.group_by("method", "start", "cut").agg(
        height=pl.first("constant") - pl.col("value_per_hm3").dot("volume_hm3"),
        cost_to_go=pl.first("cost_to_go"),
    )
    first = heights.filter(cut=0)
    assert first["height"].to_list() == approx(first["cost_to_go"].to_list())
    assert (
        (heights.filter(pl.col("cut") > 0).select(pl.col("height") < pl.col("cost_to_go")))
        .to_series()
        .all()
    )
    assert heights.height > 5 * first.height


def test_the_same_seed_gives_the_same_network_and_another_seed_does_not():
    data = lake([80, 20, 30, 70])
    one, again, other = (
        solve(data, methods="ndp", ndp=FAST_NDP | {"seed": seed, "passes": 1}).tables[
            "policy_weights"
        ]
        for seed in (1, 1, 2)
    )
    assert one.equals(again)
    assert not one.equals(other)


def test_a_stored_policy_gives_the_same_trajectories_and_can_start_later(cascade):
    data = three_plants()
    data = replace(data, tables={**data.tables, "policy_weights": cascade.tables["policy_weights"]})
    again = solve(data, demand_mw=180)
    assert again.tables["trajectories"].equals(cascade.tables["trajectories"])
    assert "stored policy" in again.message

    volumes = {name: cases.column(cascade, "volume_hm3", name) for name in ("top", "low")}
    states = {n: {"initial_volume_hm3": v[1], "end_volume_hm3": v[3]} for n, v in volumes.items()}
    later = solve(data, demand_mw=180, start="2030-03-01", months=2, plant=states, methods="ndp")
    assert cases.column(later, "volume_hm3", "top") == approx(volumes["top"][2:], abs=0.01)
    with pytest.raises(InputError, match="4 months from January to April"):
        solve(data, months=3)
    with pytest.raises(InputError, match="for other plants: top, mid, low"):
        solve(data, plants=["top"])
    with pytest.raises(InputError, match="holds 0 to 400"):
        solve(data, plant={"top": {"volume_max_hm3": 500}})


def history(seed=0, years=36):
    """Return monthly inflows of wet and dry years, each with a wet January."""
    rng = np.random.default_rng(seed)
    season = np.array([110, 40, 20, 15, *[30] * 8])
    return (
        season * rng.lognormal(0, 0.4, (years, 1)) * rng.lognormal(0, 0.15, (years, 12))
    ).ravel()


YEARS = {"train_years": [1990, 2016], "test_years": [2017, 2025], "dp": {"points": 41}}


@pytest.fixture(scope="module")
def uncertain():
    return solve(lake(history(), 1990), **YEARS)


def test_under_uncertainty_both_methods_beat_a_rule_curve_on_years_they_have_not_seen(uncertain):
    cost = costs(uncertain)
    assert max(cost["dp"], cost["ndp"]) < 0.99 * cost["rule-curve"]
    assert cost["ndp"] == approx(cost["dp"], rel=0.005)
    rows = uncertain.tables["hydro_schedule"].filter(scenario="2018").sort("start")
    assert rows["inflow_m3s"].to_list() == approx(history()[12 * 28 :][:4])


def test_a_policy_knows_nothing_of_the_test_years_nor_of_the_months_ahead(uncertain):
    flows = history().reshape(-1, 12)
    flows[27:, 2:] *= 0.2
    changed = solve(lake(flows.ravel(), 1990), **YEARS)
    assert changed.tables["policy_weights"].equals(uncertain.tables["policy_weights"])
    march = pl.col("start").dt.month() >= 3
    one, other = (
        result.tables["trajectories"].filter(pl.col("method") != "rule-curve")
        for result in (uncertain, changed)
    )
    assert one.filter(~march).equals(other.filter(~march))
    assert not one.filter(march).equals(other.filter(march))


def test_the_inflow_model_keeps_the_mean_and_learns_that_droughts_persist():
    flows = history().reshape(-1, 12).T[:, None, :]
    model = InflowModel.fit(flows, np.ones(1))
    assert model.probability[0, 0] @ model.inflow_m3s[0, 0] == approx(flows[0].mean())
    after_dry, after_normal, after_wet = model.probability[1] @ model.inflow_m3s[1, 0]
    assert after_dry < after_normal < after_wet
    assert np.bincount(model.classifier.wetness(1, flows[1])).tolist() == [12, 12, 12]
