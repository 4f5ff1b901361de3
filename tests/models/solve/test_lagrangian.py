"""Rounding block by block, and the bounds that prove it, against the whole MILP."""

import numpy as np
import pytest
from pytest import approx

from tailrace.models.scheduling import search
from tailrace.models.solve import lagrangian
from tailrace.models.solve.algebra import new_model
from tailrace.models.solve.bound_tightening import implied_integer_bounds
from tailrace.models.solve.matrix_form import MatrixForm
from tests.cases import commit, commitment, plant, power_system, thermal, units


def test_a_plant_with_less_water_than_a_unit_needs_runs_none():
    model = new_model()
    on = model.add_variables(0, 3, name="on", integer=True)
    flow, spill = (model.add_variables(0, name=name) for name in ("flow", "spill"))
    inflow = model.add_constraints(flow + spill == 95)
    model.add_constraints(flow >= 40 * on)
    model.add_objective(1 * spill)
    assert implied_integer_bounds(MatrixForm.of(model))[0].upper.tolist() == [2]
    inflow.update(rhs=39)
    assert implied_integer_bounds(MatrixForm.of(model))[0].upper.tolist() == [0]


def rivers(seed):
    """Narrow ranges of flow, a minimum outflow and a run-of-river plant: a weak LP."""
    random = np.random.default_rng(seed)
    no_storage = {"volume_min_hm3": 50.0, "volume_max_hm3": 50.0}
    plants = [
        plant("top", 10, downstream="run"),
        plant("run", random.uniform(5, 15), downstream="low", **no_storage),
        plant("low", 0),
        plant("other", 20),
    ]
    machines = [unit for row in plants for unit in units(row["plant"], 2, 40, flow_min_m3s=34)]
    fleet = [thermal("coal", 20, 80, power_min_mw=30, cost_per_h=200), thermal("gas", 45, 400)]
    return power_system(random.uniform(60, 260, 6), fleet, plants, machines)


@pytest.mark.parametrize("seed", range(3))
def test_blocks_bracket_the_optimum_and_raise_the_bound(seed, monkeypatch):
    data = rivers(seed)
    keys = {"water_value_per_mwh": 30, "plant": {"other": {"outflow_min_m3s": 12}}}
    optimum = commit(data, **keys).objective

    gains, bound = [], lagrangian.Blocks.bound

    def recorded(blocks, *arguments):
        value = bound(blocks, *arguments)
        gains.append(value - blocks.relaxed.objective)
        return value

    monkeypatch.setattr(search, "MIN_INTEGERS_FOR_BLOCKS", 0)
    monkeypatch.setattr(lagrangian.Blocks, "bound", recorded)
    rough = commitment(data, solver={"gap": 0.002}, **keys).run(data)
    assert (rough.status, rough.violations) == ("optimal", 0)
    assert max(gains) > 0
    assert rough.bound <= optimum * (1 + 1e-6)
    assert rough.objective == approx(optimum, rel=0.002)


@pytest.mark.parametrize("sense", ["min", "max"])
def test_the_bound_by_parts_is_the_optimum_only_at_the_right_price(sense):
    """Two units of 10 MW, at 2 and 5, serve 14 MW. That costs 40, and the price is 5."""
    model, sign = new_model(), 1 if sense == "min" else -1
    cheap, dear = (model.add_variables(0, name=name) for name in ("cheap", "dear"))
    for unit in (cheap, dear):
        model.add_constraints(unit <= 10)
    balance = model.add_constraints(cheap + dear == 14).labels.item()
    model.add_objective(sign * (2 * cheap + 5 * dear), sense=sense)
    for price, bound in ((5, 40), (3, 3 * 14 - 10), (6, 6 * 14 - 40 - 10)):
        duals = np.full(4, float(sign * price))
        parts = lagrangian.solve_by_parts(MatrixForm.of(model), [balance], duals, np.inf)
        assert parts.bound == approx(sign * bound)
        assert parts.duals[0] == approx(sign * (2 - price))


def test_a_dual_that_passes_the_penalty_on_a_slack_by_a_rounding_error_still_gives_a_bound():
    """A unit of 10 MW at 2 leaves 4 MW of slack, at 1,000."""
    model = new_model()
    unit, slack = model.add_variables(0, 10, name="unit"), model.add_variables(0, name="slack")
    balance = model.add_constraints(unit + slack == 14).labels.item()
    model.add_objective(2 * unit + 1000 * slack)
    parts = lagrangian.solve_by_parts(
        MatrixForm.of(model), [balance], np.full(2, 1000.0001), np.inf
    )
    assert parts.bound == approx(4020)
