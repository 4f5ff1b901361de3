"""The one way in which a linopy model reaches HiGHS."""

import logging
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from threading import Thread
from time import perf_counter
from typing import Any, Literal, Self

import highspy
import numpy as np
import xarray as xr
from linopy import LinearExpression, Model, Variable
from linopy.constraints import ConstraintBase
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from tailrace.aliases import Floats, Places
from tailrace.models.algebra import TERM
from tailrace.models.arrays import Arrays

log = logging.getLogger(__name__)

Options = dict[str, bool | int | float | str]
Status = highspy.HighsModelStatus
INFEASIBLE = (Status.kInfeasible, Status.kUnboundedOrInfeasible)
AS_ASKED = (Status.kOptimal, Status.kTimeLimit, Status.kSolutionLimit, Status.kObjectiveTarget)
# HiGHS sometimes runs past its own time limit; this much later it is told to stop.
GRACE_SECONDS = 5.0
HEARTBEAT_SECONDS = 30.0
# On cascades, exact edge weights save no iterations and make each one half as dear again.
DEVEX: Options = {"simplex_dual_edge_weight_strategy": 1}
WHOLE = 1e-6
# For a MILP with a tight relaxation, on which these cost more than they find.
BRISK: Options = {
    "mip_allow_restart": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
# For a MILP that is worth a look, and not a proof.
GLANCE = BRISK | {"mip_max_nodes": 20, "mip_pscost_minreliable": 0}


@dataclass(frozen=True, eq=False)
class Bounds:
    """Narrower bounds for some columns, for one solve."""

    labels: ArrayLike
    lower: ArrayLike = -np.inf
    upper: ArrayLike = np.inf


@dataclass(frozen=True, eq=False)
class Solution:
    """`values` and `duals` are by linopy's label; `values` is empty where nothing was found."""

    status: Literal["optimal", "stopped", "infeasible"]
    objective: float = np.nan
    bound: float = np.nan
    values: Floats = field(default_factory=lambda: np.empty(0), repr=False)
    duals: Floats = field(default_factory=lambda: np.empty(0), repr=False)
    basis: highspy.HighsBasis | None = field(default=None, repr=False)

    @property
    def found(self) -> bool:
        return self.values.size > 0

    def __getitem__(self, what: Variable | LinearExpression) -> xr.DataArray:
        if isinstance(what, Variable):
            return what.labels.copy(data=self.values[what.labels.to_numpy()])
        values = what.vars.copy(data=self.values[what.vars.to_numpy()])
        return (what.coeffs * values).sum(TERM) + what.const

    def dual(self, rows: ConstraintBase) -> xr.DataArray:
        """What one more unit on the right-hand side would add to an LP's objective."""
        return rows.labels.copy(data=self.duals[rows.labels.to_numpy()])

    def hold(self, labels: ArrayLike, rounded: bool = False) -> Bounds:
        """Bounds that keep these columns as they are here."""
        values = self.values[np.asarray(labels)]
        values = np.rint(values) if rounded else values
        return Bounds(labels, values, values)

    def around(self, labels: ArrayLike) -> Bounds:
        """Bounds that keep these columns between their floors and ceilings here."""
        values = self.values[np.asarray(labels)]
        return Bounds(labels, np.floor(values + WHOLE), np.ceil(values - WHOLE))

    def keeps(self, bounds: Bounds) -> bool:
        labels, low, high = np.broadcast_arrays(bounds.labels, bounds.lower, bounds.upper)
        values = self.values[labels]
        return bool((abs(values - values.clip(low, high)) <= WHOLE)[labels >= 0].all())


def relative_gap(objective: float, headroom: float) -> float:
    return headroom / max(abs(objective), 1.0)


def integer_labels(model: Model) -> NDArray[np.int64]:
    variables = [*model.integers.items(), *model.binaries.items()]
    labels = np.concatenate([[], *(var.labels.to_numpy().ravel() for _, var in variables)])
    return labels[labels >= 0].astype(np.int64)


class Solver:
    """Solves a study's models within one time limit, and keeps count of the time."""

    def __init__(self, time_limit: float = np.inf) -> None:
        self.time_limit = time_limit
        self.seconds = 0.0

    @property
    def remaining(self) -> float:
        return max(self.time_limit - self.seconds, 0.0)

    def solve(
        self,
        model: Model,
        *,
        seconds: float | None = None,
        gap: float = 0.0,
        absolute_gap: float = 1e-6,
        relax: bool = False,
        bounds: Iterable[Bounds] = (),
        start: Solution | None = None,
        minimise: LinearExpression | None = None,
        options: Options | None = None,
        hopes: Sequence[Bounds] = (),
        without: ArrayLike = (),
    ) -> Solution:
        """Solve `model`, which is left as it is.

        `relax` drops integrality, `without` the rows with these labels, and `minimise` stands in
        for the objective. `start` lends its integers to a MILP or its basis to an LP of the same
        shape. `hopes` are bounds that let presolve shrink the model, given up if they cannot hold.
        """
        problem, bounds = Problem(model, relax=relax, minimise=minimise), list(bounds)
        problem.drop(without)
        problem.configure(DEVEX if relax else {})
        problem.configure({"mip_rel_gap": gap, "mip_abs_gap": absolute_gap, **(options or {})})
        for hoped in (hopes, ()) if hopes else ((),):
            problem.narrow([*bounds, *hoped])
            if start is not None:
                problem.start_from(start)
            solution = self.run(problem, seconds, sure=not hoped)
            if solution.status != "infeasible":
                break
            problem.highs.clearSolver()
        return solution

    def run(self, problem: "Problem", seconds: float | None = None, sure: bool = True) -> Solution:
        began = perf_counter()
        solution = problem.run(self.remaining if seconds is None else seconds, sure)
        took = perf_counter() - began
        self.seconds += took
        size = (
            len(problem.row_labels),
            problem.highs.getInfo().simplex_iteration_count,
            problem.integers.size,
        )
        log.debug("%d rows, %d iterations, %d integers: %r in %.1f s", *size, solution, took)
        return solution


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
            Arrays(costs, matrices.lb, matrices.ub, rows, lower, upper),
            np.flatnonzero((matrices.vtypes != "C") & (not relax)),
            maximise=minimise is None and model.sense == "max",
        )

    @classmethod
    def of(cls, arrays: Arrays, integers: ArrayLike = (), maximise: bool = False) -> Self:
        """A problem whose columns and rows have their positions for labels."""
        problem = object.__new__(cls)
        problem._name(np.arange(len(arrays.costs)), np.arange(len(arrays.row_lower)))
        problem._load(arrays, np.asarray(integers, int), maximise)
        return problem

    def _name(self, labels: Places, row_labels: Places) -> None:
        self.labels, self.row_labels = labels, row_labels
        # A missing term has the label -1, which the spare last place answers.
        self.columns = np.full(labels.max(initial=0) + 2, -1)
        self.columns[labels] = np.arange(len(labels))

    def _load(self, arrays: Arrays, integers: Places, maximise: bool) -> None:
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
    def _set(change: object, columns: Places, *values: ArrayLike) -> None:
        assert callable(change)
        if columns.size:
            change(columns.size, columns.astype(np.int32), *values)
