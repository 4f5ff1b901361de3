"""A model that stays loaded in HiGHS while its costs, bounds and rows change between solves.

linopy's own interface to HiGHS prints to standard output, and reports a time-out with no incumbent
as a solution of zeros. So the matrices are passed to HiGHS directly.
"""

import copyreg
import logging
from collections.abc import Callable, Iterable
from dataclasses import replace
from threading import Thread
from time import perf_counter
from typing import Any

import highspy
import numpy as np
from linopy import Model
from numpy.typing import ArrayLike
from scipy import sparse

from tailrace.aliases import Floats
from tailrace.models.solve.matrix_form import MatrixForm
from tailrace.models.solve.options import Options
from tailrace.models.solve.solution import Bounds, Solution

log = logging.getLogger(__name__)

# Given a MILP's best objective and its bound so far, it returns whether to stop the solve.
StopRule = Callable[[float, float], bool]

Status = highspy.HighsModelStatus
INFEASIBLE = (Status.kInfeasible, Status.kUnboundedOrInfeasible)
NORMAL_ENDS = (
    *(Status.kOptimal, Status.kTimeLimit, Status.kSolutionLimit),
    *(Status.kObjectiveTarget, Status.kInterrupt),
)
# HiGHS sometimes overruns its time limit, and is interrupted this much later. With less, it would
# be interrupted while it ends by itself.
GRACE_SECONDS = 5.0
PROGRESS_LOG_SECONDS = 30.0
# HiGHS may call a large LP optimal, yet mark its solution as infeasible once it is unscaled. An
# error up to this size is accepted. It is a tenth of what the audit allows on a flow or a power.
MAX_UNSCALED_ERROR = 1e-4


