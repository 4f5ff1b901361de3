"""The solver of a study, which shares one time limit among all its solves."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from time import perf_counter

import numpy as np

from tailrace.models.solve.matrix_form import MatrixForm
from tailrace.models.solve.options import DEVEX, INTERIOR_POINT, Options
from tailrace.models.solve.persistent import PersistentModel, StopRule
from tailrace.models.solve.reduction import Reduction
from tailrace.models.solve.solution import Bounds, Solution

log = logging.getLogger(__name__)

# A step without which a schedule would be lost gets this share of the time limit, or this multiple
# of the slowest solve so far, even after the limit. With less, a slow machine would lose its work.
GRACE_SHARE, GRACE_SOLVES = 0.1, 2.0
# An LP with this many rows is reduced first. On a smaller one, that takes longer than it saves.
MIN_LARGE_ROWS = 15_000
# An LP with this many rows after presolve is solved by the interior point method. The simplex
# method's time grows with the square of the size, and is twice as long on a national day.
MIN_INTERIOR_POINT_ROWS = 15_000
# A large LP's costs are scaled down to this size. With larger ones, such as the penalties on slack,
# the dual simplex method can fail. Scaling further would lose the tie-breaking costs.
MAX_COST = 1e6


class Solver:
    """Solves models with HiGHS. `seconds` counts the time that they take, up to `time_limit`.

    `notes` collects what the user must be told about the solve, such as a step that gave up.
    `slowest` is the time of the longest solve so far.
    """

    def __init__(self, time_limit: float = np.inf) -> None:
        self.time_limit, self.notes = time_limit, list[str]()
        self._counted, self.slowest = 0.0, 0.0
        self._timed_since: float | None = None

    @property
    def seconds(self) -> float:
        running = 0 if self._timed_since is None else perf_counter() - self._timed_since
        return self._counted + running

    @property
    def remaining(self) -> float:
        return max(self.time_limit - self.seconds, 0.0)

    @property
    def grace(self) -> float:
        """The time for a step that finishes a schedule, which it gets even after the limit."""
        return max(GRACE_SHARE * self.time_limit, GRACE_SOLVES * self.slowest)

    @contextmanager
    def timed(self) -> Iterator[None]:
        """Count the time of a `with` block against the limit. Blocks may be nested."""
        outermost = self._timed_since is None
        self._timed_since = self._timed_since or perf_counter()
        yield
        if outermost:
            self._counted, self._timed_since = self.seconds, None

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
        warm: Solution | None = None,
        options: Options | None = None,
        stop: StopRule | None = None,
    ) -> Solution:
        """Solve a model within `bounds`, in `seconds` or else in all the remaining time.

        `tentative_bounds` are likely to hold at the optimum, and let presolve shrink the model. If
        they make it infeasible, it is solved again without them. `start` is a MIP start, and
        `warm` the solution of a similar LP, whose basis an LP starts from.

        A solution also meets the model's lazy constraints. An LP that violates some is solved again
        from its basis. A MILP's solution is first repaired by an LP with its integers fixed, and
        the MILP is solved again only if that has opened its gap.
        """
        bounds = list(bounds)
        settings = {"mip_rel_gap": gap, "mip_abs_gap": absolute_gap, **(options or {})}
        deadline = self.seconds + (self.remaining if seconds is None else seconds)

        def solve_once() -> Solution:
            # HiGHS's presolve, whose verdict of infeasibility needs confirming, skips a warm start.
            is_warm = warm is not None and warm.basis is not None
            for tentative in (tentative_bounds, ()) if tentative_bounds else ((),):
                narrowed = form.within([*bounds, *tentative])
                model, reduction = _loaded(narrowed, warm)
                model.configure(settings)
                if start is not None:
                    model.start_from(start)
                solution = self.run(model, seconds, stop, confirm=not (tentative or is_warm))
                if solution.status != "infeasible":
                    break
            return reduction.restored(solution) if reduction else solution

        def is_enough(objective: float, bound: float) -> bool:
            sign, target = -1 if form.maximise else 1, settings.get("objective_target")
            return (
                sign * (objective - bound) <= max(absolute_gap, gap * abs(objective))
                or (target is not None and sign * objective <= sign * float(target))
                or bool(stop and stop(objective, bound))
            )

        while True:
            form = form.with_lazy_rows()
            found = solve_once()
            if not (found.found and form.lazy and form.lazy.add_violated(found.values)):
                return found
            seconds, warm = max(deadline - self.seconds, 0.0), found
            if not form.integers.size:
                continue
            fixed = [*bounds, found.fix(form.integer_labels, rounded=True)]
            limit = max(seconds, self.grace)
            repaired = self.solve(
                form.relaxed(), fixed, tentative_bounds=tentative_bounds, seconds=limit
            )
            if repaired.status == "optimal":
                start = Solution(found.status, repaired.objective, found.bound, repaired.values)
                if is_enough(start.objective, found.bound):
                    return start
            if not (seconds := max(deadline - self.seconds, 0.0)):
                known = start if start and repaired.status == "optimal" else Solution("stopped")
                return replace(known, status="stopped", bound=found.bound)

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
        self.slowest = max(self.slowest, self.seconds - before)
        iterations = model.highs.getInfo().simplex_iteration_count
        facts = len(model.row_labels), model.integers.size, iterations, self.seconds - before
        log.debug("%d rows, %d integers: %d iterations in %.1f s, %r", *facts, solution)
        return solution


def _loaded(form: MatrixForm, warm: Solution | None) -> tuple[PersistentModel, Reduction | None]:
    """Return a model in HiGHS with the method that suits it, and its reduction if it is large."""
    if form.integers.size:
        return PersistentModel(form), None
    reduction = Reduction.of(form, warm) if len(form.row_labels) >= MIN_LARGE_ROWS else None
    model = PersistentModel(reduction.form if reduction else form)
    model.configure(DEVEX | (_cost_scaling(reduction.form) if reduction else {}))
    basis = None
    if warm and reduction:
        basis = reduction.basis_from(warm)
    elif warm and not warm.basis_of:
        basis = warm.basis
    if basis is not None:
        model.highs.setBasis(basis)
    elif reduction and model.presolved_rows() >= MIN_INTERIOR_POINT_ROWS:
        model.configure(INTERIOR_POINT)
    return model, reduction


def _cost_scaling(form: MatrixForm) -> Options:
    """Return the option that scales costs by a power of two. HiGHS unscales the solution."""
    largest = abs(form.costs[form.lower < form.upper]).max(initial=MAX_COST)
    return {"user_objective_scale": int(np.floor(np.log2(MAX_COST / largest)))}
