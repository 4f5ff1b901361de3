"""Rounding by blocks, where a block has no solution on its own."""

import numpy as np

from tailrace.models.solve.algebra import new_model
from tailrace.models.solve.block_rounding import BlockRounding
from tailrace.models.solve.lagrangian import Blocks, CouplingRows
from tailrace.models.solve.matrix_form import MatrixForm
from tailrace.models.solve.solution import Bounds, Solution
from tailrace.models.solve.solver import Solver


def rounded_count(min_release, max_slack):
    """Round a river of three plants, whose last must pass 4 to 6 m³/s, or else take slack.

    The LP runs 0.4 of the first plant's unit. That plant's block alone would stop the unit.
    """
    model = new_model()
    on = model.add_variables(0, 1, name="on", integer=True)
    top, middle, last = (model.add_variables(0, name=name) for name in ("top", "middle", "last"))
    slack = model.add_variables(0, max_slack, name="slack")
    model.add_constraints(top <= 10 * on)
    model.add_constraints(top >= min_release * on)
    model.add_constraints(last >= 4)
    model.add_constraints(last - slack <= 6)
    balances = [model.add_constraints(a - b == 0) for a, b in ((top, middle), (middle, last))]
    model.add_objective(10 * on + 100 * slack)

    whole, solver = MatrixForm.of(model), Solver()
    form = whole.within([Bounds(slack.labels, upper=0)])
    members = np.array([[flow.labels.item()] for flow in (top, middle, last)])
    rows = np.array([[-1], *([row.labels.item()] for row in balances)])
    coupling = CouplingRows(np.empty(0, int), members, rows)
    blocks = Blocks(form, solver.solve(form.relaxed()), coupling)
    rounding = BlockRounding(blocks, form, 1.0, solver, 0 * form.costs, whole)
    found = rounding.round(1e-6, Solution("stopped"))
    return found and round(float(found[on]))


def test_a_block_that_is_left_too_little_water_is_solved_with_those_upstream():
    assert rounded_count(min_release=5, max_slack=0) == 1


def test_a_block_takes_slack_that_only_whole_units_need():
    assert rounded_count(min_release=8, max_slack=np.inf) == 1


def test_a_river_with_no_solution_is_not_rounded():
    assert rounded_count(min_release=8, max_slack=0) is None
