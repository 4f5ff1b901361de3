"""Limits on the level at a synthetic river gauge, with answers that are found by hand."""

import numpy as np
import pytest
from pytest import approx

from tailrace.models.audit.cascade import audit
from tailrace.models.audit.final.self_schedule import audit_self_schedule
from tailrace.models.audit.inputs.cascade import hydro_of, short_term_river
from tailrace.models.audit.inputs.series import keys_of
from tailrace.models.components import water
from tests.cases import START, at, column, inputs, plant, self_schedule, solve, units
from tests.models.components.test_sum_limits import VALUE, found, notes, solve_on_deck, unequal
from tests.models.studies.robust.test_study import small
from tests.models.studies.robust.test_study import study as robust_study

# The level is 0.04·Q − 0.0001·Q², so it is 1 m at 200 − √30000 m³/s.
CURVED = {"a1": 0.04, "a2": -1e-4}
STRAIGHT = {"a1": 0.01}


def flow_at(level_m):
    return 200 - np.sqrt(40000 - 1e4 * level_m)


def gauged(prices, rating, routing=(("a", 0, 1),), before=0.0, levels=(), **limit):
    limit = {"start": START, "hours": 99.0, "window_hours": 1.0, "change_max_m": 1.0} | limit
    return inputs(
        [plant("a", initial_outflow_m3s=before), plant("b", initial_outflow_m3s=30.0)],
        units("a") + units("b"),
        prices,
        gauges=[{"gauge": "G", "a0": 0.0} | rating],
        gauge_routing=[
            {"gauge": "G", "plant": name, "delay_hours": hours, "share": share}
            for name, hours, share in routing
        ],
        gauge_limits=[{"gauge": "G"} | limit],
        gauge_levels=[
            {"gauge": "G", "start": at(end - 1), "hours": 1.0, "level_m": level}
            for end, level in levels
        ],
    )


def flows(data, **keys):
    result = solve(data, plants=["a"], solver={"gap": 1e-4}, **VALUE, **keys)
    return result, column(result, "turbined_m3s")


@pytest.mark.parametrize("soft", [False, True])
def test_the_level_rises_at_its_limit_on_the_exact_curve(soft):
    result, turbined = flows(gauged([50] * 3, CURVED, soft=soft))
    assert turbined == approx([flow_at(1), flow_at(2), 100], abs=1e-3)
    assert not found(result)
    assert result.objective - 1e-6 <= result.proved_bound <= 1.001 * result.objective


def test_the_proved_bound_allows_for_the_margin_of_a_large_model(monkeypatch):
    monkeypatch.setattr(water, "LARGE_PLANT_PERIODS", 0)
    data = gauged([50] * 2, CURVED)
    result = self_schedule(data, plants=["a"], solver={"gap": 0.01}, **VALUE).run(data)
    optimum = 30 * (flow_at(1) + flow_at(2))
    assert 0.99 * optimum < result.objective < optimum - 1e-3 < result.proved_bound


def test_routing_spreads_a_release_over_the_next_hours():
    # Half arrives in each of two hours, so the flow changes by (q[t] − q[t−2]) / 2.
    data = gauged([50] * 4, STRAIGHT, [("a", 0, 0), ("a", 2, 1)], 10.0, change_max_m=0.2)
    result, turbined = flows(data)
    assert turbined == approx([50, 50, 90, 90])
    assert result.tables["gauge_schedule"]["level_m"].to_list() == approx([0.3, 0.5, 0.7, 0.9])
    assert "takes up to 2 h to reach gauge G" in notes(result)


def test_a_longer_window_starts_from_the_recorded_levels():
    levels = [(-1, 0.1), (0, 0.4)]
    data = gauged([50] * 3, STRAIGHT, before=40.0, levels=levels, window_hours=2, change_max_m=0.2)
    assert flows(data)[1] == approx([30, 60, 50])


def test_a_plant_that_is_left_out_adds_its_known_release():
    result, turbined = flows(gauged([50], CURVED, [("a", 0, 1), ("b", 3, 1)]))
    assert turbined == approx([flow_at(1.11 + 1) - 30], abs=1e-3)
    assert "plant b is left out and keeps its last known release, 30" in notes(result)


def test_a_change_that_is_already_on_its_way_is_slack_or_a_conflict():
    case = {"routing": [("a", 1, 1)], "before": 100.0, "levels": [(0, 1.5)]}
    result, _ = flows(gauged([50], CURVED, soft=True, **case))
    assert found(result) == [("slack", "a", "maximum rise in 1 h at gauge G", 1, approx(0.5))]
    assert "read 1.50 m at the start, but the earlier releases give 3.00 m" in notes(result)
    data = gauged([50], CURVED, **case)
    result = self_schedule(data, **VALUE).run(data)
    assert result.status == "infeasible"
    assert "maximum rise in 1 h at gauge G of plant a by up to 0.5 m" in result.message


def test_unknown_earlier_flows_and_levels_are_told():
    result, turbined = flows(gauged([50], CURVED, [("a", 0.5, 1)], None, soft=True))
    assert turbined == approx([100])
    assert "limits at gauge G are not applied" in notes(result)
    result, turbined = flows(gauged([50, 50], CURVED, before=None))
    assert turbined == approx([100, 100])
    assert "only after 2030-01-01 01:00" in notes(result)


def test_the_audit_finds_a_fall_from_the_tables():
    data = gauged([50, 5], CURVED, before=100.0)
    study = self_schedule(data, plants=["a"], **VALUE)
    free, keys = flows(data, operating_limits=False)[0].tables, keys_of(study)
    cascade = hydro_of(keys, short_term_river(keys, data.tables, study.build_horizon(data))).cascade
    checked = audit(cascade, free["hydro_schedule"], free["unit_schedule"])
    rule = "maximum fall in 1 h at gauge G"
    assert checked.findings["kind", "rule", "amount"].rows() == [("violation", rule, approx(2))]


def test_a_long_period_may_change_the_level_by_the_limit_for_each_of_its_hours():
    # At 1 h, half of the first flow has arrived. At 4 h, all of the second has.
    data = gauged([50] * 4, STRAIGHT, [("a", 0, 0), ("a", 2, 1)], change_max_m=0.2)
    result = solve_on_deck(unequal(data, [1, 3]), plants=["a"])
    assert column(result, "turbined_m3s") == approx([40, 80])


def test_the_audit_finds_a_wrong_level_in_the_stored_rows():
    data = gauged([50], STRAIGHT)
    result, _ = flows(data)
    wrong = result.tables["gauge_schedule"].with_columns(level_m=0.9)
    study = self_schedule(data, plants=["a"], **VALUE)
    checked = audit_self_schedule(study, data, result.with_tables({"gauge_schedule": wrong}))
    assert checked.tables["findings"]["rule"].to_list() == ["level_m in gauge_schedule"]


def test_a_robust_study_keeps_the_gauge_under_both_winds():
    tables = gauged([], CURVED, change_max_m=0.5).tables
    rows = {name: tables[name].to_dicts() for name in ("gauges", "gauge_routing", "gauge_limits")}
    data = small(plants=[plant("a", initial_outflow_m3s=0.0)], machines=units("a"), **rows)
    result = robust_study(data, water_value_per_mwh=1).run(data)
    assert result.violations == 0
    for own in result.tables["gauge_schedule"].partition_by("scenario"):
        assert own["level_m"].to_list() == approx([0.5, 1, 1.5], abs=1e-3)
