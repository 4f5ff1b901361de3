"""The worst wind for a commitment, by branch and bound over the vertices of the uncertainty set.

A node fixes the wind at its lowest in some periods and at the forecast in others. A decision rule
bounds what the remaining periods can cost. This replaces the dual MILP of Viviescas (2019, 4.2).
"""

from dataclasses import dataclass
from heapq import heappop, heappush
from itertools import count
from time import perf_counter

import numpy as np

from tailrace.aliases import Floats, Mask
from tailrace.models.studies.robust.decision_rule import ZERO, DecisionRule
from tailrace.models.studies.robust.model import Recourse
from tailrace.models.studies.robust.uncertainty import WindSet

# The rule gets responses to longer intervals while each length closes this share of a node's gap.
# A smaller share gives a tighter bound for more LPs, and a larger one branches sooner.
MIN_GAIN = 0.05
# The responses to single periods may overrun the deadline by this share of the caller's time. With
# less, a hurried bound is very loose. With more, the time limit may be overrun further.
GRACE_SHARE = 0.07


@dataclass(frozen=True, eq=False)
class WorstCase:
    """The most expensive vertex found, its cost, and a bound on the cost of any wind in the set."""

    low: Mask
    cost: float
    bound: float


@dataclass(eq=False)
class Adversary:
    """The search for the worst wind.

    It stops within `gap` of its bound, at the deadline, or at a cost above `cutoff`. The responses
    to single periods, which the bound needs most, get `grace_seconds` more.
    """

    recourse: Recourse
    wind: WindSet
    gap: float
    deadline: float
    cutoff: float = np.inf
    grace_seconds: float = 0.0

    def worst_case(self) -> WorstCase:
        wind, order = self.wind, count()
        self._low, self._cost = wind.no_drops, -np.inf
        # Each node is (−bound, tie-break, periods fixed low, free periods).
        nodes = [(-np.inf, next(order), wind.no_drops, wind.can_drop)]
        while nodes:
            negative_bound, _, fixed, free = heappop(nodes)
            bound, scores = self._bound_node(fixed, free)
            if not np.isfinite(self._cost):
                return WorstCase(self._low, np.inf, np.inf)
            if (bound := min(bound, -negative_bound)) > self._cost and scores.any():
                branch = np.arange(free.size).reshape(free.shape) == scores.argmax()
                heappush(nodes, (-bound, next(order), fixed, free & ~branch))
                if wind.fill_budget(1.0 * branch, fixed, branch)[branch].all():
                    heappush(nodes, (-bound, next(order), fixed | branch, free & ~branch))
            if nodes and self._may_stop(-nodes[0][0]):
                break
        return WorstCase(self._low, self._cost, max(self._cost, -nodes[0][0] if nodes else -np.inf))

    def _may_stop(self, bound: float) -> bool:
        closed = bound <= self._cost + self.gap * abs(self._cost) + 1e-7
        return closed or self._cost > self.cutoff or perf_counter() > self.deadline

    def _evaluate(self, low: Mask) -> float:
        """Return the cost of a vertex. If it is the worst so far, follow its prices to another."""
        wind, cost = self.wind, self.recourse.cost(self.wind.at(low))
        if cost > self._cost:
            self._low, self._cost = low, cost
            if np.isfinite(cost):
                self._evaluate(
                    wind.fill_budget(self._marginal_costs(), wind.no_drops, wind.can_drop)
                )
        return cost

    def _marginal_costs(self) -> Floats:
        """Return the cost of each drop in wind at the marginal prices of the last solve."""
        prices = -self.recourse.lp.reduced_costs()[self.recourse.model.wind]
        return self.wind.value_of_drops(prices.clip(0))

    def _bound_node(self, fixed: Mask, free: Mask) -> tuple[float, Floats]:
        """Return a node's bound, and a branching score for each of its free periods."""
        wind, all_low = self.wind, fixed | free
        largest = wind.fill_budget(wind.value_of_drops(1), fixed, free)
        if (largest == all_low).all() or (largest == fixed).all():
            return self._evaluate(largest), np.zeros(free.shape)
        cost = self.recourse.cost(wind.at(all_low))
        if not np.isfinite(cost):
            self._evaluate(largest)
            return np.inf, free.astype(float)
        marginal, rule = (
            self._marginal_costs(),
            DecisionRule(self.recourse, wind, fixed, free, cost),
        )
        bound, low = cost, largest
        for length in range(1, max(map(len, rule.free_periods)) + 1):
            until = self.deadline + (self.grace_seconds if length == 1 else 0)
            for bus, periods in enumerate(rule.free_periods):
                for begin in range(len(periods) - length + 1):
                    if perf_counter() < until:
                        rule.add_response(bus, begin, length)
            before, (bound, low) = bound, rule.max_cost()
            self._evaluate(low)
            if self._may_stop(bound) or before - bound < MIN_GAIN * (before - self._cost):
                break
        # Branch where the rule understates the saving, or a small saving ends the low branch.
        savings = rule.savings
        scores = (marginal - savings).clip(0) + savings.max() - savings + ZERO
        return bound, (free & ~low) * scores
