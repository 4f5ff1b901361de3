"""A model that stays in HiGHS while its costs, bounds and rows change between solves."""

import copyreg
from collections.abc import Callable
from copy import deepcopy
from time import perf_counter
from typing import Any, Self

import highspy
import numpy as np
from numpy.typing import ArrayLike

from tailrace.models.solve.matrix_form import MatrixForm
from tailrace.models.solve.problem import INFEASIBLE, Problem, Status
from tailrace.models.solve.solution import Solution

MIP_EVENT = highspy.cb.HighsCallbackType.kCallbackMipInterrupt


class PersistentModel(Problem):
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

    def set_sides(self, labels: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> None:
        """The bounds of rows."""
        flat, low, high = _flat(labels, lower, upper)
        change = self.highs.changeRowsBounds  # type: ignore[attr-defined]
        self._set(change, self.row_labels.searchsorted(flat), low, high)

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
        self.settle()
        return self._solution()

    def settle(self) -> bool:
        """Like `rerun`, but it reads no solution. Whether there is an optimum."""
        self.highs.run()
        if self.highs.getModelStatus() not in (Status.kOptimal, *INFEASIBLE):
            # A stale basis can derail simplex.
            self.highs.clearSolver()
            self.highs.run()
        return bool(self.highs.getModelStatus() == Status.kOptimal)

    def run_until(self, seconds: float, enough: Callable[[float, float], bool]) -> Solution:
        """Like `run`, but `enough` is shown a MILP's best objective and bound, and may stop it."""

        def stop(event: Any) -> bool:
            # An LP's events carry neither.
            mixed, now = event.callback_type == MIP_EVENT, event.data_out
            return bool(mixed and enough(now.mip_primal_bound, now.mip_dual_bound))

        self._run_until(perf_counter() + seconds, stop)
        if self.highs.getModelStatus() in INFEASIBLE:
            return self.run(seconds)
        return self._solution()

    def arrays(self) -> MatrixForm:
        """The model as HiGHS holds it now."""
        return MatrixForm.of(self.highs)

    def copy(self) -> Self:
        return deepcopy(self)

    def __getstate__(self) -> dict[str, Any]:
        maximise = self.highs.getObjectiveSense()[1] == highspy.ObjSense.kMaximize
        return vars(self) | {"highs": (self.arrays(), maximise)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        arrays, maximise = state["highs"]
        vars(self).update(state, highs=arrays.load(state["integers"], maximise))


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
