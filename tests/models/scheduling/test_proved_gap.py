"""What a run says that it has proved, and what it says when it has not."""

import numpy as np
import pytest
from pydantic import ValidationError
from pytest import approx

from benchmarks.proof_cases import dynamic_programming, random_case
from tailrace.models.components import water
from tailrace.models.proof.branch_and_bound import COARSE, BranchAndBound
from tailrace.models.scheduling import effort, refinement
from tailrace.models.scheduling.global_search import GlobalSearch
from tailrace.models.solve.solver import Solver
from tailrace.models.studies import STUDIES
from tests.cases import (
    at,
    commit,
    drowned_pair,
    inputs,
    plant,
    power_system,
    self_schedule,
    solve,
    thermal,
    units,
)

PRICES = [10, 40, 20, 30]
MAY_NOT_BE_MINIMAL = "may not be the minimum"


def notes(result):
    return " ".join(result.tables["run_notes"]["note"])


def test_a_proved_gap_that_is_asked_for_is_reached():
    case = random_case(9, periods=6)
    result = case.run(proved_gap=2e-5)
    assert (result.status, result.proved_gap <= 2e-5) == ("optimal", True)
    assert result.proved_bound == approx(result.objective * (1 + result.proved_gap))
    assert result.proved_bound >= dynamic_programming(case, steps=50)


def test_a_run_is_not_optimal_if_time_ends_before_its_gap_is_proved(monkeypatch):
    visit = BranchAndBound._visit

    def visit_and_use_up_the_time(tree, node):
        children = visit(tree, node)
        tree.solver._counted = tree.solver.time_limit
        return children

    monkeypatch.setattr(BranchAndBound, "_visit", visit_and_use_up_the_time)
    result = random_case(1, periods=6).run(gap=0.05, proved_gap=1e-6)
    assert (result.status, result.violations) == ("feasible", 0)
    assert result.proved_gap > 1e-6
    assert f"its proved gap is {result.proved_gap:.3%}, above" in result.message


@pytest.mark.parametrize("kind", sorted(set(STUDIES) - {"self-schedule", "commitment"}))
def test_a_study_with_no_proof_refuses_a_proved_gap(kind):
    with pytest.raises(ValidationError) as refusal:
        STUDIES[kind](system="s", solver={"proved_gap": 0.01})
    errors = [(error["loc"], error["type"]) for error in refusal.value.errors()]
    assert (("solver", "proved_gap"), "extra_forbidden") in errors


def test_frozen_levels_have_no_proof_and_so_cannot_meet_a_proved_gap():
    data = drowned_pair([20, 25])
    result = self_schedule(data, downstream_level="frozen", solver={"proved_gap": 0.5}).run(data)
    assert (result.status, result.proved_bound, result.proved_gap) == ("feasible", None, None)
    assert "frozen downstream levels" in result.bound_note
    assert "is not proved" in result.message


@pytest.mark.parametrize("flow_max_m3s", [None, 50])
def test_a_pump_loop_has_a_proof_only_with_a_maximum_flow(flow_max_m3s):
    plants = [plant("a", downstream="b", forebay_a1=0.1), plant("b")]
    pump = {"channel": "p", "kind": "pump", "from_plant": "b", "to_plant": "a", "mw_per_m3s": 1.3}
    channels = [pump | {"flow_max_m3s": flow_max_m3s}]
    result = solve(inputs(plants, units("a"), [10, 40], channels=channels), solver={})
    if flow_max_m3s:
        # 50 m³/s are lifted for 650, and fall through a mean head of 105.009 m.
        assert result.proved_bound == approx(40 * 50 * 1.05009 - 650, rel=1e-3)
    else:
        assert (result.proved_bound, result.proved_gap) == (None, None)
        assert "a channel with no maximum flow" in result.bound_note


@pytest.mark.parametrize("min_spill_m3s", [None, 1e5])
def test_a_diversion_that_spills_back_has_a_proof_unless_a_limit_needs_the_loop(min_spill_m3s):
    plants = [plant("a", forebay_a1=0.1), plant("pond", downstream="a", initial_volume_hm3=0.0)]
    channels = [{"channel": "d", "kind": "diversion", "from_plant": "a", "to_plant": "pond"}]
    limit = {"plant": "pond", "quantity": "spilled_m3s", "lower": min_spill_m3s}
    limits = [limit | {"start": at(0), "hours": 2.0}] if min_spill_m3s else []
    data = inputs(plants, units("a"), [10, 40], channels=channels, limits=limits)
    result = solve(data, solver={}, water_value_per_mwh=0)
    assert result.objective == approx(100 * (10 + 40), rel=1e-4)
    assert result.proved_bound == (None if min_spill_m3s else approx(5000, rel=1e-3))


def test_a_thermal_commitment_is_its_own_proof():
    fleet = [thermal("coal", 20, 80, power_min_mw=50), thermal("gas", 45)]
    result = commit(power_system([30, 100], fleet))
    assert result.proved_bound == approx(30 * 45 + 80 * 20 + 20 * 45)
    assert result.proved_gap == approx(0, abs=1e-6)


