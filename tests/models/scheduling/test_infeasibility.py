import pytest
from pytest import approx

from tailrace.errors import InputError
from tailrace.models.scheduling.infeasibility import search
from tailrace.models.scheduling.infeasibility.elastic_model import ElasticModel
from tests.cases import HM3, at, inputs, plant, self_schedule, units
from tests.models.scheduling.conflicts import each_alone, remedies

UNIT = {"plant": "a", "unit": "u1"}


def run(data, extend=None, **keys):
    return self_schedule(data, **keys).run(data, extend)


def test_each_side_of_a_conflict_is_named_with_its_hours_and_amount():
    data = inputs([plant("a", 10, outflow_min_m3s=30)], units("a"), [1])
    result = run(data, plant={"a": {"end_volume_hm3": 50}})
    assert result.status == "infeasible"
    findings = result.tables["findings"]
    assert dict(findings["rule", "amount"].rows()) == {
        "minimum outflow": approx(20),
        "end volume": approx(20 * HM3),
    }
    assert findings["remedy"].n_unique() == 2
    assert (
        "minimum outflow of plant a by up to 20 m³/s from 2030-01-01 00:00 to 2030-01-01 01:00"
        in result.message
    )


def test_a_conflict_that_only_whole_units_cause_is_explained():
    # With no spill, the outflow is 0 or at least 50; 20 to 30 is asked.
    narrow = plant("a", 100, outflow_min_m3s=20, outflow_max_m3s=30, spill_max_m3s=0)
    result = run(inputs([narrow], units("a", flow_min_m3s=50), [1]))
    assert dict(result.tables["findings"]["rule", "amount"].rows()) == {
        "minimum outflow": approx(20),
        "maximum outflow": approx(20),
        "maximum spill": approx(20),
        "unit's least flow": approx(20),
    }


def test_maintenance_that_blocks_a_minimum_flow_shows_in_its_own_hours():
    outage = {"plant": "a", "unit": "u1", "start": at(2), "hours": 1}
    forced = plant("a", 50, outflow_min_m3s=20, spill_max_m3s=5)
    result = run(inputs([forced], units("a"), [1] * 4, maintenance=[outage]))
    assert remedies(result) == each_alone(
        ("a", "minimum outflow", 15, 2, 3),
        ("a", "maximum spill", 15, 2, 3),
        ("a", "maintenance", 1, 2, 3),
    )
    assert "the maintenance of unit u1 of plant a by up to 1 unit" in result.message


def test_a_unit_that_must_stay_on_has_no_water():
    # It must run for one more hour at 50 m³/s or more, and only 20 m³/s come in.
    empty = plant("a", 20, volume_min_hm3=50.0)
    rule = UNIT | {"min_up_hours": 3, "initial_hours": 2}
    data = inputs([empty], units("a", power_min_mw=50), [1], unit_limits=[rule])
    assert remedies(run(data, plant={"a": {"initial_units_on": 1}})) == each_alone(
        ("a", "minimum volume", 30 * HM3, 0, 1),
        ("a", "minimum up time", 1, 0, 1),
        ("a", "unit's least power", 30, 0, 1),
    )


def test_a_unit_that_must_stay_off_blocks_a_minimum_flow():
    forced = plant("a", 50, outflow_min_m3s=20, spill_max_m3s=0)
    rule = UNIT | {"min_down_hours": 3, "initial_hours": 2}
    assert remedies(run(inputs([forced], units("a"), [1, 1], unit_limits=[rule]))) == each_alone(
        ("a", "minimum outflow", 20, 0, 1),
        ("a", "maximum spill", 20, 0, 1),
        ("a", "minimum down time", 1, 0, 1),
    )


def test_the_limit_on_starts_is_named():
    forced = plant("a", 50, outflow_min_m3s=20, spill_max_m3s=0)
    assert remedies(run(inputs([forced], units("a", max_starts=0), [1, 1]))) == each_alone(
        ("a", "minimum outflow", 20, 0, 2),
        ("a", "maximum spill", 20, 0, 2),
        ("a", "limit on starts", 1, 0, 2),
    )


def test_a_forbidden_zone_is_named():
    narrow = plant("a", 100, outflow_min_m3s=52, outflow_max_m3s=55, spill_max_m3s=0)
    zone = UNIT | {"from_mw": 30, "to_mw": 60}
    assert remedies(run(inputs([narrow], units("a"), [1], forbidden_zones=[zone]))) == each_alone(
        ("a", "minimum outflow", 22, 0, 1),
        ("a", "maximum outflow", 5, 0, 1),
        ("a", "maximum spill", 22, 0, 1),
        ("a", "forbidden zone", 5, 0, 1),
    )


def test_a_limit_on_level_is_relaxed_in_metres():
    # The level is 100 m + 0.1 m/hm³ · 50 hm³, and the inflow adds 0.036 m in the hour.
    level = {"plant": "a", "quantity": "forebay_m", "start": at(0), "hours": 1, "lower": 106}
    data = inputs([plant("a", 100, forebay_a1=0.1)], units("a"), [1], limits=[level])
    assert remedies(run(data)) == each_alone(("a", "minimum level", 0.964, 0, 1))


