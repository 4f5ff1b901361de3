"""What a policy says water is worth: curves by plant, month and volume, and cuts.

A water value is minus the slope of the cost-to-go. Under uncertainty it is the mean over the
classes of wetness, which are equally likely. Volumes below the floors are left out: their cost
holds the price of a missed limit, which is not a value of water.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from tailrace.aliases import Floats
from tailrace.models.studies.long_term.cost_to_go import Policy
from tailrace.models.studies.long_term.min_storage import raised
from tailrace.models.studies.long_term.model import Basin

CURVE_POINTS = 21
CUT_POINTS = 32


@dataclass(frozen=True, eq=False)
class Month:
    """The cost-to-go at a month's start, around the volumes `planned_hm3`."""

    basin: Basin
    policy: Policy
    edge: int
    planned_hm3: Floats

    def cost(self, states_hm3: Floats) -> Floats:
        fill = self.basin.fill(states_hm3)
        return np.asarray(np.mean([f(fill) for f in self.policy.functions[self.edge]], axis=0))

    def values_per_hm3(self, states_hm3: Floats) -> Floats:
        """By reservoir and state. The difference is one-sided at a brim or a floor."""
        basin, values = self.basin, []
        steps = self.policy.functions[self.edge][0].resolution * basin.useful_hm3
        for slot, step in enumerate(steps):
            less, more = states_hm3.copy(), states_hm3.copy()
            less[slot] = np.maximum(less[slot] - step, basin.empty_hm3[slot])
            more[slot] = np.minimum(more[slot] + step, (basin.empty_hm3 + basin.useful_hm3)[slot])
            less = np.where(self.allowed(less) | (more[slot] == states_hm3[slot]), less, states_hm3)
            values.append((self.cost(less) - self.cost(more)) / (more[slot] - less[slot]))
        return np.array(values)

    def allowed(self, states_hm3: Floats) -> Floats:
        lifted = raised(self.basin, self.edge, states_hm3) - states_hm3
        return np.asarray(lifted.max(axis=0) < 1e-6)

    def curves(self) -> Iterator[pl.DataFrame]:
        basin = self.basin
        for slot, place in enumerate(basin.reservoirs):
            even = basin.empty_hm3[slot] + np.linspace(0, basin.useful_hm3[slot], CURVE_POINTS)
            volumes = np.unique(np.append(even, self.planned_hm3[slot]))
            states = np.repeat(self.planned_hm3[:, None], len(volumes), axis=1)
            states[slot] = volumes
            states = states[:, self.allowed(states) | (volumes == self.planned_hm3[slot])]
            values, energy = self.values_per_hm3(states)[slot], basin.mwh_per_hm3[place]
            yield pl.DataFrame(
                {
                    "plant": basin.plants[place].plant,
                    "volume_hm3": states[slot],
                    "planned": states[slot] == self.planned_hm3[slot],
                    "cost_to_go": self.cost(states),
                    "value_per_hm3": values,
                    "value_per_mwh": values / energy if energy else None,
                },
                schema_overrides={"value_per_mwh": pl.Float64},
            )

    def cuts(self) -> pl.DataFrame:
        """Tangents, from the planned volumes outwards.

        Head makes the cost-to-go slightly non-convex, so a tangent can pass above it elsewhere.
        One that would spoil a point nearer the plan is dropped.
        """
        basin, planned = self.basin, self.planned_hm3[:, None]
        fill = np.random.default_rng(0).random((len(planned), CUT_POINTS))
        far = raised(basin, self.edge, basin.volumes_hm3(fill), evenly=True)
        states = np.hstack([planned, planned + (far - planned) * np.resize([1, 0.3], CUT_POINTS)])
        states = states[:, np.linalg.norm(states - planned, axis=0).argsort(kind="stable")]
        costs, values = self.cost(states), self.values_per_hm3(states)
        constants = costs + (values * states).sum(axis=0)
        heights = constants[:, None] - values.T @ states
        kept: list[int] = []
        for cut in range(len(costs)):
            if (heights[cut, kept] < costs[kept]).all() and (heights[kept, cut] < costs[cut]).all():
                kept.append(cut)
        names = [basin.plants[place].plant for place in basin.reservoirs]
        return pl.DataFrame(
            {
                "cut": np.arange(len(kept)).repeat(len(names)),
                "plant": names * len(kept),
                "constant": constants[kept].repeat(len(names)),
                "value_per_hm3": values[:, kept].T.ravel(),
            }
        )


def value_frames(basin: Basin, policy: Policy, planned_hm3: Floats) -> dict[str, pl.DataFrame]:
    """Rows of `water_values` and `water_cuts`, given the volumes by month's edge and reservoir."""
    curves, cuts = [], []
    for edge, start in enumerate(basin.months.frame["start"]):
        month = Month(basin, policy, edge, planned_hm3[edge])
        curves.append(pl.concat(month.curves()).with_columns(start=start))
        cuts.append(month.cuts().with_columns(start=start))
    return {"water_values": pl.concat(curves), "water_cuts": pl.concat(cuts)}
