"""The water values that are passed on for a cascade with a run-of-river plant."""

from types import SimpleNamespace

import pytest
from pytest import approx

from tailrace.errors import InputError
from tailrace.flows.planning.dependent_study import DependentStudy
from tailrace.flows.planning.handover import hand_over
from tailrace.models.studies import STUDIES
from tailrace.warehouse.schemas import TABLES
from tests import cases
from tests.models.studies.long_term.rivers import monthly, solve


def river():
    """Return three plants that give 1 MW per m³/s, with ample turbines and storage."""
    lake = {"volume_max_hm3": 400.0, "initial_volume_hm3": 200.0}
    plants = [
        cases.plant("top", downstream="mid", **lake),
        cases.plant("mid", downstream="low", volume_min_hm3=50.0, volume_max_hm3=50.0),
        cases.plant("low", **lake),
    ]
    flows = {"top": [50] * 4, "mid": [0] * 4, "low": [0] * 4}
    machines = [unit for name in flows for unit in cases.units(name, power_max_mw=200.0)]
    inflows = [row for name, own in flows.items() for row in monthly(name, own)]
    return cases.inputs(plants, machines, [10], inflows=inflows)


@pytest.fixture(scope="module")
def run():
    tables = solve(river(), demand_mw=250, methods="ndp").tables
    return SimpleNamespace(
        row={"study": "year", "kind": "long-term", "currency": "BRL"},
        status="feasible",
        table=lambda name: TABLES[name].conform(tables.get(name, TABLES[name].empty())),
    )


def dependent(**keys):
    study = STUDIES["self-schedule"](system="s", price="M/Z", periods=1, **keys)
    return DependentStudy(study, river())


def test_a_water_value_includes_the_plants_downstream(run):
    plants = hand_over("water_values", run, dependent())[0].study.plant
    per_mwh = [0.0036 * plants[name].water_value_per_hm3 for name in ("top", "mid", "low")]
    # Thermal generation is 100 MW, at a marginal cost of 100.
    assert per_mwh == approx([300, 200, 100], rel=0.03)


def test_water_values_rise_when_volumes_start_below_the_source_schedule(run):
    lower = {name: {"initial_volume_hm3": 150} for name in ("top", "low")}
    plants = hand_over("water_values", run, dependent(plant=lower))[0].study.plant
    # 50 hm³ that would pass three plants and 50 that would pass one, made up over 120 days.
    marginal = 100 + 50 * (3 + 1) / 0.0036 / (120 * 24)
    per_mwh = [0.0036 * plants[name].water_value_per_hm3 for name in ("top", "low")]
    assert per_mwh == approx([3 * marginal, marginal], rel=0.03)


def test_a_value_given_in_the_study_is_kept(run):
    changed, detail = hand_over(
        "water_values", run, dependent(plant={"TOP": {"water_value_per_hm3": 7}})
    )
    assert changed.study.plant["TOP"].water_value_per_hm3 == 7
    assert "top: 7.0 BRL/hm³" in detail


def test_a_dependent_study_may_omit_upstream_plants_but_not_downstream_ones(run):
    assert [*hand_over("water_values", run, dependent(plants=["low"]))[0].study.plant] == ["low"]
    with pytest.raises(InputError, match="has plant mid, unlike this study"):
        hand_over("cuts", run, dependent(plants=["top"]))
