"""A model that stays in HiGHS while its costs, bounds and rows change between solves."""

import copyreg
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from time import perf_counter
from typing import Any, Self

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from tailrace.models.solver import INFEASIBLE, Problem, Solution, Status
from tailrace.transforms.curves.tailrace import Floats
from tailrace.transforms.scenarios.reduction import Places


@dataclass(frozen=True, eq=False)
class Arrays:
    """lower ≤ x ≤ upper and row_lower ≤ matrix · x ≤ row_upper, as HiGHS holds them now."""

    costs: Floats
    lower: Floats
    upper: Floats
    matrix: sparse.csr_array
    row_lower: Floats
    row_upper: Floats

    def load(self, sense: highspy.ObjSense, integers: ArrayLike = ()) -> highspy.Highs:
        highs, rows, whole = highspy.Highs(), self.matrix, np.asarray(integers, np.int32)
        highs.setOptionValue("output_flag", False)
        highs.changeObjectiveSense(sense)
        count = len(self.costs)
        highs.addVars(count, self.lower, self.upper)
        highs.changeColsCost(count, np.arange(count, dtype=np.int32), self.costs)
        highs.changeColsIntegrality(whole.size, whole, np.ones(whole.size, "u1"))
        bounds = self.row_lower, self.row_upper
        highs.addRows(rows.shape[0], *bounds, rows.nnz, rows.indptr, rows.indices, rows.data)
        return highs


class Live(Problem):
    """Columns and rows are named by linopy's labels. It can be copied and pickled, bar options."""

    def set_costs(self, labels: ArrayLike, costs: ArrayLike) -> None:
        flat, values = _flat(labels, costs)
        self._set(self.highs.changeColsCost, self.columns[flat], values)

    def set_bounds(self, labels: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> None:
        """Unlike `narrow`, this replaces the model's own bounds."""
        flat, low, high = _flat(labels, lower, upper)
        columns = self.columns[flat]
        self.lower[columns], self.upper[columns] = low, high
        self._set(self.highs.changeColsBounds, columns, low, high)

    def set_equalities(self, labels: ArrayLike, values: ArrayLike) -> None:
        flat, sides = _flat(labels, values)
        change = self.highs.changeRowsBounds  # type: ignore[attr-defined]
        self._set(change, self.row_labels.searchsorted(flat), sides, sides)

    def add_rows(self, labels: ArrayLike, weights: ArrayLike, upper: ArrayLike) -> None:
        """Σ weights · columns ≤ upper, with one row of `labels` and of `weights` for each."""
        labels, weights = np.broadcast_arrays(labels, np.asarray(weights, float))
        count, width = labels.shape
        starts, columns = np.arange(count) * width, self.columns[labels.ravel()]
        bounds = np.full(count, -np.inf), np.asarray(upper, float)
        self.highs.addRows(count, *bounds, labels.size, starts, columns, weights.ravel())
        fresh = self.row_labels.max(initial=0) + 1 + np.arange(count)
        self.row_labels = np.r_[self.row_labels, fresh]

    def rerun(self, basis: highspy.HighsBasis | None = None) -> Solution:
        """A solve too short to be worth a time limit, or a thread that can interrupt it."""
        if basis is not None:
            self.highs.setBasis(basis)
        self.highs.run()
        if self.highs.getModelStatus() not in (Status.kOptimal, *INFEASIBLE):
            # A stale basis can derail simplex.
            self.highs.clearSolver()
            self.highs.run()
        return self._solution()

    def run_until(self, seconds: float, enough: Callable[[Any], bool]) -> Solution:
        """Like `run`, but `enough` is shown each of HiGHS's progress events, and may stop it."""
        self._run_until(perf_counter() + seconds, enough)
        if self.highs.getModelStatus() in INFEASIBLE:
            return self.run(seconds)
        return self._solution()

    def arrays(self) -> Arrays:
        lp = self.highs.getLp()
        stored = lp.a_matrix_
        by_column = stored.format_ == highspy.MatrixFormat.kColwise
        matrix = (sparse.csc_array if by_column else sparse.csr_array)(
            (stored.value_, stored.index_, stored.start_), (lp.num_row_, lp.num_col_)
        )
        costs, lower, upper = np.array([lp.col_cost_, lp.col_lower_, lp.col_upper_])
        sides = np.array(lp.row_lower_), np.array(lp.row_upper_)
        return Arrays(costs, lower, upper, matrix.tocsr(), *sides)

    def copy(self) -> Self:
        return deepcopy(self)

    def part(self, arrays: Arrays, costs: Floats, columns: Places, rows: Places) -> Self:
        """Some of the columns and rows of `arrays` as a problem of their own, with these costs."""
        part = object.__new__(type(self))
        part.labels, part.row_labels = self.labels[columns], self.row_labels[rows]
        part.columns = np.full_like(self.columns, -1)
        part.columns[part.labels] = np.arange(len(columns))
        part.lower, part.upper = arrays.lower[columns], arrays.upper[columns]
        part.integers = np.flatnonzero(np.isin(columns, self.integers))
        sides = arrays.row_lower[rows], arrays.row_upper[rows]
        own = Arrays(
            costs[columns], part.lower, part.upper, arrays.matrix[rows][:, columns], *sides
        )
        part.highs = own.load(self.highs.getObjectiveSense()[1], part.integers)
        return part

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"highs": (self.arrays(), int(self.highs.getObjectiveSense()[1]))}

    def __setstate__(self, state: dict[str, Any]) -> None:
        arrays, sense = state["highs"]
        vars(self).update(state, highs=arrays.load(highspy.ObjSense(sense), state["integers"]))


def _flat(labels: ArrayLike, *values: ArrayLike) -> list[np.ndarray]:
    arrays = np.broadcast_arrays(np.asarray(labels), *(np.asarray(v, float) for v in values))
    return [array.ravel() for array in arrays]


def _basis(columns: bytes, rows: bytes) -> highspy.HighsBasis:
    basis, kinds = highspy.HighsBasis(), [highspy.HighsBasisStatus(code) for code in range(5)]
    basis.col_status, basis.row_status = ([kinds[code] for code in own] for own in (columns, rows))
    basis.valid, basis.alien = True, False
    return basis


# So that a scenario's basis can follow it to another process.
copyreg.pickle(
    highspy.HighsBasis,
    lambda basis: (_basis, (bytes(map(int, basis.col_status)), bytes(map(int, basis.row_status)))),
)
