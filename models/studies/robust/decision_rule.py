"""A decision rule that gives a dispatch for every wind of a node, and so bounds the worst of them.

The rule starts from the dispatch y⁰, with the wind low in every free period. For each interval I of
one bus's free periods it has a response Δ[I], which applies when the wind is at the forecast in all
of I. Short intervals come first, so a longer one adds only what its periods gain together, for
example through a ramp limit.

In every row and column, a response may use the slack that the responses inside its interval have
made, less all the slack that any other response may take. So y⁰ + Σ Δ[I] is always feasible, and

    cost ≤ cost(y⁰) − Σ saving(Δ[I]),  over the intervals I in which the wind is not low.

This needs no big-M and no dual problem, and it holds for any constraints (own formulation).
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from tailrace.aliases import Floats, Indices, Mask
from tailrace.models.studies.robust.model import Recourse
from tailrace.models.studies.robust.uncertainty import WindSet

# A smaller change is the solver's rounding error.
ZERO = 1e-9
# A response that saves less than this share of the cost is not worth the slack that it takes.
MIN_SAVING = 1e-8


@dataclass(frozen=True, eq=False)
class Response:
    """The response to the wind's return in a bus's free periods, from `begin` to before `end`.

    It moves the columns and rows at `positions` by `change`, and uses `rise` of their upper slack.
    """

    bus: int
    begin: int
    end: int
    saving: float
    positions: Indices
    change: Floats
    rise: Floats


class DecisionRule:
    """A rule for one node. `recourse` has just given `cost` for low wind in `fixed` and `free`."""

    def __init__(
        self, recourse: Recourse, wind: WindSet, fixed: Mask, free: Mask, cost: float
    ) -> None:
        self.recourse, self.wind, self.cost = recourse, wind, cost
        self.fixed, self.all_low = fixed, fixed | free
        self.free_periods = [np.flatnonzero(row) for row in free]
        self.responses: list[Response] = []
        self._start = recourse.activities()
        self._lower, self._upper = recourse.limits(wind.at(self.all_low))

    def add_response(self, bus: int, begin: int, length: int) -> None:
        """Find what more is saved when the wind returns in this interval of free periods."""
        model, end = self.recourse.model, begin + length
        periods, low = self.free_periods[bus][begin:end], self.all_low.copy()
        low[bus, periods] = False
        current, lower, upper = self._start.copy(), self._lower.copy(), self._upper.copy()
        cost = self.cost
        for inner in self.responses:
            if inner.bus == bus and begin <= inner.begin and inner.end <= end:
                current[inner.positions] += inner.change
                lower[inner.positions] += inner.change.clip(max=0)
                upper[inner.positions] += inner.rise
                cost -= inner.saving
        more_wind = np.zeros(len(current))
        more_wind[model.wind] = self.wind.at(low) - self.wind.at(self.all_low)
        own_wind = more_wind * (length == 1)
        lower, upper = np.minimum(lower, current), np.maximum(upper + more_wind, current + own_wind)
        # Thermal power stays fixed in other periods, or the response would use up their ramps.
        outside = np.delete(model.thermal, np.arange(periods[0], periods[-1] + 1), axis=1)
        lower[outside] = upper[outside] = current[outside]
        saving = cost - self.recourse.cost_within(lower, upper)
        if saving > MIN_SAVING * abs(self.cost):
            change = self.recourse.activities() - current
            moved = np.flatnonzero(abs(change) > ZERO)
            change, rise = change[moved], (change - own_wind)[moved].clip(0)
            self._lower[moved] -= change.clip(max=0)
            self._upper[moved] -= rise
            self.responses.append(Response(bus, begin, end, saving, moved, change, rise))

    @property
    def savings(self) -> Floats:
        """The saving by bus and period, with each response's shared evenly over its interval."""
        shares = np.zeros(self.all_low.shape)
        for each in self.responses:
            periods = self.free_periods[each.bus][each.begin : each.end]
            shares[each.bus, periods] += each.saving / len(periods)
        return shares

    def max_cost(self) -> tuple[float, Mask]:
        """Return the rule's highest cost within the budgets, and the vertex that has that cost."""
        wind, low = self.wind, self.fixed.copy()
        total = (low.size if wind.total is None else wind.total) - int(low.sum())
        # For each number of low periods in the buses so far: the minimum saving, and the periods.
        best: dict[int, tuple[float, list[tuple[int, int]]]] = {0: (0.0, [])}
        for bus, budget in enumerate(wind.budgets):
            own, before, best = self._min_savings(bus, budget - int(low[bus].sum())), best, {}
            for (used, (saved, chosen)), (more, periods) in product(before.items(), own):
                count = used + len(periods)
                if count <= total and saved + more < best.get(count, (np.inf,))[0]:
                    best[count] = saved + more, chosen + [(bus, period) for period in periods]
        saved, chosen = min(reversed(best.values()), key=lambda each: each[0])
        for position in chosen:
            low[position] = True
        return self.cost - saved, low

    def _min_savings(self, bus: int, budget: int) -> list[tuple[float, list[int]]]:
        """Return the minimum saving and its low periods, for each number of them up to `budget`.

        This is dynamic programming over the position after the latest low period.
        """
        periods = self.free_periods[bus]
        count = len(periods)
        # What is saved if the wind is at the forecast from one free period to before another.
        within = np.zeros((count + 1, count + 1))
        for each in (each for each in self.responses if each.bus == bus):
            within[: each.begin + 1, each.end :] += each.saving
        within[np.tril_indices(count + 1, -1)] = np.inf
        saved, minimums = np.r_[0.0, np.full(count, np.inf)], []
        chosen: list[list[int]] = [[]] * (count + 1)
        for _ in range(min(budget, count) + 1):
            totals = saved[:, None] + within
            since = totals.argmin(axis=0)
            minimums.append((float(totals[since[-1], -1]), chosen[since[-1]]))
            saved = np.r_[np.inf, totals.min(axis=0)[:-1]]
            chosen = [[], *([*chosen[a], int(t)] for a, t in zip(since, periods, strict=False))]
        return minimums
