"""The solver of a study, which shares one time limit among all its solves."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from time import perf_counter

import numpy as np

from tailrace.models.solve.matrix_form import MatrixForm
from tailrace.models.solve.options import DEVEX, Options
from tailrace.models.solve.persistent import PersistentModel, StopRule
from tailrace.models.solve.solution import Bounds, Solution

log = logging.getLogger(__name__)


class Solver:
    """Solves models with HiGHS. `seconds` counts the time that they take, up to `time_limit`."""

    def __init__(self, time_limit: float = np.inf) -> None:
        self.time_limit = time_limit
        self.seconds = 0.0

    @property
    def remaining(self) -> float:
        return max(self.time_limit - self.seconds, 0.0)

    @contextmanager
    def timed(self) -> Iterator[None]:
        """Count the time of a `with` block against the limit."""
        began = perf_counter()
        yield
        self.seconds += perf_counter() - began

    def solve(
        self,
        form: MatrixForm,
        bounds: Iterable[Bounds] = (),
        *,
        tentative_bounds: Sequence[Bounds] = (),
        seconds: float | None = None,
        gap: float = 0.0,
        absolute_gap: float = 1e-6,
        start: Solution | None = None,
        options: Options | None = None,
        stop: StopRule | None = None,
    ) -> Solution:
        """Solve a model within `bounds`, in `seconds` or else in all the remaining time.

        `tentative_bounds` are likely to hold at the optimum, and let presolve shrink the model. If
        they make it infeasible, it is solved again without them. `start` is a MIP start.
        """
        model, bounds = PersistentModel(form), list(bounds)
        model.configure({} if form.integers.size else DEVEX)
        model.configure({"mip_rel_gap": gap, "mip_abs_gap": absolute_gap, **(options or {})})
        for tentative in (tentative_bounds, ()) if tentative_bounds else ((),):
            model.narrow([*bounds, *tentative])
            if start is not None:
                model.start_from(start)
            solution = self.run(model, seconds, stop, confirm=not tentative)
            if solution.status != "infeasible":
                break
            model.highs.clearSolver()
        return solution

    def run(
        self,
        model: PersistentModel,
        seconds: float | None = None,
        stop: StopRule | None = None,
        confirm: bool = True,
    ) -> Solution:
        """Solve a model that is already loaded; see `PersistentModel.run`."""
        before = self.seconds
        with self.timed():
            solution = model.run(self.remaining if seconds is None else seconds, stop, confirm)
        iterations = model.highs.getInfo().simplex_iteration_count
        facts = len(model.row_labels), model.integers.size, iterations, self.seconds - before
        log.debug("%d rows, %d integers: %d iterations in %.1f s, %r", *facts, solution)
        return solution
