"""A policy decides each month from the volumes and that month's inflow, and sees no further."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from time import perf_counter
from typing import Protocol

import numpy as np

from tailrace.aliases import Floats
from tailrace.models.studies.long_term.inflow_model import Gauge, Outlook
from tailrace.models.studies.long_term.model import Basin
from tailrace.models.studies.long_term.stage_problem import Stage, curtailed, operate
from tailrace.transforms.curves.physics import HM3_PER_M3S_HOUR

# From states to the cost of all the months that follow them.
Future = Callable[[Floats], Floats]
# From basin, month, states, inflows and the future to the best end volumes and their whole cost.
Search = Callable[[Basin, int, Floats, Floats, Future], tuple[Floats, Floats]]


class CostToGo(Protocol):
    """A table or a network over the reservoirs' fill, from 0 to 1."""

    def __call__(self, fill: Floats) -> Floats: ...

    @property
    def resolution(self) -> float:
        """The change of fill over which its slope means something."""

    def arrays(self) -> dict[str, Floats]:
        """All that is needed to build it again."""


class Decides(Protocol):
    def decide(self, basin: Basin, month: int, start_hm3: Floats, inflow_m3s: Floats) -> Floats: ...


@dataclass(frozen=True, eq=False)
class Policy:
    """`functions` gives the cost-to-go by month's start and by wetness of the month before."""

    functions: Sequence[Sequence[CostToGo]]
    gauge: Gauge
    search: Search

    def future(self, basin: Basin, edge: int, wetness: int) -> Future:
        if edge == basin.months.periods:
            return lambda end: basin.water_cost(end) + basin.end_penalty(end)
        return lambda end: self.functions[edge][wetness](basin.fill(end))

    def decide(self, basin: Basin, month: int, start_hm3: Floats, inflow_m3s: Floats) -> Floats:
        wetness, end = self.gauge.wetness(month, inflow_m3s), np.empty_like(start_hm3)
        for kind in np.unique(wetness):
            own, future = wetness == kind, self.future(basin, month + 1, kind)
            end[:, own], _ = self.search(
                basin, month, start_hm3[:, own], inflow_m3s[:, own], future
            )
        return end

    def back_up(self, basin: Basin, outlook: Outlook, month: int, states_hm3: Floats) -> Floats:
        """Bellman's equation: the cost-to-go of states, by wetness of the month before.

        V[t](x, w) = Σ_openings chance(opening | w) · min over y of (cost + V[t + 1](y, its w))
        """
        count, costs = states_hm3.shape[1], []
        for kind in np.unique(outlook.wetness):
            inflows = outlook.inflow_m3s[month][:, outlook.wetness == kind]
            starts, future = (
                np.tile(states_hm3, inflows.shape[1]),
                self.future(basin, month + 1, kind),
            )
            _, cost = self.search(basin, month, starts, inflows.repeat(count, axis=1), future)
            costs.append(cost.reshape(-1, count))
        return np.asarray(outlook.chances[month] @ np.vstack(costs))


@dataclass(frozen=True, eq=False)
class RuleCurve:
    """Aims at the same volumes every year, by month and reservoir, but never spills to do so."""

    volumes_hm3: Floats

    def decide(self, basin: Basin, month: int, start_hm3: Floats, inflow_m3s: Floats) -> Floats:
        target = np.repeat(self.volumes_hm3[month][:, None], start_hm3.shape[1], axis=1)
        for slot, place in enumerate(basin.reservoirs):
            stage = curtailed(basin, month, operate(basin, month, start_hm3, target, inflow_m3s))
            if basin.plants[place].units:
                spill = np.asarray(stage.points[place].spilled_m3s)
                spill = np.maximum(spill - basin.bounds.spill_min_m3s[month, place], 0)
                target[slot] += HM3_PER_M3S_HOUR * basin.hours[month] * spill
        return target


@dataclass(frozen=True, eq=False)
class Simulation:
    """Each month's operation, with the year as the arrays' last axis."""

    basin: Basin
    stages: list[Stage]

    @property
    def volumes_hm3(self) -> Floats:
        """By month's edge, reservoir and year."""
        ends = [stage.end_hm3 for stage in self.stages]
        return np.array([np.broadcast_to(self.basin.initial_hm3[:, None], ends[0].shape), *ends])

    @property
    def water_cost(self) -> Floats:
        return self.basin.water_cost(self.stages[-1].end_hm3)

    @property
    def penalty(self) -> Floats:
        monthly = sum(stage.penalty for stage in self.stages)
        return monthly + self.basin.end_penalty(self.stages[-1].end_hm3)

    @property
    def cost(self) -> Floats:
        thermal = sum(stage.cost - stage.penalty for stage in self.stages)
        return thermal + self.water_cost + self.penalty


def simulate(basin: Basin, policy: Decides, inflow_m3s: Floats) -> Simulation:
    """The forward pass, on inflows by month, plant and year."""
    volumes = np.repeat(basin.initial_hm3[:, None], inflow_m3s.shape[2], axis=1)
    stages = []
    for month, inflow in enumerate(inflow_m3s):
        target = policy.decide(basin, month, volumes, inflow)
        stages.append(curtailed(basin, month, operate(basin, month, volumes, target, inflow)))
        volumes = stages[-1].end_hm3
    return Simulation(basin, stages)


def check_time(deadline: float) -> None:
    if perf_counter() > deadline:
        raise TimeoutError
