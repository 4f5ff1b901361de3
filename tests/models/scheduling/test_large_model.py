"""The path of a national system, taken by small synthetic ones, against the ordinary path."""

import numpy as np
import pytest
from pytest import approx

from tailrace.models.components import water
from tailrace.models.components.correction import LinearisedModel
from tailrace.models.scheduling import milp, search
from tailrace.models.solve import solver
from tailrace.models.solve.price_takers import PriceTakers
from tests.cases import at, commit, plant, power_system, thermal, units

GAP = 0.002


@pytest.fixture
def as_large(monkeypatch):
    def switch():
        monkeypatch.setattr(water, "LARGE_PLANT_PERIODS", 0)
        monkeypatch.setattr(search, "MIN_INTEGERS_FOR_BLOCKS", 0)
        monkeypatch.setattr(solver, "MIN_LARGE_ROWS", 1)
        monkeypatch.setattr(solver, "MIN_INTERIOR_POINT_ROWS", 1)

    return switch


def calls(monkeypatch, owner, name):
    results, method = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *args: results.append(method(*args)) or results[-1])
    return results


def drowned_river(seed):
    """Heads fall with flow, one plant is drowned, and the other has a unit in each zone."""
    random = np.random.default_rng(seed)
    plants = [
        plant("up", 60, downstream="down", forebay_a0=200.0, tailrace_m=None, bus="A"),
        plant("down", 0, forebay_a0=90.0, forebay_a1=0.2, bus="A"),
    ]
    curves = [
        {"plant": "up", "downstream_level_m": level, "a0": level, "a1": 0.15}
        for level in (90.0, 100.0, 110.0)
    ]
    machines = units("up", 2, 90.0, flow_min_m3s=30.0) + units("down", 1, 60.0)
    machines += units("down", 1, 60.0, prefix="b", bus="B")
    fleet = [
        thermal("coal", 25, 80, power_min_mw=30, cost_per_h=200, min_up_hours=3, bus="A"),
        thermal("gas", 45, 150, power_min_mw=20, bus="B"),
        thermal("oil", 200, 400, power_min_mw=5, bus="B"),
    ]
    demand = {"A": random.uniform(60, 260, 8), "B": random.uniform(20, 150, 8)}
    line = {"line": "A-B", "from_bus": "A", "to_bus": "B", "forward_mw": 40.0, "backward_mw": 40.0}
    rows = {"buses": [{"bus": "A"}, {"bus": "B"}], "lines": [line], "tailrace_curves": curves}
    return power_system(demand, fleet, plants, machines, **rows)


@pytest.mark.parametrize(("seed", "hydro_commitment"), [(0, False), (1, False), (2, True)])
def test_it_finds_the_same_optimum_and_claims_no_more(
    seed, hydro_commitment, as_large, monkeypatch
):
    data = drowned_river(seed)
    keys = {"water_value_per_mwh": 30, "hydro_commitment": hydro_commitment}
    exact = commit(data, solver={"gap": 1e-4}, **keys)
    as_large()
    corrections = calls(monkeypatch, LinearisedModel, "exact_at")
    rough = commit(data, solver={"gap": GAP}, **keys)
    assert corrections
    assert rough.objective == approx(exact.objective, rel=GAP)
    assert rough.proved_bound <= exact.objective
    assert rough.bound <= exact.objective * (1 + GAP / 10)


@pytest.mark.parametrize("water_value", [30, 100])
def test_a_unit_is_released_when_the_price_is_not_that_of_water(water_value, as_large, monkeypatch):
    """Gas costs 60. Cheap water cannot serve the peak, and dear water is needless off it."""
    fleet = [thermal("gas", 60, 100, power_min_mw=40), thermal("oil", 500, 300)]
    sloping = plant("a", 0, forebay_a0=99.95, forebay_a1=0.001)
    data = power_system([30, 180, 30], fleet, [sloping], units("a"))
    as_large()
    gains = calls(monkeypatch, PriceTakers, "release")
    result = commit(data, water_value_per_mwh=water_value, solver={"gap": GAP})
    gas = result.tables["thermal_schedule"].filter(unit="gas")["power_mw"].to_list()
    assert gas == approx([0, 80 if water_value == 30 else 100, 0], abs=0.01)
    prices = [water_value, max(water_value, 60), water_value]
    assert result.tables["bus_schedule"]["price"].to_list() == approx(prices, rel=0.01)
    # At 30, the first guess keeps gas off, which is infeasible, so all units are released at once.
    assert bool(gains) == (water_value == 100)


def test_slack_that_only_whole_units_need_takes_no_branch_and_bound(as_large, monkeypatch):
    """The plant should turbine 15 to 20 m³/s, but its unit takes at least 30."""
    limit = {"plant": "a", "quantity": "turbined_m3s", "lower": 15.0, "upper": 20.0, "soft": True}
    sloping = plant("a", 0, forebay_a0=99.95, forebay_a1=0.001)
    machines, limits = units("a", flow_min_m3s=30.0), [limit | {"start": at(0), "hours": 2.0}]
    data = power_system([50, 50], [thermal("gas", 60)], [sloping], machines, limits=limits)
    as_large()
    branchings = calls(monkeypatch, milp.Milp, "branch_and_bound")
    neighbourhoods = calls(monkeypatch, milp.Milp, "search_neighbourhood")
    result = commit(data, water_value_per_mwh=30, solver={"gap": GAP})
    assert result.tables["hydro_schedule"]["turbined_m3s"].to_list() == approx([30, 30])
    assert not branchings + neighbourhoods
