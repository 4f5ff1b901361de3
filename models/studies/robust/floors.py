"""The capacity that any plan worth having must commit in each period.

A master that learns this from one wind after another grows by a dispatch each time, and its
relaxation still commits parts of units. As rows on commitments alone it costs nothing, and HiGHS
finds its cuts.
"""

from dataclasses import dataclass
from time import perf_counter

import numpy as np

from tailrace.aliases import Floats, Mask
from tailrace.models.solve.options import DEVEX
from tailrace.models.solve.persistent import PersistentModel
from tailrace.models.studies.robust.stages import Stages
from tailrace.models.studies.robust.uncertainty import WindSet

SAFETY_MW = 1e-4
# At a price just below that of a deficit, a relaxation gives up all the capacity that it can spare.
SHARE_OF_DEFICIT_COST = 0.8
# Of the largest unit. Smaller weights would only clutter a row.
MIN_WEIGHT = 0.02


@dataclass(frozen=True, eq=False)
class Floor:
    """weights · first stage ≥ ample_mw leaves no deficit, and the relaxation then has this `cost`.
    A plan that may cost more can spare capacity for the difference."""

    weights: Floats
    ample_mw: float
    cost: float
    row: int


class Floors:
    """One for each period. They rise as plans improve."""

    def __init__(self, stages: Stages, wind: WindSet) -> None:
        self.stages, self.wind = stages, wind
        costs = stages.arrays.costs[stages.deficit]
        self.price = max(SHARE_OF_DEFICIT_COST * float(costs.min()), 1)
        self.by_period: dict[int, Floor] = {}
        self.problem = PersistentModel.of(stages.arrays)
        self.problem.configure(DEVEX)

    def rows(self, cost_cutoff: float, ample: bool = False) -> list[tuple[Floats, float]]:
        """Each floor's weights and minimum, for plans whose worst case is within `cost_cutoff`.

        `ample` floors spare nothing. They are a good guess, and prove nothing.
        """
        rows = []
        for floor in self.by_period.values():
            spare_mw = (cost_cutoff - floor.cost) / self.price
            rows.append((floor.weights, floor.ample_mw - (min(spare_mw, 0) if ample else spare_mw)))
        return rows

    def lift(self, worst: Mask, cost_cutoff: float, deadline: float) -> None:
        """Each floor raises the relaxation's cost for the others, so this is worth repeating.

        `cost_cutoff` must never rise, here or in `rows`.
        """
        for period in range(self.stages.capacity.shape[0]):
            if perf_counter() > deadline:
                break
            if old := self.by_period.pop(period, None):
                self.problem.set_sides(old.row, -np.inf, np.inf)
            if new := self._floor(period, worst, cost_cutoff, deadline - perf_counter()):
                self.by_period[period] = new

    def _floor(self, period: int, worst: Mask, cost_cutoff: float, seconds: float) -> Floor | None:
        """Let x* minimise cost + price · capacity in the relaxation, under some wind of the set.
        With d its reduced costs, any plan x whose worst case is within `cost_cutoff` has

            price · capacity(x − x*) − d · (x − x*) ≥ cost(x*) − most_cost

        The reduced costs bring in the hydro units, as far as their water would let them help.
        """
        stages, problem = self.stages, self.problem
        own, first, capacity = stages.arrays, stages.first, stages.capacity[period].toarray()
        wind_mw = self.wind.at(self._like(worst, period))
        problem.set_bounds(stages.wind, np.minimum(own.lower[stages.wind], wind_mw), wind_mw)
        problem.set_costs(problem.labels, own.costs + self.price * capacity)
        if (found := problem.run(seconds)).status != "optimal":
            return None
        values = found.values[problem.labels]
        reduced = np.array(problem.highs.getSolution().col_dual)[first] / self.price
        helps = np.isin(first, stages.integers) & (-reduced > MIN_WEIGHT * capacity.max())
        weights = capacity[first] - reduced * helps
        ample = float(weights @ values[first]) - SAFETY_MW
        cost = float(own.costs @ values)
        spare = (cost_cutoff - cost) / self.price
        problem.add_rows(first[weights != 0][None], -weights[weights != 0], [spare - ample])
        return Floor(weights, ample, cost, len(problem.row_labels) - 1)

    def _like(self, worst: Mask, period: int) -> Mask:
        """The vertex nearest to the worst that is low in this period."""
        wind, losses = self.wind, self.wind.losses(1)
        rank = worst + 2 * (np.arange(losses.shape[1]) == period)
        return wind.best(losses + rank * losses.max(), wind.calm, losses > 0)
