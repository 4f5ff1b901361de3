import pytest
from pytest import approx

from tailrace.errors import InputError
from tests.cases import HM3, at, inputs, plant, self_schedule, units


def run(data, **keys):
    return self_schedule(data, **keys).run(data)


def test_each_side_of_a_conflict_is_named_with_its_hours_and_amount():
    data = inputs([plant("a", 10, outflow_min_m3s=30)], units("a"), [1])
    result = run(data, plant={"a": {"end_volume_hm3": 50}})
    assert result.status == "infeasible"
    remedies = result.tables["findings"]
    assert dict(remedies["rule", "amount"].rows()) == {
        "minimum outflow": approx(20),
        "end volume": approx(20 * HM3),
    }
    assert remedies["remedy"].n_unique() == 2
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
    }


def test_maintenance_that_blocks_a_minimum_flow_shows_in_its_own_hours():
    outage = {"plant": "a", "unit": "u1", "start": at(2), "hours": 1}
    forced = plant("a", 50, outflow_min_m3s=20, spill_max_m3s=5)
    findings = run(inputs([forced], units("a"), [1] * 4, maintenance=[outage])).tables["findings"]
    assert set(findings["start", "hours"].rows()) == {(at(2), 1)}
    assert findings["amount"].to_list() == approx([15, 15])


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
