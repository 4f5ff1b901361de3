"""min over plans of max over winds of the dispatch's cost, by two methods with one adversary.

Column-and-constraint generation (Zeng and Zhao 2013) gives the master a whole dispatch for each
worst wind. Benders decomposition (Viviescas 2019, chapter 4) gives it one cut.
"""

import logging
from dataclasses import dataclass, field
from time import perf_counter

import numpy as np

from tailrace.aliases import Floats
from tailrace.models.scheduling.search import PROVED
from tailrace.models.solve.solution import Solution, relative_gap
from tailrace.models.studies.robust.adversary import Adversary, Worst
from tailrace.models.studies.robust.floors import Floors
from tailrace.models.studies.robust.guess import first_plan
from tailrace.models.studies.robust.master import Master
from tailrace.models.studies.robust.stages import ROUGH_GAP, Recourse, Stages
from tailrace.models.studies.robust.uncertainty import WindSet

log = logging.getLogger(__name__)

# The shares of the gap that the master and the adversary may each leave open.
MASTER_SHARE, ADVERSARY_SHARE = 0.6, 0.1
# The same for the first guess, and for a master with floors, whose plans are seldom the best.
GUESS_SHARE, FLOORED_SHARE = 0.3, 0.1
MAX_SHARE_OF_TIME = 0.8


@dataclass
class Found:
    """The best plan, and (lower bound, upper bound, seconds) after each iteration.

    `first` is the plan that the search began with, which suits any other budget as well.
    """

    first: Floats | None = None
    plan: Floats | None = None
    worst: Worst | None = None
    lower: float = -np.inf
    infeasible: bool = False
    history: list[tuple[float, float, float]] = field(default_factory=list)

    @property
    def upper(self) -> float:
        return self.worst.bound if self.worst else np.inf


@dataclass(eq=False)
class _Loop:
    stages: Stages
    wind: WindSet
    benders: bool
    gap: float
    deadline: float
    found: Found = field(default_factory=Found)
    _seen: set[bytes] = field(default_factory=set)
    _floored: float = np.inf

    def run(self, first: Floats | None) -> Found:
        began, found, stages, wind = perf_counter(), self.found, self.stages, self.wind
        if first is None and not self.benders:
            seconds = MAX_SHARE_OF_TIME * self._left
            first = first_plan(stages, wind, GUESS_SHARE * self.gap, seconds)
        found.first, wind_mw = first, wind.forecast_mw
        if first is not None:
            wind_mw = wind.at(self._try(Recourse(stages, first)).low)
        found.lower = stages.least_cost(wind_mw, self._left)
        # With no plan yet, nothing could fill in the counts that a relaxed master leaves open.
        master = Master(stages if found.plan is None else stages.relaxed(), wind_mw)
        floors = Floors(master.stages, wind) if found.worst and wind.strays else None
        fresh = True
        while True:
            found.lower = min(found.lower, found.upper)
            found.history.append((found.lower, found.upper, perf_counter() - began))
            log.info(f"The worst case costs between {found.lower:,.0f} and {found.upper:,.0f}")
            stalled = not fresh and master.stages is stages
            if stalled or self._closed(found.lower) or not self._left:
                return found
            if not fresh:
                master.stages = stages
            fresh = self._step(master, floors)

    def _step(self, master: Master, floors: Floors | None) -> bool:
        """Solve the master, and try its plan. Whether that has taught anything."""
        found, cost_cutoff = self.found, np.inf
        if floors:
            cost_cutoff = self._wanted
            self._lift(floors)
            master.floors = floors.rows(cost_cutoff)
        seconds = MAX_SHARE_OF_TIME * self._left
        gap = (FLOORED_SHARE if floors else MASTER_SHARE) * self.gap
        solution, plan = master.solve(gap, seconds, found.plan, self._enough)
        refuted = solution.status == "infeasible"
        found.infeasible = refuted and found.plan is None
        # The floors have said nothing of dearer plans.
        bound = cost_cutoff if refuted and floors else np.minimum(solution.bound, cost_cutoff)
        found.lower = float(np.fmax(found.lower, bound))
        if not solution.found or self._closed(found.lower):
            return False
        return self._learn(master, solution, plan)

    def _learn(self, master: Master, solution: Solution, plan: Floats) -> bool:
        """Try the master's plan, and tell it the wind that is worst. Whether that is news."""
        stages, best, upper = self.stages, self.found.plan, self.found.upper
        if master.stages is not stages and best is not None:
            plan = stages.completed(plan, best, master.winds[-1])
        recourse = Recourse(stages, plan)
        worst = self._try(recourse, solution.objective)
        wind_mw, key = self.wind.at(worst.low), plan.tobytes() + worst.low.tobytes()
        if self.benders and np.isfinite(worst.cost) and key not in self._seen:
            self._seen.add(key)
            master.cut(recourse, wind_mw)
        elif worst.cost > solution.objective and not master.holds(wind_mw):
            master.winds.append(wind_mw)
        else:
            return self.found.upper < upper
        return True

    def _lift(self, floors: Floors) -> None:
        if self.found.worst and self._wanted < self._floored:
            until, passes = perf_counter() + self._left / 4, 1 if floors.by_period else 2
            self._floored = self._wanted
            for _ in range(passes):
                floors.lift(self.found.worst.low, self._wanted, until)

    @property
    def _wanted(self) -> float:
        """If no plan costs less than this, the best one is proved."""
        upper = self.found.upper
        return upper - PROVED * self.gap * max(abs(upper), 1)

    @property
    def _left(self) -> float:
        return max(self.deadline - perf_counter(), 0)

    def _closed(self, lower: float) -> bool:
        upper = self.found.upper
        return upper < np.inf and relative_gap(upper, upper - lower) <= self.gap

    def _enough(self, cost: float, bound: float) -> bool:
        """A master need only prove the best plan, or find one that would halve its gap."""
        upper = self.found.upper
        if not np.isfinite(upper):
            return relative_gap(cost, cost - bound) <= ROUGH_GAP
        return self._closed(bound) or (not self._closed(cost) and cost - bound <= upper - cost)

    def _try(self, recourse: Recourse, hoped: float = np.inf) -> Worst:
        """A wind that spoils the master's hope need not be proved the worst."""
        found = self.found
        enough = min(found.upper, hoped + self.gap * abs(hoped))
        gap, until = ADVERSARY_SHARE * self.gap, perf_counter() + self._left / 4
        worst = Adversary(recourse, self.wind, gap, until, enough).worst()
        if worst.bound < found.upper:
            found.plan, found.worst = recourse.plan, worst
        return worst


def solve(
    stages: Stages,
    wind: WindSet,
    method: str,
    gap: float,
    seconds: float,
    first: Floats | None = None,
) -> Found:
    return _Loop(stages, wind, method == "benders", gap, perf_counter() + seconds).run(first)