class PersistentModel:
    """A model in HiGHS, whose columns and rows are addressed by linopy's labels.

    It can be pickled, without its options.
    """

    def __init__(self, model: Model | MatrixForm) -> None:
        form = model if isinstance(model, MatrixForm) else MatrixForm.of(model)
        self.labels, self.row_labels, self.column_of = form.labels, form.row_labels, form.column_of
        self.lower, self.upper, self.integers = form.lower.copy(), form.upper.copy(), form.integers
        self.highs = _load(form)

    def configure(self, options: Options) -> None:
        for name, value in options.items():
            if self.highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
                raise ValueError(f"HiGHS has no option {name} = {value!r}")

    def narrow(self, bounds: Iterable[Bounds]) -> None:
        """Narrow the model's own bounds, in place of any earlier narrowing."""
        lower, upper = self.lower.copy(), self.upper.copy()
        for each in bounds:
            each.apply(lower, upper, self.column_of)
        _change(self.highs.changeColsBounds, np.arange(len(lower)), lower, upper)

    def set_costs(self, labels: ArrayLike, costs: ArrayLike) -> None:
        flat, values = _flatten(labels, costs)
        _change(self.highs.changeColsCost, self.column_of[flat], values)

    def set_bounds(self, labels: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> None:
        """Replace the model's own bounds on these variables."""
        flat, low, high = _flatten(labels, lower, upper)
        columns = self.column_of[flat]
        self.lower[columns], self.upper[columns] = low, high
        _change(self.highs.changeColsBounds, columns, low, high)

    def set_row_bounds(self, labels: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> None:
        flat, low, high = _flatten(labels, lower, upper)
        change = self.highs.changeRowsBounds  # type: ignore[attr-defined]
        _change(change, self.row_labels.searchsorted(flat), low, high)

    def add_rows(self, labels: ArrayLike, weights: ArrayLike, upper: ArrayLike) -> None:
        """Add Σ weights · variables ≤ upper, for each row of `labels` and `weights`."""
        labels, weights = np.broadcast_arrays(labels, np.asarray(weights, float))
        count, width = labels.shape
        starts, columns = np.arange(count) * width, self.column_of[labels.ravel()]
        bounds = np.full(count, -np.inf), np.asarray(upper, float)
        self.highs.addRows(count, *bounds, labels.size, starts, columns, weights.ravel())
        new_labels = self.row_labels.max(initial=0) + 1 + np.arange(count)
        self.row_labels = np.r_[self.row_labels, new_labels]

    def start_from(self, start: Solution) -> None:
        """Give a MILP the integer values of `start` as a first solution."""
        if start.found:
            values = np.rint(start.values[self.labels[self.integers]])
            _change(self.highs.setSolution, self.integers, values)

    def presolved_rows(self) -> int:
        """Return the number of rows that presolve leaves, within the present bounds."""
        self.highs.presolve()
        return int(self.highs.getPresolvedLp().num_row_)

    def run(self, seconds: float, stop: StopRule | None = None, confirm: bool = True) -> Solution:
        """Solve within a time limit. If `confirm`, infeasibility is checked by a second solve."""
        deadline = perf_counter() + seconds
        self._run_until(deadline, stop)
        status = self.highs.getModelStatus()
        if status not in NORMAL_ENDS and (confirm or status not in INFEASIBLE):
            # Presolve has called feasible models infeasible, and an old basis can break simplex.
            self.highs.clearSolver()
            self.configure({"presolve": "off"})
            self._run_until(deadline, stop)
            self.configure({"presolve": "choose"})
        return self._solution()

    def reoptimise(self, basis: highspy.HighsBasis | None = None) -> Solution:
        """Solve from the last basis, with no time limit. It is for solves that are very short."""
        if basis is not None:
            self.highs.setBasis(basis)
        self.optimal_value()
        return self._solution()

    def optimal_value(self) -> float | None:
        """Solve as `reoptimise` does, and return only the optimal objective, if there is one."""
        self.highs.run()
        if self.highs.getModelStatus() not in (Status.kOptimal, *INFEASIBLE):
            self.highs.clearSolver()  # an old basis can break simplex
            self.highs.run()
        optimal = self.highs.getModelStatus() == Status.kOptimal
        return float(self.highs.getObjectiveValue()) if optimal else None

    def column_values(self) -> Floats:
        """Return the value of each column in the last solve."""
        return np.array(self.highs.getSolution().col_value)

    def reduced_costs(self) -> Floats:
        """Return the reduced cost of each column in the last solve."""
        return np.array(self.highs.getSolution().col_dual)

    def matrix_form(self) -> MatrixForm:
        """Return the model as HiGHS holds it now."""
        lp = self.highs.getLp()
        stored = lp.a_matrix_
        by_column = stored.format_ == highspy.MatrixFormat.kColwise
        matrix = (sparse.csc_array if by_column else sparse.csr_array)(
            (stored.value_, stored.index_, stored.start_), (lp.num_row_, lp.num_col_)
        )
        costs, lower, upper = np.array([lp.col_cost_, lp.col_lower_, lp.col_upper_])
        sides = np.array(lp.row_lower_), np.array(lp.row_upper_)
        form = MatrixForm.numbered((costs, lower, upper), matrix.tocsr(), sides, self.integers)
        maximise = lp.sense_ == highspy.ObjSense.kMaximize
        return replace(form, labels=self.labels, row_labels=self.row_labels, maximise=maximise)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"highs": self.matrix_form()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, highs=_load(state["highs"]))

    def _run_until(self, deadline: float, stop: StopRule | None) -> None:
        highs, cancelled = self.highs, False
        # HiGHS counts an LP's limit from the first of the model's solves, and a MILP's from zero.
        earlier = 0.0 if self.integers.size else highs.getRunTime()
        self.configure({"time_limit": earlier + max(deadline - perf_counter(), 0.0)})
        for callback in (highs.cbSimplexInterrupt, highs.cbIpmInterrupt, highs.cbMipInterrupt):
            callback.clear()
            callback.subscribe(lambda event: event.interrupt(cancelled or _stops(event, stop)))
        # With HiGHS in a thread of its own, this thread can receive Ctrl-C or a cancellation.
        worker = Thread(target=highs.run, daemon=True)
        worker.start()
        began = logged = perf_counter()
        try:
            while worker.is_alive() and perf_counter() < deadline + GRACE_SECONDS:
                worker.join(0.1)
                if perf_counter() > logged + PROGRESS_LOG_SECONDS:
                    logged = perf_counter()
                    log.info("HiGHS has worked on this model for %.0f s", logged - began)
        finally:
            cancelled = True
            worker.join()

    def _solution(self) -> Solution:
        status, info = self.highs.getModelStatus(), self.highs.getInfo()
        if status in INFEASIBLE:
            return Solution("infeasible")
        optimal, objective = status == Status.kOptimal, info.objective_function_value
        bound = info.mip_dual_bound if self.integers.size else objective if optimal else np.nan
        bound = bound if status in NORMAL_ENDS else np.nan
        is_rounding = optimal and 0 <= info.max_primal_infeasibility <= MAX_UNSCALED_ERROR
        if info.primal_solution_status != highspy.kSolutionStatusFeasible and not is_rounding:
            cause, excess = self.highs.modelStatusToString(status), info.max_primal_infeasibility
            log.debug("HiGHS stopped with no solution: %s, infeasible by %g", cause, excess)
            return Solution("stopped", bound=bound)
        found, values = self.highs.getSolution(), np.zeros(len(self.column_of))
        values[self.labels] = found.col_value
        solution = Solution("optimal" if optimal else "stopped", objective, bound, values)
        if self.integers.size:
            return solution
        duals, basis = np.zeros(self.row_labels.max(initial=0) + 2), self.highs.getBasis()
        duals[self.row_labels] = found.row_dual
        return replace(solution, duals=duals, basis=basis if basis.valid else None)


def _load(form: MatrixForm) -> highspy.Highs:
    highs, rows, count = highspy.Highs(), form.matrix, len(form.costs)
    highs.setOptionValue("output_flag", False)
    if form.maximise:
        highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
    highs.addVars(count, form.lower, form.upper)
    _change(highs.changeColsCost, np.arange(count), form.costs)
    _change(highs.changeColsIntegrality, form.integers, np.ones(form.integers.size, "u1"))
    sides, entries = (form.row_lower, form.row_upper), (rows.indptr, rows.indices, rows.data)
    if highs.addRows(rows.shape[0], *sides, rows.nnz, *entries) == highspy.HighsStatus.kError:
        raise ValueError("HiGHS refused the model's rows")
    return highs


def _stops(event: Any, stop: StopRule | None) -> bool:
    """Return whether `stop` ends a solve at this event. Only a MILP's events have both figures."""
    if stop is None or event.callback_type != highspy.cb.HighsCallbackType.kCallbackMipInterrupt:
        return False
    return bool(stop(event.data_out.mip_primal_bound, event.data_out.mip_dual_bound))


def _change(method: Callable[..., object], positions: np.ndarray, *values: ArrayLike) -> None:
    if positions.size:
        method(positions.size, positions.astype(np.int32), *values)


def _flatten(labels: ArrayLike, *values: ArrayLike) -> list[np.ndarray]:
    arrays = np.broadcast_arrays(np.asarray(labels), *(np.asarray(v, float) for v in values))
    return [array.ravel() for array in arrays]


def _basis(columns: bytes, rows: bytes) -> highspy.HighsBasis:
    basis, kinds = highspy.HighsBasis(), [highspy.HighsBasisStatus(code) for code in range(5)]
    basis.col_status, basis.row_status = ([kinds[code] for code in own] for own in (columns, rows))
    basis.valid, basis.alien = True, False
    return basis


# A basis can be pickled, so that it can go to another process with its scenario.
copyreg.pickle(
    highspy.HighsBasis,
    lambda basis: (_basis, (bytes(map(int, basis.col_status)), bytes(map(int, basis.row_status)))),
)
