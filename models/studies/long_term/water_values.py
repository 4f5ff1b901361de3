"""A policy's water values, as curves by plant, month and volume, and as cuts.

A water value is minus the slope of the cost-to-go. Under uncertainty it is the mean over the
wetness classes, which are equally likely. Volumes below the minimum storage are left out, because
their slope is the penalty on a violated limit.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from tailrace.aliases import Floats, Mask
from tailrace.models.studies.long_term.cost_to_go import CostToGo, Policy
from tailrace.models.studies.long_term.min_storage import ROUNDING_HM3, make_feasible
from tailrace.models.studies.long_term.model import Case

# Volumes on each curve, and candidates for cuts. More give finer results and more rows, and each
# cut is a constraint in a study that takes it.
CURVE_POINTS, CUT_POINTS = 21, 32


def water_value_tables(case: Case, policy: Policy, planned_hm3: Floats) -> dict[str, pl.DataFrame]:
    """Return `water_values` and `water_cuts`, around the planned volumes by month and reservoir."""
    curves, cuts = [], []
    for month, start in enumerate(case.months.frame["start"]):
        values = _MonthValues(case, month, policy.cost_to_go[month], planned_hm3[month])
        curves.append(pl.concat(values.curves()).with_columns(start=start))
        cuts.append(values.cuts().with_columns(start=start))
    return {"water_values": pl.concat(curves), "water_cuts": pl.concat(cuts)}


@dataclass(frozen=True, eq=False)
class _MonthValues:
    """The cost-to-go at one month's start, by wetness class.

    `planned_hm3` has the mean volume that the policy gives each reservoir at that month's start.
    """

    case: Case
    month: int
    cost_to_go: Sequence[CostToGo]
    planned_hm3: Floats

    def cost(self, states_hm3: Floats) -> Floats:
        fill = self.case.fill(states_hm3)
        return np.asarray(np.mean([function(fill) for function in self.cost_to_go], axis=0))

    def is_feasible(self, states_hm3: Floats) -> Mask:
        shortfall = make_feasible(self.case, self.month, states_hm3) - states_hm3
        return np.asarray(shortfall.max(axis=0) < ROUNDING_HM3)

    def values_per_hm3(self, states_hm3: Floats) -> Floats:
        """Return values by reservoir and state, by central differences (one-sided at a limit)."""
        case, values = self.case, []
        for n, step in enumerate(self.cost_to_go[0].resolution * case.useful_hm3):
            low, high = states_hm3.copy(), states_hm3.copy()
            low[n] = np.maximum(low[n] - step, case.empty_hm3[n])
            high[n] = np.minimum(high[n] + step, case.empty_hm3[n] + case.useful_hm3[n])
            low = np.where(self.is_feasible(low) | (high[n] == states_hm3[n]), low, states_hm3)
            values.append((self.cost(low) - self.cost(high)) / (high[n] - low[n]))
        return np.array(values)

    def curves(self) -> Iterator[pl.DataFrame]:
        """Yield each reservoir's curve, with the other reservoirs at their planned volumes."""
        case = self.case
        for n, position in enumerate(case.reservoirs):
            grid = case.empty_hm3[n] + np.linspace(0, case.useful_hm3[n], CURVE_POINTS)
            volumes = np.unique(np.append(grid, self.planned_hm3[n]))
            states = np.repeat(self.planned_hm3[:, None], len(volumes), axis=1)
            states[n] = volumes
            states = states[:, self.is_feasible(states) | (volumes == self.planned_hm3[n])]
            values, energy = self.values_per_hm3(states)[n], case.mwh_per_hm3[position]
            yield pl.DataFrame(
                {
                    "plant": case.plants[position].plant,
                    "volume_hm3": states[n],
                    "planned": states[n] == self.planned_hm3[n],
                    "cost_to_go": self.cost(states),
                    "value_per_hm3": values,
                    "value_per_mwh": values / energy if energy else None,
                },
                schema_overrides={"value_per_mwh": pl.Float64},
            )

    def cuts(self) -> pl.DataFrame:
        """Return tangents to the cost-to-go, from the planned volumes outwards.

        Head makes the cost-to-go slightly non-convex, so a tangent can pass above it elsewhere.
        A new tangent is kept only if it and each earlier one pass below the other's point.
        """
        case, planned = self.case, self.planned_hm3[:, None]
        fill = np.random.default_rng(0).random((len(planned), CUT_POINTS))
        far = make_feasible(case, self.month, case.volumes_hm3(fill), rescale=True)
        states = np.hstack([planned, planned + (far - planned) * np.resize([1, 0.3], CUT_POINTS)])
        states = states[:, np.linalg.norm(states - planned, axis=0).argsort(kind="stable")]
        costs, values = self.cost(states), self.values_per_hm3(states)
        constants = costs + (values * states).sum(axis=0)
        heights = constants[:, None] - values.T @ states
        kept: list[int] = []
        for cut in range(len(costs)):
            if (heights[cut, kept] < costs[kept]).all() and (heights[kept, cut] < costs[cut]).all():
                kept.append(cut)
        names = [case.plants[position].plant for position in case.reservoirs]
        return pl.DataFrame(
            {
                "cut": np.arange(len(kept)).repeat(len(names)),
                "plant": names * len(kept),
                "constant": constants[kept].repeat(len(names)),
                "value_per_hm3": values[:, kept].T.ravel(),
            }
        )
