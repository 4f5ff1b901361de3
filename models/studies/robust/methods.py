"""min over plans of max over winds of the dispatch's cost, by two methods with one adversary.

Column-and-constraint generation (Zeng and Zhao 2013) gives the master a whole dispatch for each
worst wind. Benders decomposition (Viviescas 2019, chapter 4) gives it one cut.
"""

import logging
from dataclasses import dataclass, field
from time import perf_counter

import numpy as np

from tailrace.models.refine import relative_gap
from tailrace.models.studies.robust.adversary import Adversary, Worst
from tailrace.models.studies.robust.floors import Floors
from tailrace.models.studies.robust.master import Master
from tailrace.models.studies.robust.stages import ROUGH_GAP, Recourse, Stages
from tailrace.models.studies.robust.uncertainty import WindSet
from tailrace.transforms.curves.tailrace import Floats

log = logging.getLogger(__name__)

# The shares of the gap that the master and the adversary may each leave open.
MASTER_SHARE, ADVERSARY_SHARE = 0.6, 0.3
MOST_SHARE_OF_TIME = 0.8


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


@dataclass(eq=False)
class _Loop:
    stages: Stages
    wind: WindSet
    benders: bool
    gap: float
    deadline: float
    found: Found = field(default_factory=Found)
    _seen: set[bytes] = field(default_factory=set)

    def run(self) -> Found:
        began, found, master = perf_counter(), self.found, Master(self.stages)
        master.winds.append(self.wind.forecast_mw if self.benders else self._first_wind())
        found.lower = float(np.fmax(master.relaxed(self._left).bound, -np.inf))
        floors, floored = Floors(self.stages, self.wind), np.inf
        while True:
            if found.upper < floored and not self.benders and not self._closed(found.lower):
                self._lift(master, floors, guess=floored == np.inf)
                floored = found.upper
            fresh = not self._closed(found.lower) and self._step(master)
            found.lower = min(found.lower, found.upper)
            found.history.append((found.lower, found.upper, perf_counter() - began))
            log.info(f"The worst case costs between {found.lower:,.0f} and {found.upper:,.0f}")
            if self._closed(found.lower) or not fresh or not self._left:
                return found

    def _step(self, master: Master) -> bool:
        """Solve the master, and try its plan. Whether that has taught anything."""
        found, seconds = self.found, MOST_SHARE_OF_TIME * self._left
        solution, plan = master.solve(MASTER_SHARE * self.gap, seconds, found.plan, self._enough)
        found.lower = float(np.fmax(found.lower, solution.bound))
        found.infeasible = solution.status == "infeasible" and found.plan is None
        if not solution.found or self._closed(found.lower):
            return False
        recourse, upper = Recourse(self.stages, plan), found.upper
        worst = self._try(recourse, plan, solution.objective)
        wind_mw, key = self.wind.at(worst.low), plan.tobytes() + worst.low.tobytes()
        if key in self._seen:
            return found.upper < upper
        self._seen.add(key)
        if self.benders and np.isfinite(worst.cost):
            master.cut(recourse, plan, wind_mw)
        elif worst.cost > solution.objective and not master.holds(wind_mw):
            master.winds.append(wind_mw)
        return True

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

    def _lift(self, master: Master, floors: Floors, guess: bool) -> None:
        """The better the best plan, the higher the floors. So first `guess` a safe plan."""
        found, until = self.found, perf_counter() + self._left / 3
        while found.worst and floors.lift(found.worst, until) > self.gap * abs(found.upper) / 2:
            if guess:
                master.floors, guess = floors.rows(ample=True), False
                safe, plan = master.solve(self.gap / 4, self._left / 4)
                if safe.found:
                    self._try(Recourse(self.stages, plan), plan, safe.objective)
        master.floors = floors.rows()

    def _first_wind(self) -> Floats:
        """A plan for the lowest wind is safe in every period, so its worst wind is a good guess."""
        wind = self.wind
        lowest_mw = wind.lowest_mw if wind.strays else wind.forecast_mw
        plan = self.stages.rough_plan(lowest_mw, MOST_SHARE_OF_TIME * self._left)
        if plan is None:
            return wind.forecast_mw
        return wind.at(self._try(Recourse(self.stages, plan), plan).low)

    def _try(self, recourse: Recourse, plan: Floats, hoped: float = np.inf) -> Worst:
        """A wind that spoils the master's hope need not be proved the worst. Nor need a bound be
        close while the plan is far from the master's."""
        found = self.found
        enough = min(found.upper, hoped + ROUGH_GAP * abs(hoped))
        behind = np.fmin(relative_gap(hoped, hoped - found.lower), ROUGH_GAP)
        gap, until = ADVERSARY_SHARE * max(self.gap, behind), perf_counter() + self._left / 4
        worst = Adversary(recourse, self.wind, gap, until, enough).worst()
        if worst.bound < found.upper:
            found.plan, found.worst = plan, worst
        return worst


def solve(stages: Stages, wind: WindSet, method: str, gap: float, seconds: float) -> Found:
    return _Loop(stages, wind, method == "benders", gap, perf_counter() + seconds).run()
