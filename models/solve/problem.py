"""A model loaded into HiGHS."""

import logging
from collections.abc import Callable, Iterable
from threading import Thread
from time import perf_counter
from typing import Any, Self

import highspy
import numpy as np
from linopy import LinearExpression, Model
from numpy.typing import ArrayLike
from scipy import sparse

from tailrace.aliases import Floats, Indices
from tailrace.models.solve.matrix_form import MatrixForm
from tailrace.models.solve.options import Options
from tailrace.models.solve.solution import Bounds, Solution

log = logging.getLogger(__name__)

Status = highspy.HighsModelStatus
INFEASIBLE = (Status.kInfeasible, Status.kUnboundedOrInfeasible)
AS_ASKED = (Status.kOptimal, Status.kTimeLimit, Status.kSolutionLimit, Status.kObjectiveTarget)
# HiGHS sometimes runs past its own time limit; this much later it is told to stop.
GRACE_SECONDS = 5.0
HEARTBEAT_SECONDS = 30.0


class Problem:
    """A model loaded into HiGHS, where it can be changed and solved again.

    linopy's own hand-over prints to standard output, and takes a time-out with no incumbent for a
    solution of zeros, so its matrices are passed directly.
    """

    def __init__(
        self, model: Model, relax: bool = False, minimise: LinearExpression | None = None
    ) -> None:
        matrices = model.matrices
        self._name(matrices.vlabels, matrices.clabels)
        costs = matrices.c if minimise is None else self._costs(minimise)
        rows = sparse.csr_array((0, len(costs)) if matrices.A is None else matrices.A)
        lower = np.where(matrices.sense == "<", -np.inf, matrices.b)
        upper = np.where(matrices.sense == ">", np.inf, matrices.b)
        self._load(
            MatrixForm(costs, matrices.lb, matrices.ub, rows, lower, upper),
            np.flatnonzero((matrices.vtypes != "C") & (not relax)),
            maximise=minimise is None and model.sense == "max",
        )

    @classmethod
    def of(cls, arrays: MatrixForm, integers: ArrayLike = (), maximise: bool = False) -> Self:
        """A problem whose columns and rows have their positions for labels."""
        problem = object.__new__(cls)
        problem._name(np.arange(len(arrays.costs)), np.arange(len(arrays.row_lower)))
        problem._load(arrays, np.asarray(integers, int), maximise)
        return problem

    def _name(self, labels: Indices, row_labels: Indices) -> None:
        self.labels, self.row_labels = labels, row_labels
        # A missing term has the label -1, which the spare last place answers.
        self.columns = np.full(labels.max(initial=0) + 2, -1)
        self.columns[labels] = np.arange(len(labels))

    def _load(self, arrays: MatrixForm, integers: Indices, maximise: bool) -> None:
        self.lower, self.upper, self.integers = arrays.lower.copy(), arrays.upper.copy(), integers
        self.highs = arrays.load(integers, maximise)

    def configure(self, options: Options) -> None:
        for name, value in options.items():
            if self.highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
                raise ValueError(f"HiGHS has no option {name} = {value!r}")

    def narrow(self, bounds: Iterable[Bounds]) -> None:
        """Replace any earlier narrowing. Bounds never reach outside the model's own."""
        lower, upper = self.lower.copy(), self.upper.copy()
        for bound in bounds:
            labels, low, high = np.broadcast_arrays(bound.labels, bound.lower, bound.upper)
            columns = self.columns[labels[labels >= 0]]
            own = lower[columns], upper[columns]
            lower[columns] = low[labels >= 0].clip(*own)
            upper[columns] = high[labels >= 0].clip(*own)
        self._set(self.highs.changeColsBounds, np.arange(len(lower)), lower, upper)

    def drop(self, row_labels: ArrayLike) -> None:
        rows = np.flatnonzero(np.isin(self.row_labels, row_labels))
        free = np.full(rows.size, np.inf)
        self._set(self.highs.changeRowsBounds, rows, -free, free)  # type: ignore[attr-defined]

    def start_from(self, start: Solution) -> None:
        if self.integers.size and start.found:
            values = np.rint(start.values[self.labels[self.integers]])
            self._set(self.highs.setSolution, self.integers, values)
        elif start.basis is not None and len(start.basis.row_status) == len(self.row_labels):
            self.highs.setBasis(start.basis)

    def run(self, seconds: float, sure: bool = True) -> Solution:
        """If `sure`, a verdict of infeasible is confirmed before it is given."""
        deadline = perf_counter() + seconds
        self._run_until(deadline)
        status = self.highs.getModelStatus()
        if status not in AS_ASKED and (sure or status not in INFEASIBLE):
            # Presolve has called feasible models infeasible, and a stale basis can derail simplex.
            self.highs.clearSolver()
            self.configure({"presolve": "off"})
            self._run_until(deadline)
            self.configure({"presolve": "choose"})
        return self._solution()

    def _run_until(self, deadline: float, enough: Callable[[Any], bool] = lambda _: False) -> None:
        # HiGHS counts its limit from the first of a problem's solves.
        left = max(deadline - perf_counter(), 0.0)
        self.configure({"time_limit": self.highs.getRunTime() + left})
        stop: list[bool] = []
        for event in self._interrupts:
            event.clear()
            event.subscribe(lambda happening: happening.interrupt(bool(stop) or enough(happening)))
        # In a thread of its own, HiGHS leaves this one free to hear Ctrl-C or a cancellation.
        worker = Thread(target=self.highs.run, daemon=True)
        worker.start()
        began = told = perf_counter()
        try:
            while worker.is_alive() and perf_counter() < deadline + GRACE_SECONDS:
                worker.join(0.1)
                if perf_counter() > told + HEARTBEAT_SECONDS:
                    told = perf_counter()
                    log.info("HiGHS has worked on this model for %.0f s", told - began)
        finally:
            stop.append(True)
            worker.join()

    @property
    def _interrupts(self) -> tuple[highspy.highs.HighsCallback, ...]:
        return self.highs.cbSimplexInterrupt, self.highs.cbIpmInterrupt, self.highs.cbMipInterrupt

    def _solution(self) -> Solution:
        status, info = self.highs.getModelStatus(), self.highs.getInfo()
        if status in INFEASIBLE:
            return Solution("infeasible")
        proved = status == Status.kOptimal
        objective = info.objective_function_value
        bound = info.mip_dual_bound if self.integers.size else objective if proved else np.nan
        if info.primal_solution_status != highspy.kSolutionStatusFeasible:
            log.debug("HiGHS stopped with no solution: %s", self.highs.modelStatusToString(status))
            return Solution("stopped", bound=bound)
        found = self.highs.getSolution()
        values = np.zeros(len(self.columns))
        values[self.labels] = found.col_value
        if self.integers.size:
            return Solution("optimal" if proved else "stopped", objective, bound, values)
        duals = np.zeros(self.row_labels.max(initial=0) + 2)
        duals[self.row_labels] = found.row_dual
        basis = self.highs.getBasis()
        return Solution(
            "optimal" if proved else "stopped",
            objective,
            bound,
            values,
            duals,
            basis if basis.valid else None,
        )

    def _costs(self, expression: LinearExpression) -> Floats:
        labels, weights = expression.vars.to_numpy(), expression.coeffs.to_numpy()
        return np.bincount(
            self.columns[labels[labels >= 0]], weights[labels >= 0], len(self.labels)
        ).astype(float)

    @staticmethod
    def _set(change: object, columns: Indices, *values: ArrayLike) -> None:
        assert callable(change)
        if columns.size:
            change(columns.size, columns.astype(np.int32), *values)