def test_a_contract_that_is_too_large_says_what_the_plants_can_give():
    result = run(inputs([plant("a", outflow_max_m3s=60)], units("a"), [1, 1]), contracted_mwh=150)
    contract = ("contracted_mwh", "contracted energy", 30, 0, 2)
    assert (contract,) in remedies(result)
    assert set(result.tables["findings"]["rule"]) == {"contracted energy", "maximum outflow"}
    assert "The plants can give 120 MWh of the 150 MWh contracted." in result.message


@pytest.mark.parametrize("contracted_mwh", [200, 80.2])
def test_the_energy_that_a_falling_head_allows_is_exact(contracted_mwh):
    # Emptying 1 hm³ of a reservoir whose level is 20 m + 18 m/hm³ gives its potential energy,
    # 0.01 · (20 + 18 / 2) / 0.0036 = 80.556 MWh. The last 0.02 hm³, with 1.121 MWh, must stay.
    steep = plant("a", forebay_a0=20.0, forebay_a1=18.0, volume_max_hm3=1.0, volume_min_hm3=0.02)
    data = inputs([steep | {"initial_volume_hm3": 1.0}], units("a", flow_max_m3s=200), [1] * 4)
    findings = run(data, contracted_mwh=contracted_mwh).tables["findings"]
    assert findings.filter(remedy=1)["rule", "amount"].rows() == [
        ("contracted energy", approx(contracted_mwh - 79.4344, abs=0.01))
    ]


def test_a_constraint_that_the_user_adds_is_named():
    def cap(model):
        flow = model.variables["turbined_m3s"] + model.variables["spilled_m3s"]
        model.add_constraints(flow.sel(period=[1]) <= 5, name="fish")

    result = run(inputs([plant("a", 50, outflow_min_m3s=20)], units("a"), [1] * 3), cap)
    assert remedies(result) == each_alone(
        ("fish[a]", "added constraint", 15, 1, 2), ("a", "minimum outflow", 15, 1, 2)
    )
    assert "the added constraint fish[a] by up to 15 in its own units from" in result.message


def test_contradictory_bounds_on_a_variable_are_named():
    def contradict(model):
        model.add_variables(5, 3, name="x")

    assert remedies(run(inputs([plant("a")], units("a"), [1]), contradict)) == each_alone(
        ("x", "added lower bound", 2, 0, 1), ("x", "added upper bound", 2, 0, 1)
    )


def test_a_conflict_with_no_remedy_says_so():
    def whole_number(model):
        model.add_variables(0.2, 0.8, name="x", integer=True)

    result = run(inputs([plant("a")], units("a"), [1]), whole_number)
    assert remedies(result) == set()
    assert result.message == f"No schedule exists. {search.NO_REMEDY}"


@pytest.mark.parametrize(("solves", "effect"), [(0, "It found none"), (1, "There may be other")])
def test_a_search_that_runs_out_of_time_keeps_its_remedies_and_says_so(monkeypatch, solves, effect):
    solve, calls = ElasticModel.solve, []

    def until_time_is_up(self, *arguments, **keys):
        if len(calls) == solves:
            self.deadline = 0
        calls.append(arguments)
        return solve(self, *arguments, **keys)

    monkeypatch.setattr(ElasticModel, "solve", until_time_is_up)
    data = inputs([plant("a", 10, outflow_min_m3s=30)], units("a"), [1])
    result = run(data, plant={"a": {"end_volume_hm3": 50}})
    assert len(remedies(result)) == solves
    assert "50% of what is left of solver.time_limit" in result.message
    assert effect in result.message


def test_running_out_of_time_is_not_a_schedule_of_zeros():
    data = inputs([plant("a", 170)], units("a", 6, flow_min_m3s=60, start_cost=9), range(48))
    result = run(data, solver={"time_limit": 1e-9})
    assert (result.status, result.objective) == ("failed", None)


@pytest.mark.parametrize(
    ("keys", "tables", "message"),
    [
        ({"periods": 3}, {}, "price M/Z is missing from 2030-01-01 02:00 to 2030-01-01 03:00"),
        ({}, {"inflows": []}, r"inflow of plant a \(Água Clara\) is missing .* nothing is stored"),
        ({"plants": ["Agua Klara"]}, {}, r"Did you mean a \(Água Clara\)\?"),
        ({"plant": {"a": {"travel_hours": 2}}}, {}, "outflow before the start is unknown"),
        ({"plant": {"a": {"initial_volume_hm3": 101}}}, {}, "outside the reservoir"),
        ({"plant": {"a": {"initial_units_on": 2}}}, {}, "has 1 units"),
    ],
)
def test_what_is_missing_is_never_taken_for_zero(keys, tables, message):
    plants = [plant("a", downstream="b") | {"name": "Água Clara"}, plant("b")]
    with pytest.raises(InputError, match=message):
        run(inputs(plants, units("a"), [1, 1], **tables), **keys)
