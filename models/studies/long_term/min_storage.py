"""The minimum storage from which known inflows can still meet all later limits.

Let S[t, p] be the water in plant p and all plants upstream of it at the start of month t. It can
rise by at most p's natural flow less p's minimum outflow. So, backwards from the end volumes,

    min S[t, p] ≥ min S[t + 1, p] − 0.0036 · hours · (natural flow − minimum outflow)

and each minimum is raised to agree with those of the plants next to it. On a river without forks
this gives the feasible states exactly, so a network need not learn the steep penalty beyond them.
The method is this project's own.
"""

from dataclasses import replace

import numpy as np

from tailrace.aliases import Floats
from tailrace.models.studies.long_term.model import Bounds, Case
from tailrace.transforms.curves.physics import HM3_PER_M3S_HOUR

# A smaller shortfall than this, one m³, is a rounding error.
ROUNDING_HM3 = 1e-6


def with_min_storage(case: Case, inflow_m3s: Floats) -> Case:
    """Return the case with its minimum storage, or unchanged if its limits cannot all be met.

    If need be, first the default end volumes and then all end volumes are left to the penalty.
    """
    hard_ends = replace(case.bounds, end_volume_hm3=case.hard_bounds.end_volume_hm3)
    for bounds in (with_end_volumes(case.bounds), with_end_volumes(hard_ends), case.bounds):
        storage, shortfall = min_storage(case, bounds, inflow_m3s)
        if shortfall.max() <= ROUNDING_HM3:
            feasible = replace(case.bounds, volume_min_hm3=bounds.volume_min_hm3)
            return replace(case, bounds=feasible, min_storage_hm3=storage)
    return case


def with_end_volumes(bounds: Bounds) -> Bounds:
    """Return the bounds with the last month's minimum volumes raised to the end volumes."""
    volumes = bounds.volume_min_hm3.copy()
    volumes[-1] = np.maximum(volumes[-1], bounds.end_volume_hm3)
    return replace(bounds, volume_min_hm3=volumes)


def min_storage(case: Case, bounds: Bounds, inflow_m3s: Floats) -> tuple[Floats, Floats]:
    """Return min S by month and plant, and its excess over the initial or the maximum storage."""
    routing, stores = case.routing, np.zeros(len(case.plants))
    stores[case.reservoirs] = 1
    initial = [[plant.initial_volume_hm3 or 0 for plant in case.plants]]
    low = np.vstack([[[p.volume_min_hm3 for p in case.plants]], bounds.volume_min_hm3]) * stores
    high = np.vstack([[[p.volume_max_hm3 for p in case.plants]], bounds.volume_max_hm3]) * stores
    capacity = high @ routing
    gain = (inflow_m3s @ routing - bounds.outflow_min_m3s) * HM3_PER_M3S_HOUR * case.hours[:, None]
    links = [(n, below) for n, below in enumerate(case.receivers) if below is not None]

    minimums = low @ routing
    for month in reversed(range(len(minimums))):
        minimum = minimums[month]
        if month < len(gain):
            minimum[:] = np.maximum(minimum, minimums[month + 1] - gain[month])
        # Storage includes the plant's own minimum volume and the minimums upstream of it.
        required = low[month].copy()
        for n, below in enumerate(case.receivers):
            minimum[n] = max(minimum[n], required[n])
            if below is not None:
                required[below] += minimum[n]
        # What the other reservoirs cannot hold of the minimum downstream must be held here.
        for n, below in reversed(links):
            rest = minimum[below] - capacity[month, below] + capacity[month, n]
            minimum[n] = max(minimum[n], rest)
    return minimums, minimums - np.vstack([initial * stores @ routing, capacity[1:]])


def make_feasible(case: Case, month: int, volumes_hm3: Floats, rescale: bool = False) -> Floats:
    """Return states raised to the minimum storage, or with `rescale` spread from it up to full."""
    if case.min_storage_hm3 is None:
        return volumes_hm3
    volumes, fill = volumes_hm3.copy(), case.fill(volumes_hm3)
    upstream = (case.routing - np.eye(len(case.plants)))[case.reservoirs]
    for reservoir, n in enumerate(case.reservoirs):
        empty, full = case.plants[n].volume_min_hm3, case.plants[n].volume_max_hm3
        low = np.clip(case.min_storage_hm3[month, n] - upstream[:, n] @ volumes, empty, full)
        rescaled = low + fill[reservoir] * (full - low)
        volumes[reservoir] = rescaled if rescale else np.maximum(volumes[reservoir], low)
    return volumes
