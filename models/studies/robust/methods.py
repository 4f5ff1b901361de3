"""min over plans of max over winds of the dispatch's cost, by two methods with one adversary.

Column-and-constraint generation (Zeng and Zhao 2013) gives the master a whole dispatch for each
worst wind. Benders decomposition (Viviescas 2019, chapter 4) gives it one cut.
"""

import logging
from dataclasses import dataclass, field
from time import perf_counter

import highspy
import numpy as np
from scipy import sparse

from tailrace.models.live import Arrays, Live
from tailrace.models.refine import relative_gap
from tailrace.models.solver import Solution
from tailrace.models.studies.robust.adversary import Adversary, Worst
from tailrace.models.studies.robust.stages import Recourse, Stages
from tailrace.models.studies.robust.uncertainty import WindSet
from tailrace.transforms.curves.tailrace import Floats

log = logging.getLogger(__name__)

# The shares of the gap that the master and the adversary may each leave open.
MASTER_SHARE, ADVERSARY_SHARE = 0.5, 0.4
ROUGH_GAP = 0.005


@dataclass
class Found:
    """The best plan, and (lower bound, upper bound, seconds) after each iteration."""

    plan: Floats | None = None
    worst: Worst | None = None
    lower: float = -np.inf
    infeasible: bool = False
    history: list[tuple[float, float, float]] = field(default_factory=list)

    @property
    def upper(self) -> float:
        return self.worst.bound if self.worst else np.inf


class Master:
    """minimise  first-stage cost + η,  with η ≥ the cost of each dispatch, and above each cut."""

    def __init__(self, stages: Stages) -> None:
        self.stages = stages
        self.winds: list[Floats] = []
        self.cuts: list[tuple[Floats, float]] = []

    def cut(self, recourse: Recourse, plan: Floats, wind_mw: Floats) -> None:
        """first-stage cost + η ≥ cost + reduced costs · (integers − plan)"""
        stages, cost = self.stages, recourse.cost(wind_mw)
        slopes, weights = recourse.reduced_costs()[stages.integers], stages.arrays.costs.copy()
        weights[stages.integers] -= slopes
        self.cuts.append((np.r_[weights[stages.first], 1], cost - float(slopes @ plan)))

    def solve(self, gap: float, seconds: float, start: Floats | None) -> tuple[Solution, Floats]:
        """The solution, and its plan."""
        arrays = self._arrays()
        live = object.__new__(Live)
        live.labels = live.columns = np.arange(len(arrays.costs))
        live.row_labels = np.arange(len(arrays.row_lower))
        live.integers = self.stages.first.searchsorted(self.stages.integers)
        live.highs = arrays.load(highspy.ObjSense.kMinimize, live.integers)
        live.configure({"mip_rel_gap": gap})
        if start is not None and start.size:
            live.highs.setSolution(start.size, live.integers.astype("i4"), start)
        found = live.run(seconds)
        return found, np.rint(found.values[live.integers]) if found.found else np.empty(0)

    def _arrays(self) -> Arrays:
        """The columns are the first stage, η, and a second stage for each wind."""
        own, first, copies = self.stages.arrays, self.stages.first, len(self.winds)
        second = np.setdiff1d(np.arange(len(own.costs)), first)
        left = sparse.hstack([own.matrix[:, first], sparse.csr_array((len(own.row_lower), 1))])
        left, right = sparse.csr_array(left), own.matrix[:, second]
        each = np.diff(right.indptr) > 0
        eta = np.r_[np.zeros(len(first)), 1]
        shared = sparse.vstack([left[each], sparse.csr_array(eta[None])])
        dispatch = sparse.vstack([right[each], sparse.csr_array(-own.costs[second][None])])
        cuts = np.reshape([weights for weights, _ in self.cuts], (-1, len(eta)))
        once = sparse.vstack([left[~each], sparse.csr_array(cuts)])
        blocks = [sparse.vstack([shared] * copies), sparse.block_diag([dispatch] * copies)]
        uppers = np.tile(own.upper, (copies, 1))
        uppers[:, self.stages.wind] = self.winds
        return Arrays(
            np.r_[own.costs[first], 1, np.zeros(copies * len(second))],
            np.r_[own.lower[first], -np.inf, np.tile(own.lower[second], copies)],
            np.r_[own.upper[first], np.inf, uppers[:, second].ravel()],
            sparse.csr_array(sparse.bmat([[once, None], blocks])),
            np.r_[
                own.row_lower[~each],
                [side for _, side in self.cuts],
                np.tile(np.r_[own.row_lower[each], 0], copies),
            ],
            np.r_[
                own.row_upper[~each],
                np.full(len(cuts), np.inf),
                np.tile(np.r_[own.row_upper[each], np.inf], copies),
            ],
        )


