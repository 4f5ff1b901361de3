"""Spatial branch and bound on the relaxation of the exact problem.

Each visit to a node solves the relaxation over the node's box, offers its solution to a heuristic,
and tightens the box against the best schedule. The box is split only when tightening stalls.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from heapq import heappop, heappush
from time import perf_counter

import numpy as np

from tailrace.aliases import Floats
from tailrace.models.proof.production import Detail
from tailrace.models.proof.relaxation import ExactRelaxation
from tailrace.models.solve.bound_tightening import optimise_bounds, tighten_bounds
from tailrace.models.solve.matrix_form import MatrixForm
from tailrace.models.solve.options import FAST_MIP_OPTIONS, Options
from tailrace.models.solve.solution import Solution
from tailrace.models.solve.solver import Solver

# The error allowed in each curve is a share of the gap that is left, within `ACCURACY_RANGE`. A
# smaller share adds rows that the bound cannot use yet. Tightening solves many LPs, so it is rough.
BOUNDING_ERROR, TIGHTENING_ERROR, ACCURACY_RANGE = 0.05, 0.2, (1e-5, 2e-3)
# The gap that is assumed before the first bound.
FIRST_GAP = 0.003
# Above this gap, tightening only volumes and spills gains as much as tightening every flow and
# count of units does, in half the time.
WIDE_GAP = 0.003
# A large model's first relaxation has no detail, or its LP would outlast the search.
COARSE = Detail(ACCURACY_RANGE[1], full=False)
# A schedule may beat the relaxation by this share, through the power error that the audit allows.
MAX_ROUNDING = 2e-3
# Nodes are pruned at this share of the gap asked for, so that a better schedule within the gap can
# still be found. A smaller share makes the proof longer.
PRUNING_SHARE = 0.6
# A box is split once tightening it closes less than this share of its gap.
MIN_PROGRESS = 0.1
# The nodes of HiGHS in each MILP. More give a better bound, but leave less time for tightening.
MILP_NODES = 100


@dataclass(order=True)
class Node:
    """A box, a bound on the cost within it, and its LP's bound before the last tightening."""

    bound: float
    lower: Floats = field(compare=False)
    upper: Floats = field(compare=False)
    last_lp_bound: float = field(default=-np.inf, compare=False)


