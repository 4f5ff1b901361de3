"""The stage problem: the operation and the cost of one month, for many states at once.

The decision is a target for each reservoir's end volume, which is moved as the limits require.

    outflow  = inflow + arriving + (start volume − end volume) / (0.0036 · hours)   (eq. 4)
    turbined = the part of the outflow that the units can take at the month's head  (eqs. 5, 7)
    cost     = hours · C(demand − Σ power) + penalty on violated limits             (eqs. 2, 3)

The equations are those of Rodrigues et al. (2012), with the head at the month's mean volume.
Arrays have the reservoir or the plant as their first axis, and the other axes broadcast.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from tailrace.aliases import Floats
from tailrace.models.studies.long_term.model import Case
from tailrace.transforms.curves.physics import HM3_PER_M3S_HOUR, Plant, Point, count_unit_kinds

# The weight of a violated flow limit. Above 1, an end volume is relaxed before a flow limit is.
FLOW_PENALTY_FACTOR = 2.0
# Decisions that a search evaluates at once. More overflow the processor's cache and take memory;
# fewer spend the time in Python.
BATCH_SIZE = 16_384
# Curtailment first scales the flows by demand over power, which is quick where power is nearly
# proportional to flow. After that many steps it bisects, which reaches a float's last digit.
SCALING_STEPS, BISECTION_STEPS = 12, 52


@dataclass(frozen=True, eq=False)
class Stage:
    """One month's operation, with a point and a power for each plant. `cost` includes `penalty`."""

    end_hm3: Floats
    points: list[Point]
    power_mw: list[Floats]
    penalty: Floats
    cost: Floats


def operate(case: Case, month: int, start_hm3: Floats, target_hm3: Floats, inflow: Floats) -> Stage:
    """Return the operation that comes nearest to the targets. Its power may exceed the demand."""
    bounds, hours = case.bounds, case.hours[month]
    ends, outflows, violation_hm3 = _route(case, month, start_hm3, target_hm3, inflow)
    mean_hm3: list[ArrayLike] = [plant.volume_max_hm3 for plant in case.plants]
    for n, start, end in zip(case.reservoirs, start_hm3, ends, strict=True):
        mean_hm3[n] = (start + end) / 2

    points, powers = [], []
    for n, (plant, outflow) in enumerate(zip(case.plants, outflows, strict=True)):
        level: ArrayLike = case.fixed_downstream_levels_m.get(plant.plant, np.nan)
        if plant.tailrace.drowned and plant.downstream in case.position:
            below = case.position[plant.downstream]
            level = case.plants[below].forebay_m(mean_hm3[below])
        max_turbined = bounds.turbined_max_m3s[month, n]
        usable = np.clip(outflow - bounds.spill_min_m3s[month, n], 0, max_turbined)
        point, power = _generate(plant, Point(mean_hm3[n], usable, outflow - usable, level))
        if np.isfinite(max_spill := bounds.spill_max_m3s[month, n]):
            excess = np.maximum(np.subtract(point.spilled_m3s, max_spill), 0)
            violation_hm3 = violation_hm3 + FLOW_PENALTY_FACTOR * HM3_PER_M3S_HOUR * hours * excess
        points.append(point)
        powers.append(power)

    penalty = case.penalty_per_hm3 * violation_hm3
    thermal_mw = np.maximum(case.demand_mw[month] - sum(powers), 0)
    cost = hours * case.thermal.cost(thermal_mw) + penalty
    return Stage(np.array(np.broadcast_arrays(*ends, cost)[:-1]), points, powers, penalty, cost)


