"""Limits, inflows, statuses and the audit of the long-term study."""

from datetime import UTC, datetime

import numpy as np
import polars as pl
import pytest
from pydantic import ValidationError
from pytest import approx

from tailrace.errors import InputError
from tailrace.models.studies.long_term import ndp, stage_problem
from tailrace.models.studies.long_term.audit import audit_trajectories
from tailrace.models.studies.long_term.setup import set_up
from tests import cases
from tests.models.studies.long_term.rivers import (
    HOURS,
    STEPS,
    lake,
    monthly,
    solve,
    study,
    three_plants,
)

FLOWS = [80, 20, 30, 70]
DP = {"methods": "dp", "dp": {"points": 81}}


def lake_with_limit(quantity, month, soft=False, **sides):
    row = {"plant": "a", "quantity": quantity, "soft": soft, **sides}
    row |= {"start": datetime(2030, month, 1, tzinfo=UTC), "hours": HOURS[month - 1]}
    plant = cases.plant("a", volume_max_hm3=400.0, initial_volume_hm3=200.0, forebay_a1=0.01)
    return cases.inputs([plant], cases.units("a"), inflows=monthly("a", FLOWS), limits=[row])


@pytest.mark.parametrize(
    ("quantity", "side", "value", "column", "expected"),
    [
        ("volume_hm3", "upper", 151, "volume_hm3", 151),
        ("volume_hm3", "lower", 277, "volume_hm3", 277),
        ("forebay_m", "upper", 101.23, "volume_hm3", 123),
        ("outflow_m3s", "lower", 77, "turbined_m3s", 77),
        ("outflow_m3s", "upper", 33, "turbined_m3s", 33),
        ("turbined_m3s", "upper", 5, "turbined_m3s", 5),
        ("spilled_m3s", "lower", 7, "spilled_m3s", 7),
    ],
)
def test_a_limit_binds_in_its_month(quantity, side, value, column, expected):
    result = solve(lake_with_limit(quantity, 2, **{side: value}), **DP)
    assert cases.column(result, column)[1] == approx(expected)


def test_a_soft_limit_that_cannot_be_met_is_slack_and_no_part_of_the_objective():
    result = solve(lake_with_limit("outflow_m3s", 1, soft=True, lower=400), **DP)
    finding = result.tables["findings"].filter(rule="minimum outflow").row(0, named=True)
    assert (finding["kind"], finding["hours"]) == ("slack", 744)
    assert finding["amount"] == approx(400 - 80 - 200 / (0.0036 * 744))
    row = result.tables["policies"].row(0, named=True)
    assert row["penalty"] > 0
    assert result.objective == approx(row["cost"] - row["penalty"])


def test_an_end_volume_out_of_reach_is_infeasible_and_the_shortfall_is_reported():
    keys = {"a": {"end_volume_hm3": 400, "outflow_min_m3s": 45}}
    result = study(plant=keys).run(lake(FLOWS))
    assert result.status == "infeasible"
    assert result.tables["findings"]["amount"].item() == approx(
        200 - 0.0036 * HOURS @ (np.array(FLOWS) - 45)
    )


def test_water_with_a_value_is_used_only_where_it_saves_more():
    result = solve(lake([0] * 4), months=1, demand_mw=80, thermal=STEPS, water_value_per_mwh=20)
    assert cases.column(result, "power_mw") == approx([50], abs=0.01)
    assert result.objective == approx(744 * (30 * 10 + 50 * 20), rel=1e-4)


def test_hydro_never_exceeds_demand_and_a_deficit_is_reported_separately():
    thermal = STEPS | {"merit_order": [[30, 10]]}
    demand = [20, 200, *[50] * 10]
    result = solve(lake([300, 90, 0, 0]), months=2, demand_mw=demand, thermal=thermal, **DP)
    supply = result.tables["monthly_supply"]
    rows = supply["hydro_mw", "thermal_mw", "deficit_mw", "marginal_cost"].to_numpy()
    assert rows == approx(np.array([[20, 0, 0, 0], [100, 30, 70, 1000]]), abs=1e-6)


def test_losses_that_an_empty_reservoir_cannot_supply_are_slack_under_uncertainty():
    data = lake([30.0] * 12 + [-100.0] * 12, 2000)
    result = solve(data, months=1, train_years=[2000, 2000], test_years=[2001, 2001], **DP)
    finding = result.tables["findings"].row(0, named=True)
    assert finding["rule"] == "losses beyond the water there is, inflows of 2001"
    assert finding["amount"] == approx(100 * 0.0036 * 744 - 200)


def test_plants_left_out_pass_their_water_on():
    result = solve(three_plants(), plants=["top", "low"], methods="dp", dp={"points": 5})
    assert cases.column(result, "inflow_m3s", "low") == approx([35, 7, 6, 24])
    released = [cases.column(result, flow, "top") for flow in ("turbined_m3s", "spilled_m3s")]
    assert cases.column(result, "arriving_m3s", "low") == approx(np.sum(released, axis=0))


