"""A synthetic grid under two zones, solved by hand.

Buses 1, 2 and 3 form a triangle of equal reactances. Zone A has bus 1, with the cheap unit. Zone B
has bus 2, with the expensive unit, and bus 3, with the load. Of a MW from bus 1 to bus 3, two
thirds take the branch 1-3. Of a MW from bus 2, one third does.
"""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from pytest import approx

from tailrace.errors import StudyError
from tailrace.flows.report.congestion import exceeded_limits, separating_limits
from tailrace.flows.report.run_data import RunData
from tailrace.models.audit.final.commitment import audit_commitment
from tests.cases import at, commit, commitment, plant, power_system, thermal, units

ALWAYS = {"start": at(0), "hours": 100.0}
CASE = {"base_case": "c"}
UNITS = [thermal("cheap", 10, 500, bus="A"), thermal("dear", 40, 500, bus="B")]


def branch(start, end, rating=None):
    ends = {"from_bus": str(start), "to_bus": str(end)}
    return CASE | ends | {"branch": f"{start}-{end}", "reactance_pu": 0.1, "rating_mw": rating}


def bus(number, zone, load=0.0):
    return CASE | {"bus": str(number), "zone": zone, "area": "x", "load_mw": load}


def connection(kind, member, number, **columns):
    return ALWAYS | {"kind": kind, "member": member, "bus": number and str(number)} | columns


def triangle(rating=80.0, hours=1, thermal_units=UNITS, **more):
    """The grid holds for `hours`. A zonal hour follows, with 100 MW in B and a 30 MW exchange."""
    rows = {
        "buses": [{"bus": "A"}, {"bus": "B"}],
        "lines": [{"line": "A-B", "from_bus": "A", "to_bus": "B", "forward_mw": 30.0}],
        "grid_intervals": [CASE | {"start": at(0), "hours": float(hours), "topology": "t"}],
        "grid_buses": [bus(1, "A"), bus(2, "B"), bus(3, "B", 150)],
        "grid_branches": [branch(1, 2), branch(2, 3), branch(1, 3, rating)],
        "grid_connections": [connection("thermal", "cheap", 1), connection("thermal", "dear", 2)],
    }
    rows |= {name: [*rows.get(name, []), *added] for name, added in more.items()}
    return power_system({"B": [100] * (hours + 1)}, thermal_units, **rows)


def power(result, unit):
    return result.tables["thermal_schedule"].filter(unit=unit)["power_mw"].to_list()


def zone_prices(result, zone="B"):
    return result.tables["bus_schedule"].filter(bus=zone)["price"].to_list()


def bus_prices(result):
    rows = result.tables["price_nodes"].join(result.tables["node_prices"], "node")
    return dict(rows.filter(start=at(0))["bus", "price"].rows())


def report(section, result):
    row = {"timezone": "UTC", "currency": "BRL", "kind": "commitment", "status": "optimal"}
    run = RunData(result.tables | {"runs": pl.DataFrame([row])})
    return list(section(run))[1].rows


def test_a_rating_binds_and_the_later_period_stays_zonal():
    result = commit(triangle(), grid="full")
    # 2/3 · 90 + 1/3 · 60 = 80. A MW more at bus 3 takes 2 MW from bus 2, and 1 MW less from bus 1.
    assert power(result, "cheap") == approx([90, 30])
    assert bus_prices(result) == approx({"1": 10, "2": 40, "3": 70})
    assert zone_prices(result) == approx([70, 40])
    zone = result.tables["bus_schedule"].filter(bus="B")
    assert zone["demand_mw", "import_mw"].rows() == [approx((150, 90)), approx((100, 30))]
    assert result.tables["line_flows"]["start", "flow_mw"].rows() == [(at(1), approx(30))]
    flows = result.tables["grid_flows"]["limit_id", "flow_mw", "excess_mw"].rows()
    assert flows == [("1-3", approx(80), approx(0))]


def test_the_grid_is_not_used_by_default_and_the_run_says_so():
    result = commit(triangle())
    assert power(result, "cheap") == approx([30, 30])
    assert result.tables["run_notes"]["note"].str.contains("grid is not used").any()


def test_a_zone_has_the_mean_price_by_load_and_the_report_names_the_limit():
    data = triangle(
        grid_buses=[bus(4, "A", 10), bus(5, "B", 30)], grid_branches=[branch(1, 4), branch(2, 5)]
    )
    result = commit(data, grid="full")
    assert zone_prices(result)[0] == approx((150 * 70 + 30 * 40) / 180)
    assert zone_prices(result, "A")[0] == approx(10)
    ((limit, _, _, hours, in_a, in_b),) = report(separating_limits, result)
    assert (limit, hours) == ("1-3", "1.0")
    assert float(in_b) - float(in_a.replace("−", "-")) == approx(55, abs=0.011)


