"""The worst wind for a plan: branch and bound over the set's vertices, on the dispatch LP itself.

A node holds some periods low and some at the forecast. `Policy` bounds what the others can cost.
"""

from dataclasses import dataclass
from heapq import heappop, heappush
from itertools import count
from time import perf_counter

import numpy as np

from tailrace.aliases import Floats, Mask
from tailrace.models.studies.robust.policy import NOISE, Policy
from tailrace.models.studies.robust.stages import Recourse
from tailrace.models.studies.robust.uncertainty import WindSet

# Longer runs are tried for as long as each length closes this share of a node's gap.
MIN_GAIN = 0.05
# Without the responses to single periods a bound says little, so they may run this late.
GRACE_SECONDS = 30.0


@dataclass(frozen=True, eq=False)
class Worst:
    """The dearest vertex found, its cost, and what no wind in the set can exceed."""

    low: Mask
    cost: float
    bound: float


@dataclass(eq=False)
class Adversary:
    """It stops within `gap` of its bound, at the deadline, or at a cost above `enough`."""

    recourse: Recourse
    wind: WindSet
    gap: float
    deadline: float
    enough: float = np.inf

    def worst(self) -> Worst:
        wind, order = self.wind, count()
        self._low, self._cost = wind.calm, -np.inf
        nodes = [(-np.inf, next(order), wind.calm, wind.losses(1) > 0)]
        while nodes:
            above, _, taken, free = heappop(nodes)
            bound, doubt = self._bound(taken, free)
            if not np.isfinite(self._cost):
                return Worst(self._low, np.inf, np.inf)
            if (bound := min(bound, -above)) > self._cost and doubt.any():
                split = np.arange(free.size).reshape(free.shape) == doubt.argmax()
                heappush(nodes, (-bound, next(order), taken, free & ~split))
                if wind.best(1.0 * split, taken, split)[split].all():
                    heappush(nodes, (-bound, next(order), taken | split, free & ~split))
            if nodes and self._done(-nodes[0][0]):
                break
        return Worst(self._low, self._cost, max(self._cost, -nodes[0][0] if nodes else -np.inf))

    def _done(self, bound: float) -> bool:
        closed = bound <= self._cost + self.gap * abs(self._cost) + 1e-7
        return closed or self._cost > self.enough or perf_counter() > self.deadline

    def _try(self, low: Mask) -> float:
        cost = self.recourse.cost(self.wind.at(low))
        if cost > self._cost:
            self._low, self._cost = low, cost
            if np.isfinite(cost):
                self._try(self.wind.best(self._losses(), self.wind.calm, self.wind.losses(1) > 0))
        return cost

    def _losses(self) -> Floats:
        """Each drop at the last solve's marginal prices."""
        prices = -self.recourse.reduced_costs()[self.recourse.stages.wind]
        return self.wind.losses(prices.clip(0))

    def _bound(self, taken: Mask, free: Mask) -> tuple[float, Floats]:
        """A node's bound, and how worthwhile it is to branch on each open period."""
        wind, base = self.wind, taken | free
        fullest = wind.best(wind.losses(1), taken, free)
        if (fullest == base).all() or (fullest == taken).all():
            return self._try(fullest), np.zeros(free.shape)
        cost = self.recourse.cost(wind.at(base))
        if not np.isfinite(cost):
            self._try(fullest)
            return np.inf, free.astype(float)
        marginal, policy = self._losses(), Policy(self.recourse, wind, taken, free, cost)
        bound, low = cost, fullest
        for length in range(1, max(map(len, policy.open)) + 1):
            for bus, periods in enumerate(policy.open):
                for begin in range(len(periods) - length + 1):
                    if perf_counter() < self.deadline + (length == 1) * GRACE_SECONDS:
                        policy.respond(bus, begin, length)
            before, (bound, low) = bound, policy.dearest()
            self._try(low)
            if self._done(bound) or before - bound < MIN_GAIN * (before - self._cost):
                break
        savings = policy.savings
        # Best is a saving that is understated, and so small that its low branch soon ends.
        doubt = (marginal - savings).clip(0) + savings.max() - savings + NOISE
        return bound, (free & ~low) * doubt