def plan_for(
    stages: Stages, wind_mw: Floats, gap: float, seconds: float
) -> tuple[Solution, Floats]:
    """The deterministic plan for one wind."""
    master = Master(stages)
    master.winds.append(wind_mw)
    return master.solve(gap, seconds, None)


def solve(stages: Stages, wind: WindSet, method: str, gap: float, seconds: float) -> Found:
    began, master, found = perf_counter(), Master(stages), Found()
    deadline, seen = began + seconds, set()
    master.winds.append(wind.forecast_mw)
    # Early masters only find out which winds matter, so they are solved roughly.
    asked, share = max(ROUGH_GAP, MASTER_SHARE * gap), 0.5
    if method == "ccg" and any(wind.budgets) and wind.total != 0:
        # The plan for the lowest wind is safe in every period, and a good first guess.
        safe, plan = plan_for(stages, wind.lowest_mw, asked, seconds / 4)
        if safe.found:
            worst = Adversary(Recourse(stages, plan), wind).worst(asked, deadline=0)
            if np.isfinite(worst.bound):
                found.plan, found.worst = plan, worst
            master.winds = [wind.at(worst.low)]
    while True:
        left = max(deadline - perf_counter(), 0)
        solution, plan = master.solve(asked, share * left, found.plan)
        found.lower = float(np.fmax(found.lower, solution.bound))
        found.infeasible = solution.status == "infeasible" and found.plan is None
        settled, solved = False, solution.status == "optimal"
        if solution.found and not _closed(found, gap):
            recourse = Recourse(stages, plan)
            # A wind that already rules this plan out need not be proved the worst.
            enough = min(found.upper, solution.objective + asked * abs(solution.objective))
            now = perf_counter()
            worst = Adversary(recourse, wind).worst(
                asked * ADVERSARY_SHARE / MASTER_SHARE, now + (deadline - now) / 4, enough
            )
            if worst.bound < found.upper:
                found.plan, found.worst = plan, worst
            wind_mw, key = wind.at(worst.low), (plan.tobytes(), worst.low.tobytes())
            settled = key in seen and asked <= MASTER_SHARE * gap and (solved or share > 0.5)
            share = 0.9 if key in seen or not solved else 0.5
            if key in seen or worst.cost <= enough:
                asked = MASTER_SHARE * gap
            seen.add(key)
            if method == "benders" and np.isfinite(worst.cost):
                master.cut(recourse, plan, wind_mw)
            elif worst.cost > solution.objective and not any(
                np.array_equal(wind_mw, other) for other in master.winds
            ):
                master.winds.append(wind_mw)
        if settled and found.plan is not None and not _closed(found, gap):
            # The master has no more to learn from this wind, so the adversary gets all the time.
            last = Adversary(Recourse(stages, plan), wind).worst(ADVERSARY_SHARE * gap, deadline)
            if last.bound < found.upper:
                found.plan, found.worst = plan, last
        found.lower = min(found.lower, found.upper)
        found.history.append((found.lower, found.upper, perf_counter() - began))
        log.info(f"The worst case costs between {found.lower:,.0f} and {found.upper:,.0f}")
        if _closed(found, gap) or settled or not solution.found or perf_counter() > deadline:
            return found


def _closed(found: Found, gap: float) -> bool:
    return found.worst is not None and relative_gap(found.upper, found.upper - found.lower) <= gap