def test_a_topology_and_a_load_factor_hold_in_their_own_interval():
    second = {"start": at(1), "hours": 1.0}
    data = triangle(
        grid_intervals=[CASE | second | {"topology": "open"}],
        grid_branch_changes=[branch(1, 2) | {"topology": "open", "in_service": False}],
        grid_load_factors=[second | {"area": "x", "factor": 2.0}],
    )
    result = commit(data, grid="full")
    assert (power(result, "cheap"), power(result, "dear")) == (approx([90, 80]), approx([60, 220]))


@pytest.mark.parametrize(
    ("terms", "upper", "cheap"),
    [
        ([("branch", "1-2", 1), ("branch", "1-3", 1), ("branch", "absent", 1)], 50, 50),
        ([("bus", "2", -1), ("bus", "3", -1)], 20, 20),
        ([("thermal", "cheap", 2)], 70, 35),
    ],
)
def test_a_limit_on_a_sum_binds(terms, upper, cheap):
    rows = [{"limit_id": "s", "kind": k, "member": m, "factor": f} for k, m, f in terms]
    limit = ALWAYS | {"limit_id": "s", "upper_mw": upper}
    result = commit(triangle(grid_limits=[limit], grid_limit_terms=rows), grid="full")
    assert power(result, "cheap")[0] == approx(cheap)
    assert zone_prices(result)[0] == approx(40)


def test_a_ramp_on_a_sum_binds_from_its_initial_value():
    ramp = ALWAYS | {"limit_id": "s", "up_mw_per_h": 25.0, "initial_mw": 10.0}
    term = {"limit_id": "s", "kind": "bus", "member": "1"}
    result = commit(triangle(hours=2, grid_ramps=[ramp], grid_limit_terms=[term]), grid="full")
    assert power(result, "cheap") == approx([35, 60, 30])
    assert zone_prices(result) == approx([40, 40, 40])


def test_an_overload_that_nothing_can_meet_leaves_the_gap_and_the_prices_alone():
    # Bus 4 has only load. Bus 5 also has a unit, which can relieve its branch by 5 MW.
    data = triangle(
        None,
        thermal_units=[*UNITS, thermal("local", 90, 5, bus="B")],
        grid_buses=[bus(4, "B", 30), bus(5, "B", 30)],
        grid_branches=[branch(3, 4, 20.0), branch(3, 5, 20.0)],
        grid_connections=[connection("thermal", "local", 5)],
    )
    result = commit(data, grid="full")
    assert power(result, "local")[0] == approx(5)
    assert set(bus_prices(result).values()) == {10}
    assert result.proved_bound == approx(result.objective)
    slack = result.tables["findings"]["kind", "plant", "amount"].rows()
    assert slack == [("slack", "3-4", approx(10)), ("slack", "3-5", approx(5))]
    assert [row[0] for row in report(exceeded_limits, result)] == ["3-4", "3-5"]


def test_each_island_has_its_own_balance_and_a_dead_one_is_left_out():
    data = triangle(
        None,
        thermal_units=[*UNITS, thermal("remote", 70, bus="B")],
        grid_buses=[bus(4, "B"), bus(5, "B"), bus(6, "B", 7)],
        grid_branches=[branch(4, 5)],
        grid_loads=[ALWAYS | {"bus": "5", "load_mw": 25.0}],
        grid_connections=[connection("thermal", "remote", 4)],
    )
    result = commit(data, grid="full")
    assert (power(result, "remote")[0], power(result, "cheap")[0]) == approx((25, 150))
    assert bus_prices(result) == approx({"1": 10, "2": 10, "3": 10, "4": 70, "5": 70})
    assert result.tables["run_notes"]["note"].str.contains("7.0 MW of the grid's load").any()


def test_an_island_that_cannot_be_served_is_named():
    data = triangle(
        thermal_units=[*UNITS, thermal("remote", 70, 20, bus="B")],
        grid_buses=[bus(4, "B", 25)],
        grid_connections=[connection("thermal", "remote", 4)],
    )
    result = commitment(data, grid="full").run(data)
    assert result.status == "infeasible"
    assert ("island 2", "demand") in result.tables["findings"]["plant", "rule"].rows()


def test_a_plant_on_two_buses_and_a_renewable_spread_by_load():
    shared = [
        connection("hydro", "p", n, unit=u["unit"])
        for n, u in zip((1, 2), units("p", 2), strict=True)
    ]
    data = triangle(
        50.0,
        plants=[plant("p", bus="A")],
        machines=units("p", 2),
        renewables=[ALWAYS | {"unit": "wind", "bus": "B", "available_mw": 30.0}],
        grid_connections=shared,
    )
    result = commit(data, grid="full", water_value_per_mwh=20)
    # The wind leaves 120 MW at bus 3. Half of the plant's MW takes 1-3: 60/2 + 60/3 = 50.
    assert result.tables["hydro_schedule"]["power_mw"][0] == approx(60, abs=0.01)
    assert power(result, "dear")[0] == approx(60, abs=0.01)
    assert result.proved_bound == approx(result.objective, rel=1e-3)
    assert result.proved_bound <= result.objective + 1e-3


