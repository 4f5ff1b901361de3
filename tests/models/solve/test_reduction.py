from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from tailrace.models.solve import solver
from tailrace.models.solve.matrix_form import MatrixForm
from tailrace.models.solve.reduction import Reduction
from tailrace.models.solve.solution import Bounds
from tailrace.models.solve.solver import Solver


@pytest.fixture(autouse=True)
def every_lp_is_large(monkeypatch):
    monkeypatch.setattr(solver, "MIN_LARGE_ROWS", 1)


def random_lp(seed, maximise=False):
    """A feasible LP of small integers, so that many rows are singletons, forcing or redundant."""
    rng = np.random.default_rng(seed)
    matrix = rng.integers(-2, 3, (45, 30)) * (rng.random((45, 30)) < 0.1)
    lower = rng.integers(-2, 1, 30).astype(float)
    upper = lower + rng.choice([0, 2, 3, 4], 30)
    point = np.where(rng.random(30) < 0.5, lower, (lower + upper) / 2)
    below, above = rng.choice([0, 1, 2, np.inf], (2, 45), p=[0.2, 0.2, 0.2, 0.4])
    columns = rng.normal(size=30), lower, upper
    sides = matrix @ point - below, matrix @ point + above
    form = MatrixForm.numbered(
        columns, sparse.csr_array(matrix, dtype=float), sides, np.empty(0, int)
    )
    return replace(form, maximise=maximise)


def optimum(form):
    sign, rows = -1 if form.maximise else 1, sparse.vstack([form.matrix, -form.matrix]).tocsr()
    sides = np.r_[form.row_upper, -form.row_lower]
    finite, bounds = np.isfinite(sides), np.c_[form.lower, form.upper]
    return sign * linprog(sign * form.costs, rows[finite], sides[finite], bounds=bounds).fun


def dual_objective(form, duals):
    """Weak duality: this equals the optimum only if the duals are optimal for the whole LP."""
    sign = -1 if form.maximise else 1
    duals = np.where(abs(duals) > 1e-9, duals, 0)
    reduced = form.costs - duals @ form.matrix
    sides = np.where(sign * duals > 0, form.row_lower, form.row_upper)
    at = np.where(sign * reduced > 0, form.lower, form.upper)
    return duals[duals != 0] @ sides[duals != 0] + reduced @ at


@pytest.mark.parametrize("seed", range(40))
def test_a_reduced_lp_has_the_whole_lps_optimum_and_duals(seed):
    form = random_lp(seed, maximise=seed % 2)
    assert len(Reduction.of(form).rows) < 30
    found = Solver().solve(form)
    rows = form.matrix @ found.values[:30]
    assert (rows >= form.row_lower - 1e-6).all()
    assert (rows <= form.row_upper + 1e-6).all()
    assert found.objective == pytest.approx(optimum(form))
    assert dual_objective(form, found.duals[:45]) == pytest.approx(found.objective)


@pytest.mark.parametrize("seed", range(10))
def test_a_basis_serves_an_lp_with_more_or_fewer_free_columns(seed):
    form = random_lp(seed)
    free = Solver().solve(form)
    other = replace(form, costs=form.costs[::-1].copy())
    assert Reduction.of(other.within([free.fix(np.arange(10))]), free).basis_from(free)
    held = Solver().solve(other, [free.fix(np.arange(10))], warm=free)
    assert held.objective == pytest.approx(optimum(other.within([free.fix(np.arange(10))])))
    assert Solver().solve(other, warm=held).objective == pytest.approx(optimum(other))


@pytest.mark.parametrize("bounds", [Bounds([0], upper=0.5), Bounds([0, 1], upper=0)])
def test_an_infeasible_lp_stays_infeasible(bounds):
    matrix = sparse.csr_array([[1.0, 0], [1, 1]])
    columns, sides = (np.ones(2), np.zeros(2), np.full(2, 5.0)), (np.ones(2), np.full(2, np.inf))
    form = MatrixForm.numbered(columns, matrix, sides, np.empty(0, int))
    assert Solver().solve(form, [bounds]).status == "infeasible"
    assert Solver().solve(form, tentative_bounds=[bounds]).objective == 1


@pytest.mark.parametrize("seed", range(4))
def test_costs_that_are_scaled_down_give_the_optimum_and_duals_in_their_own_units(seed):
    form = random_lp(seed, maximise=seed % 2)
    penalised = replace(form, costs=1e9 * form.costs)
    found = Solver().solve(penalised)
    assert found.objective == pytest.approx(1e9 * optimum(form))
    assert dual_objective(form, found.duals[:45] / 1e9) == pytest.approx(optimum(form))
