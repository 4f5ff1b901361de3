"""The one way in which a linopy model reaches HiGHS."""

import logging
from collections.abc import Iterable, Sequence
from time import perf_counter

import numpy as np
from linopy import LinearExpression, Model
from numpy.typing import ArrayLike, NDArray

from tailrace.models.solve.options import DEVEX, Options
from tailrace.models.solve.problem import Problem
from tailrace.models.solve.solution import Bounds, Solution

log = logging.getLogger(__name__)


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
        tentative_bounds: Sequence[Bounds] = (),
        without: ArrayLike = (),
    ) -> Solution:
        """Solve `model`, which is left as it is.

        `relax` drops integrality, `without` the rows with these labels, and `minimise` stands in
        for the objective. `start` lends its integers to a MILP or its basis to an LP of the same
        shape. `tentative_bounds` let presolve shrink the model, and are dropped if infeasible.
        """
        problem, bounds = Problem(model, relax=relax, minimise=minimise), list(bounds)
        problem.drop(without)
        problem.configure(DEVEX if relax else {})
        problem.configure({"mip_rel_gap": gap, "mip_abs_gap": absolute_gap, **(options or {})})
        for hoped in (tentative_bounds, ()) if tentative_bounds else ((),):
            problem.narrow([*bounds, *hoped])
            if start is not None:
                problem.start_from(start)
            solution = self.run(problem, seconds, sure=not hoped)
            if solution.status != "infeasible":
                break
            problem.highs.clearSolver()
        return solution

    def run(self, problem: Problem, seconds: float | None = None, sure: bool = True) -> Solution:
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
