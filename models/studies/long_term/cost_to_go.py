"""The cost-to-go, Bellman's equation, and the policy that they define. DP and NDP share these."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import map_coordinates

from tailrace.aliases import Floats
from tailrace.models.studies.long_term.inflow_model import InflowModel, WetnessClassifier
from tailrace.models.studies.long_term.model import Case
from tailrace.models.studies.long_term.network import Network

# A function from end volumes to the cost of all later months.
FutureCost = Callable[[Floats], Floats]
# A solver of the stage problem. It takes the case, the month, start volumes, inflows and the
# future cost. It returns the best end volumes, and the month's cost plus their future cost.
Search = Callable[[Case, int, Floats, Floats, FutureCost], tuple[Floats, Floats]]


@dataclass(frozen=True, eq=False)
class CostTable:
    """A cost-to-go as a table at evenly spaced fills, with one axis for each reservoir."""

    costs: Floats

    def __call__(self, fill: Floats) -> Floats:
        coordinates = fill * (len(self.costs) - 1)
        return np.asarray(map_coordinates(self.costs, coordinates, order=1, mode="nearest"))

    @property
    def resolution(self) -> float:
        """The change of fill over which the slope is measured."""
        return max(1 / (len(self.costs) - 1), 0.01)


# DP's and NDP's approximations. Their fields are the arrays that `policy_weights` stores.
CostToGo = CostTable | Network


@dataclass(frozen=True, eq=False)
class Policy:
    """A rule that decides each month from the volumes and that month's inflow alone."""

    # The cost-to-go at the start of each month, by month and wetness of the month before.
    cost_to_go: Sequence[Sequence[CostToGo]]
    classifier: WetnessClassifier
    search: Search

    def decide(self, case: Case, month: int, start_hm3: Floats, inflow_m3s: Floats) -> Floats:
        """Return the end volumes that minimise the month's cost plus the cost-to-go."""
        classes, end = self.classifier.wetness(month, inflow_m3s), np.empty_like(start_hm3)
        for wetness in np.unique(classes):
            own, future = classes == wetness, self._future_cost(case, month, wetness)
            end[:, own], _ = self.search(case, month, start_hm3[:, own], inflow_m3s[:, own], future)
        return end

    def bellman(self, case: Case, inflows: InflowModel, month: int, states_hm3: Floats) -> Floats:
        """Return the month's cost-to-go V by wetness w of the month before, and by state x.

        V[t](x, w) = Σ over openings o of  P(o | w) · min over end volumes y of
                     (cost(x, y, o) + V[t + 1](y, wetness of o))
        """
        count, costs = states_hm3.shape[1], []
        for wetness in np.unique(inflows.wetness):
            openings = inflows.inflow_m3s[month][:, inflows.wetness == wetness]
            starts = np.tile(states_hm3, openings.shape[1])
            future = self._future_cost(case, month, wetness)
            _, cost = self.search(case, month, starts, openings.repeat(count, axis=1), future)
            costs.append(cost.reshape(-1, count))
        return np.asarray(inflows.probability[month] @ np.vstack(costs))

    def _future_cost(self, case: Case, month: int, wetness: int) -> FutureCost:
        """Return the cost after a month: the next month's cost-to-go, or the terminal cost."""
        if month + 1 == case.months.periods:
            return lambda end: case.water_cost(end) + case.end_penalty(end)
        return lambda end: self.cost_to_go[month + 1][wetness](case.fill(end))
