"""Windows: the ranges of operation that a production curve must cover."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from graphlib import CycleError, TopologicalSorter

import numpy as np

from tailrace.errors import InputError
from tailrace.transforms.curves.physics import HM3_PER_M3S_HOUR, Plant, Point

Range = tuple[float, float]


@dataclass(frozen=True)
class Window:
    """The ranges that a curve must cover. Any of them may be a single value.

    The secant for spill is fitted up to `spill_max_m3s`; by default, up to the flow at full gate.
    """

    volume_hm3: Range
    downstream_level_m: Range = (np.nan, np.nan)
    lateral_m3s: Range = (0.0, 0.0)
    spill_max_m3s: float | None = None


def reachable_window(plant: Plant, hours: float | None, inflow_m3s: Range = (0.0, 0.0)) -> Window:
    """Return the volumes that a plant can reach within `hours`, given its range of total inflow.

    The lowest is at full gate with the minimum inflow, and no spill. The highest is with no outflow
    and the maximum inflow. Without `hours` or an initial volume, it is the whole reservoir.
    """
    start = plant.initial_volume_hm3
    if start is None or not hours:
        return Window((plant.volume_min_hm3, plant.volume_max_hm3))
    net_m3s = [min(inflow_m3s[0] - _full_gate_m3s(plant, start), 0), max(inflow_m3s[1], 0)]
    ends = start + HM3_PER_M3S_HOUR * hours * np.array(net_m3s)
    low, high = np.clip(ends, plant.volume_min_hm3, plant.volume_max_hm3).tolist()
    return Window((low, high))


def system_windows(
    plants: Mapping[str, Plant], inflows_m3s: Mapping[str, Range], hours: float | None
) -> dict[str, Window]:
    """Return each plant's window over `hours`, or over its whole reservoir if that is None.

    `inflows_m3s` is the range of each site's incremental inflow. The maximum outflow of the plants
    upstream is added to it. A drowned plant's window covers every level in the next plant's window.
    """
    windows: dict[str, Window] = {}
    outflow_max: dict[str, float] = {}
    for name, upstream in _upstream_plants(plants).items():
        plant = plants[name]
        min_inflow, max_inflow = inflows_m3s.get(name, (0.0, 0.0))
        if not plant.inflow_includes_upstream:
            max_inflow += sum(outflow_max[above] for above in upstream)
        windows[name] = reachable_window(plant, hours, (min_inflow, max_inflow))
        max_volume = windows[name].volume_hm3[1]
        overflow = max_inflow if max_volume >= plant.volume_max_hm3 else 0.0
        outflow_max[name] = max(_full_gate_m3s(plant, max_volume), overflow)

    def with_neighbours(plant: Plant) -> Window:
        window = windows[plant.plant]
        if plant.tailrace.drowned and plant.downstream and plant.downstream in plants:
            levels = plants[plant.downstream].forebay_m(windows[plant.downstream].volume_hm3)
            window = replace(window, downstream_level_m=(levels.min(), levels.max()))
        lateral = np.zeros(2)
        for flow in plant.laterals:
            if flow.kind == "inflow":
                lateral += flow.factor * np.array(inflows_m3s.get(flow.source, (0.0, 0.0)))
            else:
                lateral[1] += flow.factor * outflow_max.get(flow.source, 0.0)
        return replace(window, lateral_m3s=(lateral[0], lateral[1]))

    return {name: with_neighbours(plant) for name, plant in plants.items()}


def _full_gate_m3s(plant: Plant, volume_hm3: float) -> float:
    return float(plant.max_turbined_m3s(Point(volume_hm3)))


def _upstream_plants(plants: Mapping[str, Plant]) -> dict[str, list[str]]:
    """Return the plants directly upstream of each plant, with the headwaters first."""
    upstream: dict[str, list[str]] = {name: [] for name in plants}
    for name, plant in plants.items():
        if plant.downstream in upstream:
            upstream[plant.downstream].append(name)
    try:
        return {name: upstream[name] for name in TopologicalSorter(upstream).static_order()}
    except CycleError as error:
        raise InputError(f"the cascade runs in a circle: {' → '.join(error.args[1])}") from error
