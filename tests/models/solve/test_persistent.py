"""The time limit and the incumbent of a model that is solved again and again."""

import numpy as np
from pytest import approx
from scipy import sparse

from tailrace.models.solve import persistent
from tailrace.models.solve.matrix_form import MatrixForm
from tailrace.models.solve.persistent import PersistentModel


def market_split(rows=6, binaries=50):
    """Return a MILP that has solutions at once, and no proof for a very long time."""
    weights = np.random.default_rng(0).integers(0, 100, (rows, binaries)).astype(float)
    matrix, side = np.c_[weights, np.eye(rows), -np.eye(rows)], weights.sum(axis=1) // 2
    costs = np.r_[np.zeros(binaries), np.ones(2 * rows)]
    columns = costs, 0 * costs, np.where(costs, np.inf, 1)
    return MatrixForm.numbered(columns, sparse.csr_array(matrix), (side, side), np.arange(binaries))


def test_each_solve_of_a_milp_gets_only_its_own_time(monkeypatch):
    # HiGHS times each MILP from zero, so the time of earlier solves must not be added.
    monkeypatch.setattr(persistent, "perf_counter", lambda: 0.0)
    model = PersistentModel(market_split())
    model.configure({"mip_max_nodes": 1})
    for _ in range(3):
        assert model.run(100).found
        assert model.highs.getOptions().time_limit == 100


def test_each_solve_of_an_lp_gets_its_time_on_top_of_the_earlier_ones(monkeypatch):
    monkeypatch.setattr(persistent, "perf_counter", lambda: 0.0)
    model = PersistentModel(market_split().relaxed())
    model.run(100)
    earlier = model.highs.getRunTime()
    model.run(100)
    assert model.highs.getOptions().time_limit == 100 + earlier


def test_an_interrupted_milp_keeps_its_incumbent_and_its_bound():
    form = market_split()
    model = PersistentModel(form)
    for _ in range(2):
        solution = model.run(100, lambda best, bound: np.isfinite([best, bound]).all())
        assert model.highs.getModelStatus() == persistent.Status.kInterrupt
        assert (solution.status, solution.found) == ("stopped", True)
        values = solution.values[form.labels]
        assert form.matrix @ values == approx(form.row_lower)
        assert values[form.integers] == approx(np.rint(values[form.integers]), abs=1e-6)
        assert -1e-6 <= solution.bound <= solution.objective == approx(form.costs @ values)
