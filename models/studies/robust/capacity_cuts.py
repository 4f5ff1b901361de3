"""Cuts on the capacity that any commitment below a cost cut-off must have in each period.

A master could learn the same from one wind after another. But each wind adds a whole dispatch, and
the LP still commits fractions of units. These cuts hold only first-stage variables, so they are
cheap, and HiGHS strengthens them.
"""

from dataclasses import dataclass
from time import perf_counter

import numpy as np

from tailrace.aliases import Floats, Mask
from tailrace.models.solve.options import DEVEX
from tailrace.models.solve.persistent import PersistentModel
from tailrace.models.studies.robust.master import Cut
from tailrace.models.studies.robust.model import TwoStageModel
from tailrace.models.studies.robust.uncertainty import WindSet

# Each cut is this much weaker than the LP shows, so that rounding error cuts off no commitment.
MARGIN_MW = 1e-4
# The price put on capacity, as a share of the deficit cost. A higher price gives a stronger cut,
# until the LP prefers a deficit to any capacity.
SHARE_OF_DEFICIT_COST = 0.8
# Weights below this share of the largest unit are left out. They add terms but no strength.
MIN_WEIGHT = 0.02


@dataclass(frozen=True, eq=False)
class CapacityCut:
    """The LP needs  weights · first stage ≥ capacity_mw  in one period, and then costs `cost`."""

    weights: Floats
    capacity_mw: float
    cost: float
    row: int


class CapacityCuts:
    """One cut for each period. The cuts become stronger as the cost cut-off falls."""

    def __init__(self, model: TwoStageModel, wind: WindSet) -> None:
        self.model, self.wind = model, wind
        self.price = max(SHARE_OF_DEFICIT_COST * float(model.form.costs[model.deficit].min()), 1)
        self.by_period: dict[int, CapacityCut] = {}
        self.lp = PersistentModel(model.form.relaxed())
        self.lp.configure(DEVEX)

    def rows(self, cutoff: float, heuristic: bool = False) -> list[Cut]:
        """Return the cuts that hold for every commitment whose worst-case cost is at most `cutoff`.

        `heuristic` cuts ask for all the capacity that the LP needs, and so prove nothing.
        """
        rows = []
        for cut in self.by_period.values():
            spare_mw = (cutoff - cut.cost) / self.price
            rows.append(
                (cut.weights, cut.capacity_mw - (min(spare_mw, 0) if heuristic else spare_mw))
            )
        return rows

    def strengthen(self, worst: Mask, cutoff: float, deadline: float) -> None:
        """Derive each period's cut again, with the others in the LP. `cutoff` must never rise."""
        for period in range(self.model.capacity.shape[0]):
            if perf_counter() > deadline:
                break
            if old := self.by_period.pop(period, None):
                self.lp.set_row_bounds(old.row, -np.inf, np.inf)
            if new := self._derive(period, worst, cutoff, deadline - perf_counter()):
                self.by_period[period] = new

    def _derive(
        self, period: int, worst: Mask, cutoff: float, seconds: float
    ) -> CapacityCut | None:
        """Derive one period's cut, and add it to the LP (own formulation).

        Let x* minimise  cost + price · capacity  in the LP, under some wind of the set, and let d
        be its reduced costs. Every commitment x with a worst-case cost of at most `cutoff` has

            price · capacity(x − x*) − d · (x − x*) ≥ cost(x*) − cutoff

        The reduced costs bring in the hydro units, as far as their water lets them help.
        """
        model, lp, form = self.model, self.lp, self.model.form
        first, capacity = model.first_stage, model.capacity[period].toarray()
        wind_mw = self.wind.at(self._vertex_low_in(period, worst))
        lp.set_bounds(model.wind, np.minimum(form.lower[model.wind], wind_mw), wind_mw)
        lp.set_costs(form.labels, form.costs + self.price * capacity)
        if (found := lp.run(seconds)).status != "optimal":
            return None
        values, reduced = found.values[form.labels], lp.reduced_costs()[first] / self.price
        helps = form.is_integer[first] & (-reduced > MIN_WEIGHT * capacity.max())
        weights = capacity[first] - reduced * helps
        needed_mw, cost = float(weights @ values[first]) - MARGIN_MW, float(form.costs @ values)
        spare_mw = (cutoff - cost) / self.price
        lp.add_rows(first[weights != 0][None], -weights[weights != 0], [spare_mw - needed_mw])
        return CapacityCut(weights, needed_mw, cost, len(lp.row_labels) - 1)

    def _vertex_low_in(self, period: int, worst: Mask) -> Mask:
        """Return the vertex nearest to `worst` at which the wind is low in this period."""
        wind, drops = self.wind, self.wind.value_of_drops(1)
        rank = worst + 2 * (np.arange(drops.shape[1]) == period)
        return wind.fill_budget(drops + rank * drops.max(), wind.no_drops, drops > 0)
