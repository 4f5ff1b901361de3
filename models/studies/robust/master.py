"""The master problem, which chooses a commitment for the winds that have been found so far."""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from tailrace.aliases import Floats
from tailrace.models.scheduling.search import Search
from tailrace.models.solve.matrix_form import MatrixForm
from tailrace.models.solve.persistent import StopRule
from tailrace.models.solve.solution import Solution
from tailrace.models.solve.solver import Solver
from tailrace.models.studies.robust.model import Recourse, TwoStageModel

# The weights of the first stage in a constraint, and its lower bound.
Cut = tuple[Floats, float]


@dataclass(eq=False)
class Master:
    """Minimise  first-stage cost + η  (Viviescas 2019, eq. 4.10).

    For each of `winds` it has a copy of the dispatch, with  η ≥ that dispatch's cost  (Zeng and
    Zhao 2013).
    """

    model: TwoStageModel
    winds: list[Floats]
    benders_cuts: list[Cut] = field(default_factory=list)
    capacity_cuts: list[Cut] = field(default_factory=list)

    def has_wind(self, wind_mw: Floats) -> bool:
        return any(np.array_equal(wind_mw, known) for known in self.winds)

    def add_benders_cut(self, recourse: Recourse, wind_mw: Floats) -> None:
        """Add the optimality cut of one commitment and wind (Viviescas 2019, eq. 4.36 to 4.40).

        first-stage cost + η ≥ cost + reduced costs · (integers − commitment)
        """
        form, cost = self.model.form, recourse.cost(wind_mw)
        slopes, weights = recourse.lp.reduced_costs()[form.integers], form.costs.copy()
        weights[form.integers] -= slopes
        constant = cost - float(slopes @ recourse.commitment)
        self.benders_cuts.append((weights[self.model.first_stage], constant))

    def solve(
        self, gap: float, seconds: float, stop: StopRule = lambda *_: False
    ) -> tuple[Solution, Floats]:
        """Return the solution and its commitment, which is empty if none was found."""
        form = self._matrix_form()
        found = Search(Solver(seconds), gap, target_share=1, stop=stop).run(form)
        return found, np.rint(found.values[form.integers]) if found.found else np.empty(0)

    def _matrix_form(self) -> MatrixForm:
        """Return the master, whose columns are the first stage, η, and a dispatch for each wind.

        Besides the model's constraints, it holds the Benders cuts and the capacity cuts.
        """
        form, first, copies = self.model.form, self.model.first_stage, len(self.winds)
        second = np.setdiff1d(np.arange(len(form.costs)), first)
        left = sparse.hstack([form.matrix[:, first], sparse.csr_array((len(form.row_lower), 1))])
        left, right = sparse.csr_array(left), form.matrix[:, second]
        per_wind = np.diff(right.indptr) > 0
        eta = np.r_[np.zeros(len(first)), 1]
        linking = sparse.vstack([left[per_wind], sparse.csr_array(eta[None])])
        dispatch = sparse.vstack([right[per_wind], sparse.csr_array(-form.costs[second][None])])

        cuts = [(np.r_[weights, 1], bound) for weights, bound in self.benders_cuts]
        # Each capacity cut is repeated on the integers alone, from which HiGHS derives cover cuts.
        parts = 1, form.is_integer[first]
        cuts += [(np.r_[w * part, 0], bound) for w, bound in self.capacity_cuts for part in parts]
        cut_rows = np.reshape([weights for weights, _ in cuts], (-1, len(eta)))
        once = sparse.vstack([left[~per_wind], sparse.csr_array(cut_rows)])
        copied = [sparse.vstack([linking] * copies), sparse.block_diag([dispatch] * copies)]

        def sides(model_sides: Floats, cut_sides: list[float], eta_side: float) -> Floats:
            repeated = np.tile(np.r_[model_sides[per_wind], eta_side], copies)
            return np.concatenate([model_sides[~per_wind], cut_sides, repeated])

        uppers = np.tile(form.upper, (copies, 1))
        uppers[:, self.model.wind] = self.winds
        columns = (
            np.r_[form.costs[first], 1, np.zeros(copies * len(second))],
            np.r_[form.lower[first], -np.inf, np.tile(form.lower[second], copies)],
            np.r_[form.upper[first], np.inf, uppers[:, second].ravel()],
        )
        lower = sides(form.row_lower, [bound for _, bound in cuts], 0)
        upper = sides(form.row_upper, [np.inf] * len(cuts), np.inf)
        matrix = sparse.csr_array(sparse.bmat([[once, None], copied]))
        return MatrixForm.numbered(
            columns, matrix, (lower, upper), first.searchsorted(form.integers)
        )
