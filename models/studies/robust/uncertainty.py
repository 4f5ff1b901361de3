"""The uncertainty set: the winds that a commitment must withstand."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from tailrace.aliases import Floats, Mask


@dataclass(frozen=True, eq=False)
class WindSet:
    """A budgeted uncertainty set for wind power (Viviescas 2019, eq. 4.4 and 4.5).

        wind = forecast − z · (forecast − lowest),   Σ z[bus, t] ≤ budget[bus],   Σ z ≤ total

    Powers are by farm and period. A vertex z is by bus and period, so a bus's farms drop together.
    Wind can be curtailed, so the worst case never uses `highest_mw`; only samples do.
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
    def bus_of_farm(self) -> list[int]:
        return [self.buses.index(bus) for bus in self.farm_buses]

    @property
    def no_drops(self) -> Mask:
        """The vertex at which all wind is at its forecast."""
        return np.zeros((len(self.buses), self.forecast_mw.shape[1]), bool)

    @property
    def can_drop(self) -> Mask:
        """By bus and period: whether the lowest wind is below the forecast."""
        return self.value_of_drops(1) > 0

    @property
    def is_uncertain(self) -> bool:
        return any(self.budgets) and self.total != 0

    def without_budget(self) -> Self:
        return replace(self, budgets=(self.no_drops.shape[1],) * len(self.buses), total=None)

    def at(self, low: Mask) -> Floats:
        """Return each farm's power at the vertex that is `low` in these buses and periods."""
        return np.where(low[self.bus_of_farm], self.lowest_mw, self.forecast_mw)

    def value_of_drops(self, price: Floats | float) -> Floats:
        """Return what each bus's drop in each period is worth at these prices."""
        total = np.zeros(self.no_drops.shape)
        np.add.at(total, self.bus_of_farm, price * (self.forecast_mw - self.lowest_mw))
        return total

    def fill_budget(self, values: Floats, fixed: Mask, free: Mask) -> Mask:
        """Return the vertex that adds to `fixed` the most valuable `free` periods that fit.

        The budgets are nested, so the greedy choice is optimal.
        """
        low = fixed.copy()
        left = np.array(self.budgets) - low.sum(1)
        total = (low.size if self.total is None else self.total) - low.sum()
        for bus, period in np.argwhere(free)[np.argsort(-values[free], kind="stable")]:
            if total > 0 and left[bus] > 0 and values[bus, period] >= 0:
                low[bus, period] = True
                left[bus] -= 1
                total -= 1
        return low

    def sample(self, count: int, seed: int) -> list[Floats]:
        """Return random winds (Viviescas 2019, eq. 5.2).

        Each period is low with probability budget / (2 · periods), and high with the same. A bus is
        drawn again until it is within its budget. Deviations beyond `total` are dropped at random.
        """
        random, periods, winds = np.random.default_rng(seed), self.no_drops.shape[1], []
        for _ in range(count):
            signs = np.zeros(self.no_drops.shape)
            for bus, budget in enumerate(self.budgets):
                chance = min(budget / periods, 1) / 2
                while True:
                    draw = random.random(periods)
                    signs[bus] = 1.0 * (draw >= 1 - chance) - (draw < chance)
                    if np.count_nonzero(signs[bus]) <= budget:
                        break
            if self.total is not None:
                signs.flat[random.permutation(np.flatnonzero(signs))[self.total :]] = 0
            winds.append(np.where(signs[self.bus_of_farm] > 0, self.highest_mw, self.at(signs < 0)))
        return winds
