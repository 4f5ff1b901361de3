"""How much work a run puts into the exact physics, while no gap that was asked for is open."""

from dataclasses import dataclass
from typing import Self

from tailrace.models.components.hydro import HydroModel
from tailrace.models.proof.relaxation import usable_volume_hm3

# The proof gets this share of the time that the local search took.
PROOF_TIME_SHARE = 0.5
# A model with at most this many plant-periods is searched faster than the rest of a run takes.
SMALL_PLANT_PERIODS = 100
# So its proof gets at least this many CPU seconds. The second figure is for steep reservoirs, where
# the first bound is weak. With less time their gaps stay large, and more would be noticed in a run.
MIN_SECONDS, MIN_STEEP_SECONDS = 1.5, 3.0
# A reservoir is steep if its level can move by this share of its head. Below that, a linearisation
# seldom hides a better schedule.
STEEP_SHARE = 0.05


@dataclass(frozen=True)
class Effort:
    """The `seconds` for a proof after its first bound. A large model gets only that bound.

    If `is_thorough`, the neighbourhood of each best schedule is searched with free commitments.
    """

    seconds: float
    is_thorough: bool

    @classmethod
    def after(cls, hydro: HydroModel, search_seconds: float, cpu_seconds: float) -> Self:
        """Return the effort that suits a local search which took this long."""
        size, seconds = hydro.production.power_mw.size, PROOF_TIME_SHARE * search_seconds
        if size > SMALL_PLANT_PERIODS:
            return cls(0 if hydro.water.is_large else seconds, is_thorough=False)
        is_steep, slowdown = _has_steep_reservoir(hydro), search_seconds / max(cpu_seconds, 1e-3)
        floor = (MIN_STEEP_SECONDS if is_steep else MIN_SECONDS) * max(slowdown, 1)
        return cls(max(seconds, floor), is_steep)


def _has_steep_reservoir(hydro: HydroModel) -> bool:
    cascade = hydro.cascade
    for place, (plant, point) in enumerate(
        zip(cascade.plants, cascade.initial_points, strict=True)
    ):
        usable = usable_volume_hm3(cascade, place)
        low = max((plant.initial_volume_hm3 or 0) - usable, plant.volume_min_hm3)
        swing = plant.forebay_m(low + usable) - plant.forebay_m(low)
        if plant.units and swing > STEEP_SHARE * plant.net_head_m(point):
            return True
    return False