@pytest.mark.parametrize(("flow_min_m3s", "profit"), [(0, 5800), (70, 90 * 40 + 70 * 30)])
def test_a_model_with_constant_heads_is_its_own_proof(flow_min_m3s, profit):
    result = solve(inputs([plant("a", 40)], units("a", flow_min_m3s=flow_min_m3s), PRICES))
    assert (result.proved_bound, result.proved_gap) == (approx(profit), approx(0, abs=1e-6))
    assert result.bound_note.startswith("No schedule that passes the audit can beat")


def test_slack_that_the_water_alone_explains_is_known_to_be_the_minimum(monkeypatch):
    monkeypatch.setattr(refinement, "SLACK_TIME_RATIO", 0)
    data = inputs([plant("a", 10, forebay_a1=0.1, outflow_min_m3s=30)], units("a"), PRICES)
    result = solve(data, solver={})
    assert result.tables["findings"]["kind", "amount"].rows() == [("slack", approx(80 * 0.0036))]
    assert MAY_NOT_BE_MINIMAL not in notes(result)
    assert "unless it has more slack" in result.bound_note


@pytest.mark.parametrize("has_time", [True, False])
def test_slack_that_a_contract_causes_has_a_note_unless_its_minimum_is_proved(
    has_time, monkeypatch
):
    # q m³/s for the hour give 0.01 · q · (150 − 0.0018 · q) MWh, which is 74.955 for q = 50.
    monkeypatch.setattr(refinement, "SLACK_TIME_RATIO", 100 * has_time)
    data = inputs([plant("a", forebay_a1=1.0)], units("a"), [10])
    result = solve(data, contracted_mwh=74.955, solver={})
    slack = result.tables["findings"]["kind", "amount"].rows()
    assert slack == [("slack", approx(50 * 0.0036, rel=1e-3))]
    assert (MAY_NOT_BE_MINIMAL in notes(result)) != has_time


def two_rivers(has_slack):
    """Demand links the rivers. With `has_slack`, plant c has too little water for a soft limit."""
    plants = [
        plant("a", 30, downstream="b", forebay_a1=0.2),
        plant("b", 5, forebay_a1=0.1),
        plant("c", 20, forebay_a1=2.0, volume_max_hm3=1.0, initial_volume_hm3=0.1),
    ]
    machines = [unit for name in "abc" for unit in units(name, 2, 40, flow_min_m3s=10)]
    fleet = [thermal("coal", 20, 80), thermal("gas", 45, 400)]
    limit = {"plant": "c", "quantity": "outflow_m3s", "start": at(0), "hours": 4, "soft": True}
    limits = [limit | {"lower": 40 if has_slack else 10}]
    return power_system([120, 260, 300, 150], fleet, plants, machines, limits=limits)


@pytest.mark.parametrize("has_slack", [False, True])
def test_the_bound_of_a_large_model_by_parts_is_just_below_its_whole_lp(has_slack, monkeypatch):
    data, bounds, by_parts = two_rivers(has_slack), [], GlobalSearch.lagrangian_bound
    optimum = commit(data, solver={"gap": 1e-4}).objective

    def recorded(search, tree, *prices):
        whole = Solver().solve(search.relaxation.build(tree.root, COARSE).relaxed())
        bounds.append((by_parts(search, tree, *prices), whole.objective, tree.best()))
        return bounds[-1][0]

    monkeypatch.setattr(GlobalSearch, "lagrangian_bound", recorded)
    monkeypatch.setattr(effort, "SMALL_PLANT_PERIODS", 0)
    monkeypatch.setattr(water, "LARGE_PLANT_PERIODS", 0)
    result = commit(data, solver={})
    [(bound, whole_lp, cost)] = bounds
    assert ("slack" in result.tables["findings"]["kind"]) == has_slack
    assert np.isfinite(bound)
    assert whole_lp - 0.005 * optimum <= bound <= whole_lp + 1e-6 * optimum
    assert result.objective - result.proved_bound == approx(cost - bound, abs=1e-6 * optimum)
    assert 0.99 * optimum <= result.proved_bound <= optimum


def test_the_bound_by_parts_does_not_gain_the_penalty_on_slack_that_whole_units_need(monkeypatch):
    """The unit takes at least 30 m³/s, which is 10 too many."""
    limit = {"plant": "a", "quantity": "turbined_m3s", "lower": 15.0, "upper": 20.0, "soft": True}
    sloping = plant("a", 0, forebay_a0=99.95, forebay_a1=0.001)
    machines, limits = units("a", flow_min_m3s=30.0), [limit | {"start": at(0), "hours": 2.0}]
    data = power_system([50, 50], [thermal("gas", 60)], [sloping], machines, limits=limits)
    monkeypatch.setattr(effort, "SMALL_PLANT_PERIODS", 0)
    monkeypatch.setattr(water, "LARGE_PLANT_PERIODS", 0)
    result = commit(data, water_value_per_mwh=30, solver={})
    assert result.objective == approx(2 * (30 * 30 + 20 * 60), rel=1e-3)
    # The bound lets each hour take the slack of both, and so 40 m³/s.
    assert result.proved_bound == approx(2 * (40 * 30 + 10 * 60), rel=1e-3)