def test_a_study_may_start_within_a_month_on_another_year_of_the_record():
    keys = {"start": "2032-02-29", "months": 2, "inflow_year": 2030, "inflow_pct": 50}
    rows = solve(lake(FLOWS), **keys, **DP).tables["hydro_schedule"]
    assert rows["hours", "inflow_m3s"].rows() == [(24, 10), (744, 15)]


def test_the_run_fails_if_time_runs_out_before_any_policy():
    result = study(solver={"time_limit": 1e-9}).run(lake(FLOWS))
    assert (result.status, "time limit" in result.message) == ("failed", True)


def test_a_coarse_grid_that_ndp_beats_is_not_called_optimal():
    result = solve(lake(FLOWS), dp={"points": 3})
    assert (result.status, "too coarse" in result.message) == ("feasible", True)


@pytest.fixture(scope="module")
def plan():
    keys = {"methods": "dp", "dp": {"points": 5}, "demand_mw": 180}
    return set_up(study(**keys), three_plants()), solve(three_plants(), **keys)


@pytest.mark.parametrize(
    ("plant", "changes", "rule"),
    [
        ("top", {"volume_hm3": 1}, "water balance"),
        ("top", {"power_mw": 1}, "power that the water gives"),
        ("top", {"volume_hm3": 500}, "reservoir's brim"),
        ("mid", {"turbined_m3s": 50, "spilled_m3s": -50}, "units' greatest flow"),
        ("mid", {"turbined_m3s": -200}, "minimum outflow"),
        ("low", {"spilled_m3s": -1}, "spill below zero"),
        ("low", {"turbined_m3s": 400}, "hydro beyond demand"),
    ],
)
def test_the_audit_finds_a_changed_trajectory(plan, plant, changes, rule):
    setup, result = plan
    there = (pl.col("plant") == plant) & (pl.col("start").dt.month() == 2)
    rows = result.tables["hydro_schedule"].with_columns(
        pl.col(column) + there * change for column, change in changes.items()
    )
    audit = audit_trajectories(setup, rows)
    assert rule in audit.findings.filter(kind="violation", plant=plant)["rule"]
    if "power_mw" in changes:
        assert audit.power_error_pct == approx(
            100 * 672 / rows["exact_power_mw"].dot(rows["hours"])
        )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"months": 5}, "inflow of plant a is missing from 2030-05-01"),
        ({"inflow_year": 1950}, "inflow of plant a is missing from 1950-01-01"),
        ({"plants": ["b"]}, "no plant 'b'"),
        ({"plant": {"a": {"end_volume_hm3": 401}}}, "more than the 400 hm³"),
        ({"dp": {"points": 30_000}}, "30,000 states"),
        ({"demand_mw": [1, 2]}, "one number, or twelve"),
        ({"train_years": [2000, 2010]}, "together"),
        ({"train_years": [2000, 2010], "test_years": [2010, 2012]}, "share inflows"),
        ({"train_years": [2000, 2010], "test_years": [2011, 2012], "months": 13}, "share inflows"),
        ({"thermal": STEPS | {"deficit_cost": 20}}, "at least the cost of the most expensive"),
        ({"thermal": STEPS | {"merit_order": [[30]]}}, "MW, cost of one MWh"),
    ],
)
def test_bad_input_is_named(keys, message):
    with pytest.raises((InputError, ValidationError), match=message):
        study(**keys).run(lake(FLOWS))


@pytest.mark.parametrize("scaling_steps", [stage_problem.SCALING_STEPS, 0])
def test_surplus_hydro_is_cut_to_the_demand_and_no_further(monkeypatch, scaling_steps):
    monkeypatch.setattr(stage_problem, "SCALING_STEPS", scaling_steps)
    result = solve(three_plants(), demand_mw=90, methods=["dp"], dp={"points": 5})
    # The river can give 90 MW in every month, so no thermal unit needs to run.
    assert result.tables["monthly_supply"]["hydro_mw"].to_list() == approx([90] * 4)
    assert result.objective == approx(0, abs=1e-3)


def test_the_defaults_are_noted_and_no_bound_is_claimed():
    result = solve(lake(FLOWS), methods=["dp"])
    notes = " ".join(result.tables["run_notes"]["note"])
    assert "The demand is the plants' capacity, 100.0 MW" in notes
    assert "DP has 401 volumes" in notes
    assert (result.bound, result.proved_bound, result.proved_gap) == (None, None, None)
    assert result.bound_note.startswith("No bound is proved")
    stated = solve(lake(FLOWS), methods=["dp"], demand_mw=100, dp={"points": 5})
    assert stated.tables["run_notes"].is_empty()


def test_ndp_notes_the_passes_and_the_searches_that_it_did_not_finish(monkeypatch):
    simulate = ndp.simulate

    def then_run_out_of_time(*arguments):
        monkeypatch.setattr(ndp, "perf_counter", lambda: np.inf)
        return simulate(*arguments)

    monkeypatch.setattr(ndp, "simulate", then_run_out_of_time)
    monkeypatch.setattr(ndp, "MAX_MOVES", 2)
    notes = " ".join(solve(lake(FLOWS), methods=["ndp"]).tables["run_notes"]["note"])
    assert "NDP ran out of time after 1 of 2 passes." in notes
    assert "all its moves in these months of the study: 1, 2, 3, 4." in notes
