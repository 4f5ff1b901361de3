"""The iteration between the master problem and the adversary, which finds the worst wind.

For each worst wind, column-and-constraint generation (Zeng and Zhao 2013) adds a whole dispatch to
the master. Benders decomposition (Viviescas 2019, section 4.2) adds one cut.
"""

import logging
from dataclasses import dataclass, field
from time import perf_counter

import numpy as np

from tailrace.aliases import Floats
from tailrace.models.scheduling.milp import OPTIMAL_SHARE
from tailrace.models.scheduling.search import STAGE_TIME_SHARE
from tailrace.models.solve.solution import Solution, relative_gap
from tailrace.models.studies.robust.adversary import GRACE_SHARE, Adversary, WorstCase
from tailrace.models.studies.robust.capacity_cuts import CapacityCuts
from tailrace.models.studies.robust.initial_commitment import initial_commitment
from tailrace.models.studies.robust.master import Master
from tailrace.models.studies.robust.model import ROUGH_GAP, Recourse, TwoStageModel
from tailrace.models.studies.robust.uncertainty import WindSet

log = logging.getLogger(__name__)

# The share of the study's gap to which each part is solved. A smaller share takes longer in that
# part, but leaves more of the gap to the others, and so saves iterations.
MASTER_SHARE, ADVERSARY_SHARE, INITIAL_SHARE = 0.6, 0.1, 0.3
# The same for a master with capacity cuts, whose task is to raise the bound.
MASTER_WITH_CUTS_SHARE = 0.1


@dataclass
class RobustSolution:
    """The best commitment with its worst case, and the lower bound on that of any other.

    `history` has (lower bound, upper bound, seconds) for each iteration. `initial` is the first
    commitment, which suits any other budget too.
    """

    initial: Floats | None = None
    commitment: Floats | None = None
    worst: WorstCase | None = None
    lower: float = -np.inf
    infeasible: bool = False
    history: list[tuple[float, float, float]] = field(default_factory=list)

    @property
    def upper(self) -> float:
        return self.worst.bound if self.worst else np.inf

    @property
    def gap(self) -> float:
        return relative_gap(self.upper, self.upper - self.lower) if self.worst else np.inf


class Decomposition:
    """Solves the robust model to `gap` within `seconds`, by the `method` "ccg" or "benders"."""

    def __init__(
        self, model: TwoStageModel, wind: WindSet, method: str, gap: float, seconds: float
    ) -> None:
        self.model, self.wind, self.benders, self.gap = model, wind, method == "benders", gap
        self.deadline, self.best = perf_counter() + seconds, RobustSolution()
        self._grace_seconds = GRACE_SHARE * seconds
        self._cut_points: set[bytes] = set()
        self._last_cutoff = np.inf

    def run(self, initial: Floats | None = None) -> RobustSolution:
        began, best, model, wind = perf_counter(), self.best, self.model, self.wind
        if initial is None and not self.benders:
            seconds = STAGE_TIME_SHARE * self._remaining
            initial = initial_commitment(model, wind, INITIAL_SHARE * self.gap, seconds)
        best.initial, wind_mw = initial, wind.forecast_mw
        if initial is not None:
            wind_mw = wind.at(self._evaluate(Recourse(model, initial)).low)
        best.lower = model.lower_bound(wind_mw, self._remaining)
        # A relaxed master leaves some counts undetermined, which a known commitment must fill in.
        master = Master(model if best.commitment is None else model.relaxed(), [wind_mw])
        cuts = CapacityCuts(master.model, wind) if best.worst and wind.is_uncertain else None
        progress = True
        while True:
            best.lower = min(best.lower, best.upper)
            best.history.append((best.lower, best.upper, perf_counter() - began))
            log.info(f"The worst case costs between {best.lower:,.0f} and {best.upper:,.0f}")
            stalled = not progress and master.model is model
            if stalled or self._closes_gap(best.lower) or not self._remaining:
                return best
            if not progress:
                master.model = model
            progress = self._iterate(master, cuts)

    def _iterate(self, master: Master, cuts: CapacityCuts | None) -> bool:
        """Solve the master and evaluate its commitment. Return whether that made progress."""
        best, cutoff = self.best, self._cutoff if cuts else np.inf
        if cuts:
            self._strengthen(cuts)
            master.capacity_cuts = cuts.rows(cutoff)
        gap = (MASTER_WITH_CUTS_SHARE if cuts else MASTER_SHARE) * self.gap
        solution, commitment = master.solve(gap, self._remaining, self._master_may_stop)
        infeasible = solution.status == "infeasible"
        best.infeasible = infeasible and best.commitment is None
        # The capacity cuts may cut off commitments above the cut-off, so the bound stops there.
        bound = cutoff if infeasible and cuts else np.minimum(solution.bound, cutoff)
        best.lower = float(np.fmax(best.lower, bound))
        if not solution.found or self._closes_gap(best.lower):
            return False
        return self._add_worst_wind(master, solution, commitment)

    def _add_worst_wind(self, master: Master, solution: Solution, commitment: Floats) -> bool:
        """Give the master its commitment's worst wind. Return whether that made progress."""
        model, known, upper = self.model, self.best.commitment, self.best.upper
        if master.model is not model and known is not None:
            commitment = model.complete(commitment, known, master.winds[-1])
        recourse = Recourse(model, commitment)
        worst = self._evaluate(recourse, solution.objective)
        wind_mw, point = self.wind.at(worst.low), commitment.tobytes() + worst.low.tobytes()
        if self.benders and np.isfinite(worst.cost) and point not in self._cut_points:
            self._cut_points.add(point)
            master.add_benders_cut(recourse, wind_mw)
        elif worst.cost > solution.objective and not master.has_wind(wind_mw):
            master.winds.append(wind_mw)
        else:
            return self.best.upper < upper
        return True

    def _evaluate(self, recourse: Recourse, master_cost: float = np.inf) -> WorstCase:
        """Return a commitment's worst case, and keep the commitment if it is the best.

        The adversary stops early at a wind that costs clearly more than the master expected.
        """
        cutoff = min(self.best.upper, master_cost + self.gap * abs(master_cost))
        gap, until = ADVERSARY_SHARE * self.gap, perf_counter() + self._remaining / 4
        worst = Adversary(recourse, self.wind, gap, until, cutoff, self._grace_seconds).worst_case()
        if worst.bound < self.best.upper:
            self.best.commitment, self.best.worst = recourse.commitment, worst
        return worst

    def _strengthen(self, cuts: CapacityCuts) -> None:
        if self.best.worst and self._cutoff < self._last_cutoff:
            until, self._last_cutoff = perf_counter() + self._remaining / 4, self._cutoff
            for _ in range(1 if cuts.by_period else 2):
                cuts.strengthen(self.best.worst.low, self._cutoff, until)

    @property
    def _cutoff(self) -> float:
        """If no commitment costs less than this, the best one is within the gap."""
        return self.best.upper - OPTIMAL_SHARE * self.gap * max(abs(self.best.upper), 1)

    @property
    def _remaining(self) -> float:
        return max(self.deadline - perf_counter(), 0)

    def _closes_gap(self, lower: float) -> bool:
        upper = self.best.upper
        return upper < np.inf and relative_gap(upper, upper - lower) <= self.gap

    def _master_may_stop(self, cost: float, bound: float) -> bool:
        """Return whether the master has proved the best commitment, or may have halved its gap."""
        upper = self.best.upper
        if not np.isfinite(upper):
            return relative_gap(cost, cost - bound) <= ROUGH_GAP
        promising = not self._closes_gap(cost) and cost - bound <= upper - cost
        return promising or self._closes_gap(bound)