@dataclass(eq=False)
class BranchAndBound:
    """Bounds the minimum of `root` on the exact physics, to a `gap` relative to `scale()`.

    `best()` is the cost of the best schedule known. `heuristic` looks for a better one near a
    solution of the relaxation.
    """

    relaxation: ExactRelaxation
    root: MatrixForm
    solver: Solver
    gap: float
    best: Callable[[], float]
    scale: Callable[[], float]
    heuristic: Callable[[Solution], None]
    # Whether the heuristic's time counts against that of `run`.
    times_heuristic: bool
    # Why no bound could be proved.
    failure: str = ""

    def __post_init__(self) -> None:
        self._open, self._closed_bound = [Node(-np.inf, self.root.lower, self.root.upper)], np.inf
        self._is_stuck, self._deadline = False, 0.0

    @property
    def bound(self) -> float:
        """No schedule costs less than this. It is infinite if there is no schedule."""
        return min(self._open[0].bound if self._open else np.inf, self._closed_bound)

    @property
    def is_done(self) -> bool:
        return not self._open or self.bound >= self.best() - self.gap * self.scale()

    def start_from(self, bound: float) -> None:
        """Take a bound that was proved in another way, before the first visit."""
        if bound <= self.best() + MAX_ROUNDING * self.scale():
            self._open[0].bound = min(bound, self.best())

    @property
    def can_go_on(self) -> bool:
        is_first = self.bound == -np.inf and self.best() < np.inf
        return not (self.is_done or self._is_stuck) and (is_first or self.solver.remaining > 0)

    def run(self, seconds: float, until_improved: bool = False) -> None:
        """Visit nodes until the gap is proved, or for `seconds`.

        The first LP is solved in any case, since without it there is no bound. Whenever the
        schedule improves by more than the gap, the time starts again.
        """
        with self.solver.timed():
            self._deadline = perf_counter() + seconds
            while self.can_go_on and (self._remaining or self.bound == -np.inf):
                node, before = heappop(self._open), self.best()
                children = self._visit(node) if node.bound < self._cutoff else []
                if not children:
                    self._closed_bound = min(self._closed_bound, node.bound)
                for child in children:
                    heappush(self._open, child)
                if until_improved and self.best() < before:
                    return
                if self.best() < before - self.gap * self.scale():
                    self._deadline = perf_counter() + seconds

    @property
    def _remaining(self) -> float:
        return min(max(self._deadline - perf_counter(), 0), self.solver.remaining)

    @property
    def _cutoff(self) -> float:
        return self.best() - PRUNING_SHARE * self.gap * self.scale()

    def _relax(self, node: Node, error_share: float) -> MatrixForm:
        """Return the relaxation of a node, with an error of this share of the node's gap."""
        box, is_first = (
            replace(self.root, lower=node.lower, upper=node.upper),
            node.bound == -np.inf,
        )
        if is_first and self.relaxation.hydro.water.is_large:
            return self.relaxation.build(box, COARSE)
        left = FIRST_GAP if is_first else (self.best() - node.bound) / self.scale()
        accuracy = float(np.clip(error_share * left, *ACCURACY_RANGE))
        return self.relaxation.build(box, Detail(accuracy, full=True))

    def _visit(self, node: Node) -> list[Node]:
        """Raise a node's bound, and return the nodes that replace it."""
        is_first, form = node.bound == -np.inf, self._relax(node, BOUNDING_ERROR)
        first_seconds = max(self.solver.remaining, self.solver.grace)
        seconds = first_seconds if is_first else self._remaining
        lp = self.solver.solve(form.relaxed(), seconds=seconds)
        bound = np.inf if lp.status == "infeasible" else lp.bound
        if is_first and bound > self.best() + MAX_ROUNDING * self.scale():
            self.failure = "rounding errors made the relaxation exclude the schedule itself"
        elif is_first and lp.status == "stopped":
            self.failure = "its LP was not solved within the time limit"
        if self.failure or lp.status == "stopped":
            self._is_stuck = bool(self.failure or self._remaining)
            return [node]
        node.bound = max(node.bound, min(bound, self.best()))
        if node.bound < self._cutoff and self._remaining:
            self._solve_milp(node, form)
        if node.bound >= self._cutoff:
            return []
        if not self._remaining or node.bound >= self.best() - self.gap * self.scale():
            return [node]

        self._closed_bound = min(self._closed_bound, cutoff := self._cutoff)
        is_wide = is_first or cutoff - node.bound > WIDE_GAP * self.scale()
        columns = self.relaxation.volumes_and_spills if is_wide else self.relaxation.decisions
        box = optimise_bounds(self._relax(node, TIGHTENING_ERROR), columns, cutoff, self._remaining)
        count = len(self.root.costs)
        if box:
            box = tighten_bounds(
                replace(self.root, lower=box.lower[:count], upper=box.upper[:count])
            )
        if box is None:
            node.bound = cutoff
            return []
        if lp.objective - node.last_lp_bound > MIN_PROGRESS * (cutoff - lp.objective) or is_first:
            return [Node(node.bound, box.lower, box.upper, lp.objective)]
        children = self._split(node, box, lp)
        node.bound = node.bound if children else cutoff
        return children

    def _solve_milp(self, node: Node, form: MatrixForm) -> None:
        """Bound a node with its integers. With no schedule yet, go on until there is a solution."""
        cutoff = self._cutoff
        limits: Options = {"mip_max_nodes": MILP_NODES, "objective_bound": cutoff}
        found = self.solver.solve(
            form,
            seconds=self._remaining / 2,
            gap=0 if np.isfinite(cutoff) else 0.01,
            absolute_gap=self.gap * self.scale() / 10,
            options=FAST_MIP_OPTIONS | (limits if np.isfinite(cutoff) else {}),
        )
        bound = cutoff if found.status == "infeasible" else np.minimum(found.bound, cutoff)
        node.bound = float(np.fmax(node.bound, bound))
        has_time = self._remaining or not self.times_heuristic
        if has_time and node.bound < self.best() - self.gap * self.scale():
            began = perf_counter()
            self.heuristic(found)
            self._deadline += 0 if self.times_heuristic else perf_counter() - began

    def _split(self, node: Node, box: MatrixForm, lp: Solution) -> list[Node]:
        """Split on a number of units if integers explain much of the gap, and else on water."""
        values, counts = lp.values[box.labels], self.relaxation.counts
        fractions = abs(values[counts] - np.rint(values[counts])) * (box.lower < box.upper)[counts]
        by_integers = node.bound - lp.objective > 0.3 * min(
            self._cutoff - lp.objective, self.scale()
        )
        if by_integers and fractions.max(initial=0) > 1e-3:
            column = counts[fractions.argmax()]
            below = np.clip(np.floor(values[column]), box.lower[column], box.upper[column] - 1)
            above = below + 1
        else:
            columns = self.relaxation.causes_of_error(lp, abs(box.costs))
            widths = box.upper[columns] - box.lower[columns]
            column = columns[(widths / self.relaxation.typical_width[columns]).argmax()]
            low, high = box.lower[column], box.upper[column]
            below = above = np.clip(
                values[column], 0.75 * low + 0.25 * high, 0.25 * low + 0.75 * high
            )
        left, right = box.upper.copy(), box.lower.copy()
        left[column], right[column] = below, above
        halves = tighten_bounds(replace(box, upper=left)), tighten_bounds(replace(box, lower=right))
        return [Node(node.bound, half.lower, half.upper, lp.objective) for half in halves if half]