def _route(
    case: Case, month: int, start_hm3: Floats, target_hm3: Floats, inflow_m3s: Floats
) -> tuple[list[Floats], list[Floats], Floats]:
    """Return each reservoir's end volume, each plant's outflow and the weighted hm³ violated."""
    bounds, hm3_per_m3s = case.bounds, HM3_PER_M3S_HOUR * case.hours[month]
    entering = list(inflow_m3s)
    stored_upstream: list[Floats | float] = [0.0] * len(case.plants)
    ends: list[Floats] = []
    outflows, violation = [], np.zeros(())
    for n, plant in enumerate(case.plants):
        min_flow, max_flow = bounds.outflow_min_m3s[month, n], bounds.outflow_max_m3s[month, n]
        outflow, stored = entering[n], stored_upstream[n]
        if n in case.reservoirs:
            low, high = bounds.volume_min_hm3[month, n], bounds.volume_max_hm3[month, n]
            available = start_hm3[len(ends)] + hm3_per_m3s * outflow
            # Where limits conflict, each of these lines overrides the ones before it.
            end = np.maximum(target_hm3[len(ends)], available - hm3_per_m3s * max_flow)
            if case.min_storage_hm3 is not None:
                end = np.maximum(end, case.min_storage_hm3[month + 1, n] - stored)
            end = np.minimum(end, np.minimum(available - hm3_per_m3s * min_flow, high))
            end = np.maximum(end, np.clip(available, plant.volume_min_hm3, min(low, high)))
            if low > plant.volume_min_hm3:
                violation = violation + np.maximum(low - end, 0)
            outflow, stored = (available - end) / hm3_per_m3s, stored + end
            ends.append(end)
        # The outflow is negative here if losses exceed all the available water.
        outside = np.abs(outflow - np.clip(outflow, min_flow, max_flow))
        violation = violation + FLOW_PENALTY_FACTOR * hm3_per_m3s * outside
        outflows.append(np.maximum(outflow, 0))
        if (below := case.receivers[n]) is not None:
            entering[below] = entering[below] + outflows[-1]
            stored_upstream[below] = stored_upstream[below] + stored
    return ends, outflows, violation


def _generate(plant: Plant, point: Point) -> tuple[Point, Floats]:
    """Return the point with the flow that the units cannot take moved to spill, and its power.

    Spilling may change the head, and so the units' maximum flow. The secant method solves that.
    """
    usable = flow = np.asarray(point.turbined_m3s)
    outflow, kinds = usable + np.asarray(point.spilled_m3s), count_unit_kinds(plant.units).items()
    spill_factor = plant.spill_raises_tailrace * plant.spilled_factor
    same_head = spill_factor == plant.turbined_factor and not plant.conduit_loss
    step = last_error = np.zeros(())
    for _ in range(50):
        head = plant.net_head_m(point)
        max_flow = sum(count * plant.unit_max_flow_m3s(unit, head) for unit, count in kinds)
        turbined = np.minimum(usable, max_flow * (head > 0))
        if same_head or np.abs(error := turbined - flow).max() < 1e-4:
            break
        decrease = last_error - error
        gain = np.divide(step, decrease, out=np.ones_like(error), where=step * decrease > 0)
        step, last_error = error * np.minimum(gain, 2), error
        flow = flow + step
        point = replace(point, turbined_m3s=flow, spilled_m3s=outflow - flow)
    point = replace(point, turbined_m3s=turbined, spilled_m3s=outflow - turbined)
    if plant.depends_on_units_on:
        return point, plant.power_mw(point)
    return point, plant.productivity_mw_per_m3s_m * turbined * head


def curtail(case: Case, month: int, stage: Stage) -> Stage:
    """Return the stage with hydro at or below demand. All plants spill the same share of flow."""
    demand, power = case.demand_mw[month], sum(stage.power_mw)
    surplus, curtailed = power > demand, stage
    share = high = np.ones_like(stage.cost)
    low = 1.0 - surplus
    for step in range(SCALING_STEPS + BISECTION_STEPS):
        if (done := ~surplus | (np.abs(power - demand) <= 1e-12 * demand)).all():
            return curtailed
        scaled = np.clip(share * demand / np.maximum(power, 1e-9), low, high)
        share = np.where(done, share, scaled if step < SCALING_STEPS else (low + high) / 2)
        curtailed = _with_turbined_share(case, stage, share)
        power = sum(curtailed.power_mw)
        low, high = np.where(power > demand, (low, share), (share, high))
    # Power jumps across the demand here, so take the side below it.
    return _with_turbined_share(case, stage, np.where(done, share, low))


def _with_turbined_share(case: Case, stage: Stage, share: Floats) -> Stage:
    """Return the stage with this share of each turbined flow, and the rest of it spilled."""
    flows = ((p, np.asarray(p.turbined_m3s), np.asarray(p.spilled_m3s)) for p in stage.points)
    points = [
        replace(p, turbined_m3s=share * turbined, spilled_m3s=spilled + (1 - share) * turbined)
        for p, turbined, spilled in flows
    ]
    power = [plant.power_mw(p) for plant, p in zip(case.plants, points, strict=True)]
    return replace(stage, points=points, power_mw=power)
