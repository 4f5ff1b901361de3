"""One month of operation (Rodrigues et al. 2012, equations 2 to 8), for many states at once.

    end volume = start volume + 0.0036 · hours · (inflow + arriving − outflow)
    turbined   = as much of the outflow as the units take at the month's head
    cost       = hours · thermal cost(demand − Σ exact power) + the price of missed limits

A decision is a target for each reservoir's end volume, which the limits then move as they must.
Arrays have the reservoir or the plant as their first axis, and the other axes broadcast.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from tailrace.aliases import Floats
from tailrace.models.studies.long_term.model import Basin
from tailrace.transforms.curves.physics import HM3_PER_M3S_HOUR, Plant, Point, kinds_of

# A flow's limit is dearer to miss than a volume's, so that an end volume gives way first.
FLOW_PENALTY_FACTOR = 2.0


@dataclass(frozen=True, eq=False)
class Stage:
    """`cost` includes `penalty`. Power is all that the water can give, even beyond the demand."""

    end_hm3: Floats
    points: list[Point]
    power_mw: list[Floats]
    penalty: Floats
    cost: Floats


def operate(
    basin: Basin, month: int, start_hm3: Floats, target_hm3: Floats, inflow: Floats
) -> Stage:
    bounds, hours = basin.bounds, basin.hours[month]
    ends, outflows, lacking_hm3 = _route(basin, month, start_hm3, target_hm3, inflow)
    means: list[ArrayLike] = [plant.volume_max_hm3 for plant in basin.plants]
    for place, start, end in zip(basin.reservoirs, start_hm3, ends, strict=True):
        means[place] = (start + end) / 2

    points, powers = [], []
    for place, (plant, outflow) in enumerate(zip(basin.plants, outflows, strict=True)):
        level: ArrayLike = basin.held_levels_m.get(plant.plant, np.nan)
        if plant.tailrace.drowned and plant.downstream in basin.place:
            below = basin.place[plant.downstream]
            level = basin.plants[below].forebay_m(means[below])
        usable = np.clip(
            outflow - bounds.spill_min_m3s[month, place], 0, bounds.turbined_max_m3s[month, place]
        )
        at, power = _generate(plant, Point(means[place], usable, outflow - usable, level))
        if np.isfinite(most := bounds.spill_max_m3s[month, place]):
            excess = np.maximum(np.subtract(at.spilled_m3s, most), 0)
            lacking_hm3 = lacking_hm3 + FLOW_PENALTY_FACTOR * HM3_PER_M3S_HOUR * hours * excess
        points.append(at)
        powers.append(power)

    penalty = basin.penalty_per_hm3 * lacking_hm3
    thermal_mw = np.maximum(basin.demand_mw[month] - sum(powers), 0)
    cost = hours * basin.thermal.cost(thermal_mw) + penalty
    return Stage(np.array(np.broadcast_arrays(*ends, cost)[:-1]), points, powers, penalty, cost)


def _route(
    basin: Basin, month: int, start_hm3: Floats, target_hm3: Floats, inflow_m3s: Floats
) -> tuple[list[Floats], list[Floats], Floats]:
    """Each reservoir's end volume, each plant's outflow, and the weighted hm³ that limits lack."""
    bounds, hm3_per_m3s = basin.bounds, HM3_PER_M3S_HOUR * basin.hours[month]
    arriving = list(inflow_m3s)
    held_above: list[Floats | float] = [0.0] * len(basin.plants)
    ends: list[Floats] = []
    outflows, lacking = [], np.zeros(())
    for place, plant in enumerate(basin.plants):
        least, most = bounds.outflow_min_m3s[month, place], bounds.outflow_max_m3s[month, place]
        outflow, held = arriving[place], held_above[place]
        if place in basin.reservoirs:
            low, high = bounds.volume_min_hm3[month, place], bounds.volume_max_hm3[month, place]
            water = start_hm3[len(ends)] + hm3_per_m3s * outflow
            end = np.maximum(target_hm3[len(ends)], water - hm3_per_m3s * most)
            if basin.floors_hm3 is not None:
                end = np.maximum(end, basin.floors_hm3[month + 1, place] - held)
            end = np.minimum(end, np.minimum(water - hm3_per_m3s * least, high))
            end = np.maximum(end, np.clip(water, plant.volume_min_hm3, min(low, high)))
            if low > plant.volume_min_hm3:
                lacking = lacking + np.maximum(low - end, 0)
            outflow, held = (water - end) / hm3_per_m3s, held + end
            ends.append(end)
        # The outflow is negative here if losses exceed all the water that there is.
        missed = np.abs(outflow - np.clip(outflow, least, most))
        lacking = lacking + FLOW_PENALTY_FACTOR * hm3_per_m3s * missed
        outflows.append(np.maximum(outflow, 0))
        if (below := basin.receivers[place]) is not None:
            arriving[below] = arriving[below] + outflows[-1]
            held_above[below] = held_above[below] + held
    return ends, outflows, lacking


def _generate(plant: Plant, at: Point) -> tuple[Point, Floats]:
    """Spill what the units cannot take of the flow that `at` offers them.

    Where spilling changes the head, and so what they can take, the secant method settles it.
    """
    usable = flow = np.asarray(at.turbined_m3s)
    outflow, kinds = usable + np.asarray(at.spilled_m3s), kinds_of(plant.units).items()
    spill_factor = plant.spill_raises_tailrace * plant.spilled_factor
    same_head = spill_factor == plant.turbined_factor and not plant.conduit_loss
    step = before = np.zeros(())
    for _ in range(50):
        head = plant.net_head_m(at)
        most = sum(count * plant.unit_max_flow_m3s(unit, head) for unit, count in kinds)
        turbined = np.minimum(usable, most * (head > 0))
        if same_head or np.abs(miss := turbined - flow).max() < 1e-4:
            break
        gain = np.divide(
            step, before - miss, out=np.ones_like(miss), where=step * (before - miss) > 0
        )
        step, before = miss * np.minimum(gain, 2), miss
        flow = flow + step
        at = replace(at, turbined_m3s=flow, spilled_m3s=outflow - flow)
    at = replace(at, turbined_m3s=turbined, spilled_m3s=outflow - turbined)
    if plant.depends_on_units_on:
        return at, plant.power_mw(at)
    return at, plant.productivity_mw_per_m3s_m * turbined * head


def curtailed(basin: Basin, month: int, stage: Stage) -> Stage:
    """Where hydro would exceed the demand, all plants spill the same share of their flow."""

    def at_share(share: Floats) -> Stage:
        points = [
            replace(
                at,
                turbined_m3s=share * np.asarray(at.turbined_m3s),
                spilled_m3s=np.asarray(at.spilled_m3s) + (1 - share) * np.asarray(at.turbined_m3s),
            )
            for at in stage.points
        ]
        power = [plant.power_mw(at) for plant, at in zip(basin.plants, points, strict=True)]
        return replace(stage, points=points, power_mw=power)

    share, demand = np.ones_like(stage.cost), basin.demand_mw[month]
    for _ in range(50):
        wanted = np.minimum(share * demand / np.maximum(sum(stage.power_mw), 1e-9), 1)
        if np.abs(wanted - share).max() < 1e-12:
            break
        share = wanted
        stage = at_share(share)
    return stage
