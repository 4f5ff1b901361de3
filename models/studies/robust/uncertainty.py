"""The winds that a plan must withstand (Viviescas 2019, 2.4 and 4.1)."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from tailrace.aliases import Floats, Mask


@dataclass(frozen=True, eq=False)
class WindSet:
    """wind = forecast − z · (forecast − lowest),  Σ z[bus, t] ≤ budget[bus],  Σ z ≤ total

    Powers are by farm and period. A vertex z is by bus and period, so a bus's farms stray together.
    Wind can be curtailed, so only samples, and never the worst case, reach `highest_mw`.
    """

    farms: tuple[str, ...]
    farm_buses: tuple[str, ...]
    forecast_mw: Floats
    lowest_mw: Floats
    highest_mw: Floats
    budgets: tuple[int, ...] = ()
    total: int | None = None

    @cached_property
    def buses(self) -> list[str]:
        return list(dict.fromkeys(self.farm_buses))

    @cached_property
    def places(self) -> list[int]:
        return [self.buses.index(bus) for bus in self.farm_buses]

    @property
    def calm(self) -> Mask:
        """The vertex at which nothing strays."""
        return np.zeros((len(self.buses), self.forecast_mw.shape[1]), bool)

    @property
    def strays(self) -> bool:
        return any(self.budgets) and self.total != 0

    def unbudgeted(self) -> Self:
        return replace(self, budgets=(self.calm.shape[1],) * len(self.buses), total=None)

    def at(self, low: Mask) -> Floats:
        return np.where(low[self.places], self.lowest_mw, self.forecast_mw)

    def losses(self, price: Floats | float) -> Floats:
        """What each bus's drop in each period is worth at these prices."""
        total = np.zeros(self.calm.shape)
        np.add.at(total, self.places, price * (self.forecast_mw - self.lowest_mw))
        return total

    def best(self, values: Floats, taken: Mask, free: Mask) -> Mask:
        """Add to `taken` the most valuable of `free`. Nested budgets make greed exact."""
        low = taken.copy()
        left = np.array(self.budgets) - low.sum(1)
        total = (low.size if self.total is None else self.total) - low.sum()
        for bus, period in np.argwhere(free)[np.argsort(-values[free], kind="stable")]:
            if total > 0 and left[bus] > 0 and values[bus, period] >= 0:
                low[bus, period] = True
                left[bus] -= 1
                total -= 1
        return low

    def sample(self, count: int, seed: int) -> list[Floats]:
        """Equation 5.2: each period is low, or high, with a chance of budget / 2T.

        A bus is drawn again until it keeps its budget. Beyond `total`, a random few are kept.
        """
        random, periods, winds = np.random.default_rng(seed), self.calm.shape[1], []
        for _ in range(count):
            signs = np.zeros(self.calm.shape)
            for bus, budget in enumerate(self.budgets):
                chance = min(budget / periods, 1) / 2
                while True:
                    draw = random.random(periods)
                    signs[bus] = 1.0 * (draw >= 1 - chance) - (draw < chance)
                    if np.count_nonzero(signs[bus]) <= budget:
                        break
            if self.total is not None:
                signs.flat[random.permutation(np.flatnonzero(signs))[self.total :]] = 0
            winds.append(np.where(signs[self.places] > 0, self.highest_mw, self.at(signs < 0)))
        return winds