def test_a_renewable_is_curtailed_only_behind_the_limit_and_the_audit_checks_where():
    data = triangle(
        None,
        renewables=[ALWAYS | {"unit": "wind", "bus": "B", "available_mw": 100.0}],
        grid_buses=[bus(4, "B")],
        grid_branches=[branch(4, 3, 20.0)],
        grid_connections=[connection("renewable", "wind", n, share=0.5) for n in (2, 4)],
    )
    result = commit(data, grid="full")
    rows = result.tables["grid_curtailment"]
    assert rows["bus", "curtailed_mw"].rows() == [("4", approx(30))]
    assert power(result, "cheap")[0] == approx(80)
    assert bus_prices(result) == approx({"1": 10, "2": 10, "3": 10, "4": 0}, abs=2e-3)
    moved = result.with_tables({"grid_curtailment": rows.with_columns(bus=pl.lit("1"))})
    findings = audit_commitment(commitment(data, grid="full"), data, moved).tables["findings"]
    assert {"wind", "4-3"} <= set(findings.filter(kind="violation")["plant"])


def test_a_renewable_may_leave_buses_that_are_guessed():
    def case(guessed):
        return triangle(
            None,
            renewables=[ALWAYS | {"unit": "wind", "bus": "B", "available_mw": 100.0}],
            grid_buses=[bus(4, "B")],
            grid_branches=[branch(4, 3, 70.0)],
            grid_connections=[connection("renewable", "wind", 4, guessed=guessed)],
        )

    result, known = commit(case(True), grid="full"), case(False)
    assert result.tables["renewable_schedule"]["power_mw"][0] == approx(100)
    assert audit_commitment(commitment(known, grid="full"), known, result).status == "failed"


def test_the_audit_finds_an_overload_that_the_run_does_not_report():
    result, tighter = commit(triangle(), grid="full"), triangle(75.0)
    audited = audit_commitment(commitment(tighter, grid="full"), tighter, result)
    found = audited.tables["findings"].filter(kind="violation", plant="1-3")
    assert (audited.status, found["amount"].to_list()) == ("failed", [approx(5)])


def test_the_audit_finds_an_island_out_of_balance():
    data = triangle()
    result = commit(data, grid="full")
    less = result.tables["thermal_schedule"].with_columns(pl.col("power_mw") - 1)
    changed = replace(result, tables=result.tables | {"thermal_schedule": less})
    findings = audit_commitment(commitment(data, grid="full"), data, changed).tables["findings"]
    assert findings.filter(plant="island 1", rule="demand")["amount"].to_list() == [approx(2)]


def test_a_grid_that_is_absent_or_changes_within_a_period_is_refused():
    data = power_system([10], [thermal("t", 1)])
    with pytest.raises(StudyError, match="has no grid"):
        commitment(data, grid="full").run(data)
    data = triangle(grid_intervals=[CASE | {"start": at(1), "hours": 0.5, "topology": "t"}])
    with pytest.raises(StudyError, match="changes within the period"):
        commitment(data, grid="full").run(data)


@pytest.mark.parametrize("seed", range(3))
def test_shift_factors_agree_with_angles_on_random_lines(seed):
    random, count = np.random.default_rng(seed), 12
    pairs = [(n, (n + step) % count) for step in (1, 5) for n in range(count)]
    lines = [
        {"line": f"{a}-{b}", "from_bus": str(a), "to_bus": str(b)}
        | {"reactance_pu": random.uniform(0.05, 0.3), "shift_deg": 1.0 * (a == 3)}
        | {"forward_mw": random.uniform(15, 50), "backward_mw": random.uniform(15, 50)}
        for a, b in pairs
    ]
    lines[0]["reactance_pu"] = None
    machines = [
        thermal(f"t{n}", random.uniform(10, 90), 200, bus=str(n), power_min_mw=30, start_cost=400)
        for n in range(0, count, 2)
    ]
    demand = {str(n): random.uniform(10, 45, 2) for n in range(count)}
    data = power_system(demand, machines, lines=lines)
    angles, factors = (commit(data, deficit_cost=500, **keys) for keys in ({}, {"grid": "full"}))
    assert angles.tables["line_flows"]["at_limit"].any()
    assert factors.objective == approx(angles.objective)
    for table, column in (("bus_schedule", "price"), ("line_flows", "flow_mw")):
        expected = angles.tables[table][column].to_list()
        assert factors.tables[table][column].to_list() == approx(expected, abs=1e-4)
