"""The worst wind for a plan: branch and bound over the set's vertices, on the dispatch LP itself.

A node's bound is a dispatch policy that is affine in the vertex z. It starts from the dispatch y⁰
with the wind low in every open period, and gives each such period j a response Δ[j] to its wind
coming back. A response may use only the slack that the earlier ones have left in every row and
column, so y⁰ + Σ Δ[j] is feasible for any choice of them, and

    cost(z) ≤ cost(y⁰) − Σ saving(Δ[j]) over the open j that are not low in z.

Curtailing is always a response, so no saving is negative. The right side is linear, and its maximum
over the set is found by sorting. It needs no big-M and no dual problem, and holds for any rows.
"""

from dataclasses import dataclass
from heapq import heappop, heappush
from itertools import count
from time import perf_counter

import numpy as np

from tailrace.models.horizon import Flags
from tailrace.models.studies.robust.stages import Recourse
from tailrace.models.studies.robust.uncertainty import WindSet
from tailrace.transforms.curves.tailrace import Floats

NOISE = 1e-9


@dataclass(frozen=True, eq=False)
class Worst:
    """The dearest vertex found, its cost, and what no wind in the set can exceed."""

    low: Flags
    cost: float
    bound: float


class Adversary:
    def __init__(self, recourse: Recourse, wind: WindSet) -> None:
        self.recourse, self.wind = recourse, wind
        self.low, self.cost = wind.calm, -np.inf

    def worst(self, gap: float, deadline: float, enough: float = np.inf) -> Worst:
        """Stops within `gap` of its bound, at the deadline, or at a cost above `enough`."""
        wind, order = self.wind, count()
        free = wind.losses(1) > 0
        nodes = [(-np.inf, next(order), wind.calm, free)]
        while nodes:
            above, _, taken, free = heappop(nodes)
            bound, doubt = self._bound(taken, free)
            if not np.isfinite(self.cost):
                return Worst(self.low, np.inf, np.inf)
            if (bound := min(bound, -above)) > self.cost and doubt.any():
                split = np.arange(free.size).reshape(free.shape) == doubt.argmax()
                heappush(nodes, (-bound, next(order), taken, free & ~split))
                if wind.best(1.0 * split, taken, split)[split].all():
                    heappush(nodes, (-bound, next(order), taken | split, free & ~split))
            closed = not nodes or -nodes[0][0] <= self.cost + gap * abs(self.cost) + 1e-7
            if closed or self.cost > enough or perf_counter() > deadline:
                break
        return Worst(self.low, self.cost, max(self.cost, -nodes[0][0] if nodes else -np.inf))

    def _try(self, low: Flags) -> float:
        cost = self.recourse.cost(self.wind.at(low))
        if cost > self.cost:
            self.low, self.cost = low, cost
        return cost

    def _losses(self) -> Floats:
        """Each drop at the last solve's marginal prices."""
        prices = -self.recourse.reduced_costs()[self.recourse.stages.wind]
        return self.wind.losses(prices.clip(0))

    def _bound(self, taken: Flags, free: Flags) -> tuple[float, Floats]:
        """A node's bound, and how worthwhile it is to branch on each open period."""
        wind, base = self.wind, taken | free
        fullest = wind.best(wind.losses(1), taken, free)
        if (fullest == base).all() or (fullest == taken).all():
            return self._try(fullest), np.zeros(free.shape)
        cost = self.recourse.cost(wind.at(base))
        if not np.isfinite(cost):
            self._try(fullest)
            return np.inf, free.astype(float)
        marginal = self._losses()
        # The periods most likely to come back get the first pick of the slack.
        savings = self._savings(base, cost, np.argwhere(free)[np.argsort(marginal[free])])
        low = wind.best(savings, taken, free)
        before = self.cost
        if np.isfinite(found := self._try(low)) and found > before:
            self._try(wind.best(self._losses(), wind.calm, wind.losses(1) > 0))
        back = free & ~low
        # Best is a saving that is understated, and so small that its low branch soon ends.
        doubt = (marginal - savings).clip(0) + savings.max() - savings + NOISE
        return float(cost - savings[back].sum()), back * doubt

    def _savings(self, base: Flags, cost: float, flips: np.ndarray) -> Floats:
        """What the policy saves when each period's wind comes back."""
        recourse, wind = self.recourse, self.wind
        now, columns, wind_mw = recourse.activities(), recourse.stages.wind, wind.at(base)
        lower, upper = recourse.limits(wind_mw)
        savings = np.zeros(base.shape)
        for bus, period in flips:
            flipped, shift = base.copy(), np.zeros(len(now))
            flipped[bus, period] = False
            shift[columns] = wind.at(flipped) - wind_mw
            if (saving := cost - recourse.within(lower, upper + shift)) > 0:
                savings[bus, period] = saving
                change = recourse.activities() - now
                change[abs(change) < NOISE] = 0
                lower = np.maximum(lower, np.minimum(lower - change.clip(max=0), now))
                upper = np.minimum(upper, np.maximum(upper - (change - shift).clip(0), now))
        return savings
