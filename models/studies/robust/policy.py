"""A dispatch for every wind of a node at once, which bounds the worst of them.

It starts from the dispatch y⁰ with the wind low in every open period. Each run I of a bus's open
periods then gets a response Δ[I], which applies when the wind comes back in all of I. Short runs
come first, so a longer one adds only what its periods gain together, as when a ramp is eased.

A response may use the slack that the responses within its run have made, less all that any other
may take, in every row and column. So y⁰ + Σ Δ[I] is feasible for any wind, and

    cost ≤ cost(y⁰) − Σ saving(Δ[I]) over the runs I that are not low.

This needs no big-M and no dual problem, and holds for any rows.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from tailrace.aliases import Floats, Indices, Mask
from tailrace.models.studies.robust.stages import Recourse
from tailrace.models.studies.robust.uncertainty import WindSet

NOISE = 1e-9
# A response that saves less, as a share of the cost, is not worth the slack that it takes.
MIN_SAVING = 1e-8


@dataclass(frozen=True, eq=False)
class Response:
    """For the open periods from `begin` to before `end`: how it moves the columns and rows
    `places`, and how much of the room above each it takes."""

    bus: int
    begin: int
    end: int
    saving: float
    places: Indices
    change: Floats
    rise: Floats


class Policy:
    """`recourse` has just been solved with the wind low in `taken` and `free`, at this `cost`."""

    def __init__(
        self, recourse: Recourse, wind: WindSet, taken: Mask, free: Mask, cost: float
    ) -> None:
        self.recourse, self.wind, self.cost = recourse, wind, cost
        self.taken, self.base = taken, taken | free
        self.open = [np.flatnonzero(row) for row in free]
        self.responses: list[Response] = []
        self._start = recourse.activities()
        self._lower, self._upper = recourse.limits(wind.at(self.base))

    def respond(self, bus: int, begin: int, length: int) -> None:
        """Find what more is saved when the wind comes back in this run of open periods."""
        stages, end = self.recourse.stages, begin + length
        periods, back = self.open[bus][begin:end], self.base.copy()
        back[bus, periods] = False
        now, lower, upper = self._start.copy(), self._lower.copy(), self._upper.copy()
        cost = self.cost
        for inner in self.responses:
            if inner.bus == bus and begin <= inner.begin and inner.end <= end:
                now[inner.places] += inner.change
                lower[inner.places] += inner.change.clip(max=0)
                upper[inner.places] += inner.rise
                cost -= inner.saving
        more = np.zeros(len(now))
        more[stages.wind] = self.wind.at(back) - self.wind.at(self.base)
        own = more * (length == 1)
        lower, upper = np.minimum(lower, now), np.maximum(upper + more, now + own)
        # Left free, a response would use up the ramps that other periods need.
        still = np.delete(stages.thermal, np.arange(periods[0], periods[-1] + 1), axis=1)
        lower[still] = upper[still] = now[still]
        saving = cost - self.recourse.within(lower, upper)
        if saving > MIN_SAVING * abs(self.cost):
            change = self.recourse.activities() - now
            places = np.flatnonzero(abs(change) > NOISE)
            change, rise = change[places], (change - own)[places].clip(0)
            self._lower[places] -= change.clip(max=0)
            self._upper[places] -= rise
            self.responses.append(Response(bus, begin, end, saving, places, change, rise))

    @property
    def savings(self) -> Floats:
        """By bus and period, with each response's shared evenly over its run."""
        shares = np.zeros(self.base.shape)
        for each in self.responses:
            periods = self.open[each.bus][each.begin : each.end]
            shares[each.bus, periods] += each.saving / len(periods)
        return shares

    def dearest(self) -> tuple[float, Mask]:
        """The policy's greatest cost within the budgets, and the vertex at which it has it."""
        wind, low = self.wind, self.taken.copy()
        total = (low.size if wind.total is None else wind.total) - int(low.sum())
        # By the number of open periods that are low so far: the least saving, and which they are.
        best: dict[int, tuple[float, list[tuple[int, int]]]] = {0: (0.0, [])}
        for bus, budget in enumerate(wind.budgets):
            own, before, best = self._least(bus, budget - int(low[bus].sum())), best, {}
            for (used, (saved, chosen)), (more, periods) in product(before.items(), own):
                count = used + len(periods)
                if count <= total and saved + more < best.get(count, (np.inf,))[0]:
                    best[count] = saved + more, chosen + [(bus, period) for period in periods]
        saved, chosen = min(reversed(best.values()), key=lambda each: each[0])
        for place in chosen:
            low[place] = True
        return self.cost - saved, low

    def _least(self, bus: int, budget: int) -> list[tuple[float, list[int]]]:
        """For each number of low periods, the least that the runs between them can save."""
        periods = self.open[bus]
        count = len(periods)
        # What is saved if the wind is back from one open period to before another.
        within = np.zeros((count + 1, count + 1))
        for each in (each for each in self.responses if each.bus == bus):
            within[: each.begin + 1, each.end :] += each.saving
        within[np.tril_indices(count + 1, -1)] = np.inf
        # By the place after the latest low period: the least saved before it, and those low.
        saved, least = np.r_[0.0, np.full(count, np.inf)], []
        chosen: list[list[int]] = [[]] * (count + 1)
        for _ in range(min(budget, count) + 1):
            totals = saved[:, None] + within
            since = totals.argmin(axis=0)
            least.append((float(totals[since[-1], -1]), chosen[since[-1]]))
            saved = np.r_[np.inf, totals.min(axis=0)[:-1]]
            chosen = [[], *([*chosen[a], int(t)] for a, t in zip(since, periods, strict=False))]
        return least
