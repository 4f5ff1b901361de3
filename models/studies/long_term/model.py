"""All that the long-term methods are told about plants, limits, demand and costs."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from tailrace.aliases import Floats
from tailrace.models.studies.long_term.months import Months
from tailrace.models.studies.long_term.thermal import Thermal
from tailrace.transforms.curves.physics import HM3_PER_M3S_HOUR, Plant, Point

# A hm³ that a limit lacks costs this many times the most that its energy could save.
PENALTY_FACTOR = 2.0


@dataclass(frozen=True, eq=False)
class Bounds:
    """The tightest limits by month and plant, and the least volume of each plant at the end."""

    volume_min_hm3: Floats
    volume_max_hm3: Floats
    outflow_min_m3s: Floats
    outflow_max_m3s: Floats
    turbined_max_m3s: Floats
    spill_min_m3s: Floats
    spill_max_m3s: Floats
    end_volume_hm3: Floats


@dataclass(frozen=True, eq=False)
class Basin:
    """Plants run from the top of the river down. A state is the volumes of the `reservoirs`.

    In an array of states the reservoir is the first axis. `limits` has the rows of a cascade's.
    """

    months: Months
    plants: tuple[Plant, ...]
    # The place of the plant that receives each one's outflow.
    receivers: tuple[int | None, ...]
    held_levels_m: Mapping[str, float]
    limits: pl.DataFrame
    bounds: Bounds
    demand_mw: Floats
    thermal: Thermal
    end_value_per_hm3: Floats
    # With known inflows, the least that each plant and those above it must hold, by month's edge.
    floors_hm3: Floats | None = None

    @cached_property
    def hours(self) -> Floats:
        return np.diff(self.months.edges)

    @cached_property
    def place(self) -> dict[str, int]:
        return {plant.plant: place for place, plant in enumerate(self.plants)}

    @cached_property
    def reservoirs(self) -> list[int]:
        """The places of the plants that can store water."""
        return [n for n, p in enumerate(self.plants) if p.volume_max_hm3 > p.volume_min_hm3]

    @cached_property
    def empty_hm3(self) -> Floats:
        return np.array([self.plants[n].volume_min_hm3 for n in self.reservoirs])

    @cached_property
    def useful_hm3(self) -> Floats:
        full = [self.plants[n].volume_max_hm3 for n in self.reservoirs]
        return np.asarray(full - self.empty_hm3)

    @cached_property
    def initial_hm3(self) -> Floats:
        return np.array([self.plants[n].initial_volume_hm3 for n in self.reservoirs], float)

    def fill(self, volumes_hm3: Floats) -> Floats:
        """States as shares of useful volume."""
        return np.asarray(((volumes_hm3.T - self.empty_hm3) / self.useful_hm3).T)

    def volumes_hm3(self, fill: Floats) -> Floats:
        return np.asarray(self.empty_hm3 + fill.T * self.useful_hm3).T

    @cached_property
    def passes(self) -> Floats:
        """1 where the water of the row's plant passes the column's, which includes its own."""
        passes = np.eye(len(self.plants))
        for place, below in reversed(list(enumerate(self.receivers))):
            if below is not None:
                passes[place] += passes[below]
        return passes

    @cached_property
    def mw_per_m3s(self) -> Floats:
        """Each plant's productivity when half full and at half its full flow."""

        def of(plant: Plant) -> float:
            volume = (plant.volume_min_hm3 + plant.volume_max_hm3) / 2
            flow = float(plant.max_turbined_m3s(Point(volume))) / 2
            return float(plant.power_mw(Point(volume, flow))) / flow if flow else 0.0

        return np.array([of(plant) for plant in self.plants])

    @cached_property
    def mwh_per_hm3(self) -> Floats:
        """The energy that a hm³ at each plant gives on its way through the study's plants."""
        return self.passes @ self.mw_per_m3s / HM3_PER_M3S_HOUR

    @cached_property
    def penalty_per_hm3(self) -> float:
        dearest = max(float(self.thermal.marginal(self.demand_mw.max())), 1.0)
        most = max(dearest * self.mwh_per_hm3.max(), self.end_value_per_hm3.max())
        return float(PENALTY_FACTOR * most)

    def water_cost(self, end_hm3: Floats) -> Floats:
        """The value of what the reservoirs have lost between the start and the end."""
        return np.asarray(
            (self.initial_hm3 - end_hm3.T) @ self.end_value_per_hm3[self.reservoirs]
        ).T

    def end_penalty(self, end_hm3: Floats) -> Floats:
        lacking = np.maximum(self.bounds.end_volume_hm3[self.reservoirs] - end_hm3.T, 0)
        return np.asarray(self.penalty_per_hm3 * lacking.sum(axis=-1)).T
