"""The master problem: commitments for the winds that are known to matter."""

from collections.abc import Callable
from dataclasses import replace
from time import perf_counter

import numpy as np
from scipy import sparse

from tailrace.aliases import Floats
from tailrace.models.solve.matrix_form import MatrixForm
from tailrace.models.solve.options import DEVEX, FAST_MIP_OPTIONS, NODE_LIMITED_OPTIONS
from tailrace.models.solve.persistent import PersistentModel
from tailrace.models.solve.solution import Solution, relative_gap
from tailrace.models.studies.robust.stages import Recourse, Stages


class Master:
    """minimise  first-stage cost + η,  with η ≥ the cost of each dispatch, and above each cut."""

    def __init__(self, stages: Stages, wind_mw: Floats) -> None:
        self.stages, self.winds = stages, [wind_mw]
        self.cuts: list[tuple[Floats, float]] = []
        self.floors: list[tuple[Floats, float]] = []

    def holds(self, wind_mw: Floats) -> bool:
        return any(np.array_equal(wind_mw, held) for held in self.winds)

    def cut(self, recourse: Recourse, wind_mw: Floats) -> None:
        """first-stage cost + η ≥ cost + reduced costs · (integers − plan)"""
        stages, cost = self.stages, recourse.cost(wind_mw)
        slopes, weights = recourse.reduced_costs()[stages.integers], stages.arrays.costs.copy()
        weights[stages.integers] -= slopes
        self.cuts.append((weights[stages.first], cost - float(slopes @ recourse.plan)))

    def solve(
        self,
        gap: float,
        seconds: float,
        start: Floats | None = None,
        enough: Callable[[float, float], bool] = lambda *_: False,
    ) -> tuple[Solution, Floats]:
        """The solution, and its plan. `enough` is shown the best cost and the bound.

        HiGHS is slow to find the plans next to the relaxation, so those are tried first.
        """
        arrays, deadline = self._arrays(), perf_counter() + seconds
        integers = self.stages.first.searchsorted(self.stages.integers)
        problem = PersistentModel.of(arrays)
        problem.configure(DEVEX)
        relaxed = problem.run(seconds)
        if relaxed.status != "optimal":
            return Solution(relaxed.status), np.empty(0)

        def done(cost: float, bound: float) -> bool:
            bound = max(bound, relaxed.objective)
            return relative_gap(cost, cost - bound) <= gap or enough(cost, bound)

        near = PersistentModel.of(arrays, integers)
        near.narrow([relaxed.around(integers)])
        near.configure(NODE_LIMITED_OPTIONS | {"mip_rel_gap": gap / 2})
        left = deadline - perf_counter()
        found = near.run(left / 2, sure=False)
        cost = found.objective if found.found else np.inf
        found = replace(found, status="stopped", bound=relaxed.objective)
        if not done(cost, -np.inf):
            whole = PersistentModel.of(arrays, integers)
            whole.configure(FAST_MIP_OPTIONS | {"mip_rel_gap": gap})
            if found.found:
                whole.start_from(found)
            elif start is not None and start.size:
                whole.highs.setSolution(start.size, integers.astype("i4"), start)
            solved = whole.run_until(deadline - perf_counter(), done)
            bound = float(np.fmax(solved.bound, relaxed.objective))
            found = replace(solved if solved.found or not found.found else found, bound=bound)
        return found, np.rint(found.values[integers]) if found.found else np.empty(0)

    def _arrays(self) -> MatrixForm:
        """The columns are the first stage, η, and a second stage for each wind."""
        own, first, copies = self.stages.arrays, self.stages.first, len(self.winds)
        second = np.setdiff1d(np.arange(len(own.costs)), first)
        left = sparse.hstack([own.matrix[:, first], sparse.csr_array((len(own.row_lower), 1))])
        left, right = sparse.csr_array(left), own.matrix[:, second]
        each = np.diff(right.indptr) > 0
        eta = np.r_[np.zeros(len(first)), 1]
        shared = sparse.vstack([left[each], sparse.csr_array(eta[None])])
        dispatch = sparse.vstack([right[each], sparse.csr_array(-own.costs[second][None])])
        rows = [(np.r_[weights, 1], least) for weights, least in self.cuts]
        # A floor is stated again on the integers alone, where HiGHS finds its covers.
        whole = np.isin(first, self.stages.integers)
        rows += [(np.r_[w * kept, 0], least) for w, least in self.floors for kept in (1, whole)]
        cuts = np.reshape([weights for weights, _ in rows], (-1, len(eta)))
        once = sparse.vstack([left[~each], sparse.csr_array(cuts)])
        blocks = [sparse.vstack([shared] * copies), sparse.block_diag([dispatch] * copies)]
        uppers = np.tile(own.upper, (copies, 1))
        uppers[:, self.stages.wind] = self.winds
        return MatrixForm(
            np.r_[own.costs[first], 1, np.zeros(copies * len(second))],
            np.r_[own.lower[first], -np.inf, np.tile(own.lower[second], copies)],
            np.r_[own.upper[first], np.inf, uppers[:, second].ravel()],
            sparse.csr_array(sparse.bmat([[once, None], blocks])),
            np.r_[
                own.row_lower[~each],
                [side for _, side in rows],
                np.tile(np.r_[own.row_lower[each], 0], copies),
            ],
            np.r_[
                own.row_upper[~each],
                np.full(len(cuts), np.inf),
                np.tile(np.r_[own.row_upper[each], np.inf], copies),
            ],
        )
