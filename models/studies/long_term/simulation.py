"""The forward simulation of a policy, and the rule curve that policies are compared with."""

from dataclasses import dataclass

import numpy as np

from tailrace.aliases import Floats
from tailrace.models.studies.long_term.cost_to_go import Policy
from tailrace.models.studies.long_term.model import Case
from tailrace.models.studies.long_term.stage_problem import Stage, curtail, operate
from tailrace.transforms.curves.physics import HM3_PER_M3S_HOUR


@dataclass(frozen=True, eq=False)
class RuleCurve:
    """A policy that aims at the same end volumes every year, but does not spill to reach them."""

    volumes_hm3: Floats  # by month and reservoir

    def decide(self, case: Case, month: int, start_hm3: Floats, inflow_m3s: Floats) -> Floats:
        target = np.repeat(self.volumes_hm3[month][:, None], start_hm3.shape[1], axis=1)
        for reservoir, n in enumerate(case.reservoirs):
            stage = curtail(case, month, operate(case, month, start_hm3, target, inflow_m3s))
            if case.plants[n].units:
                spill = np.asarray(stage.points[n].spilled_m3s)
                avoidable = np.maximum(spill - case.bounds.spill_min_m3s[month, n], 0)
                target[reservoir] += HM3_PER_M3S_HOUR * case.hours[month] * avoidable
        return target


@dataclass(frozen=True, eq=False)
class Simulation:
    """A policy's operation and costs over several years of inflow. Year is the last axis."""

    stages: list[Stage]
    volumes_hm3: Floats  # by month's start (and the last month's end), reservoir and year
    water_cost: Floats
    penalty: Floats
    cost: Floats  # thermal cost + water_cost + penalty


def simulate(case: Case, policy: Policy | RuleCurve, inflow_m3s: Floats) -> Simulation:
    """Apply the policy from the initial volumes, on inflows by month, plant and year."""
    volumes = [np.repeat(case.initial_hm3[:, None], inflow_m3s.shape[2], axis=1)]
    stages = []
    for month, inflow in enumerate(inflow_m3s):
        target = policy.decide(case, month, volumes[-1], inflow)
        stages.append(curtail(case, month, operate(case, month, volumes[-1], target, inflow)))
        volumes.append(stages[-1].end_hm3)
    water_cost = case.water_cost(volumes[-1])
    penalty = sum(stage.penalty for stage in stages) + case.end_penalty(volumes[-1])
    cost = sum(stage.cost - stage.penalty for stage in stages) + water_cost + penalty
    return Simulation(stages, np.array(volumes), water_cost, penalty, cost)
