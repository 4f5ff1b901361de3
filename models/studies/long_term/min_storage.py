"""With known inflows, the least storage from which the limits can still be kept.

Let S[t, p] be all that plant p and those above it hold. It can rise in a month by no more than
the natural flow at p less p's least outflow, so, backwards from the end volumes,

    floor[t, p] ≥ floor[t + 1, p] − 0.0036 · hours · (natural flow − least outflow)

and each floor is raised to agree with its neighbours'. On a river without forks this describes the
feasible states exactly. It spares a network from learning the cliff at their edge.
"""

from dataclasses import replace

import numpy as np

from tailrace.aliases import Floats
from tailrace.models.studies.long_term.bounds import bounds_of
from tailrace.models.studies.long_term.model import Basin, Bounds
from tailrace.transforms.curves.physics import HM3_PER_M3S_HOUR

ROUNDING_HM3 = 1e-6


def with_floors(basin: Basin, inflow_m3s: Floats) -> Basin:
    """If not all limits can be kept, the default end volumes and then the rest are only priced."""
    stated = replace(basin.bounds, end_volume_hm3=hard_bounds(basin).end_volume_hm3)
    for bounds in (ending(basin.bounds), ending(stated), basin.bounds):
        floors, lacking = floors_of(basin, bounds, inflow_m3s)
        if lacking.max() <= ROUNDING_HM3:
            kept = replace(basin.bounds, volume_min_hm3=bounds.volume_min_hm3)
            return replace(basin, bounds=kept, floors_hm3=floors)
    return basin


def hard_bounds(basin: Basin) -> Bounds:
    return bounds_of(basin.limits.filter(firmness="hard"), basin.plants, basin.months.periods)


def ending(bounds: Bounds) -> Bounds:
    """With the end volumes as the last month's least."""
    least = bounds.volume_min_hm3.copy()
    least[-1] = np.maximum(least[-1], bounds.end_volume_hm3)
    return replace(bounds, volume_min_hm3=least)


def floors_of(basin: Basin, bounds: Bounds, inflow_m3s: Floats) -> tuple[Floats, Floats]:
    """The floors by month's edge and plant, and by how much each exceeds what can be held."""
    passes, stores = basin.passes, np.zeros(len(basin.plants))
    stores[basin.reservoirs] = 1
    initial = [[plant.initial_volume_hm3 or 0 for plant in basin.plants]]
    least = np.vstack([[[p.volume_min_hm3 for p in basin.plants]], bounds.volume_min_hm3]) * stores
    most = np.vstack([[[p.volume_max_hm3 for p in basin.plants]], bounds.volume_max_hm3]) * stores
    room = most @ passes
    gain = (inflow_m3s @ passes - bounds.outflow_min_m3s) * HM3_PER_M3S_HOUR * basin.hours[:, None]
    links = [(place, below) for place, below in enumerate(basin.receivers) if below is not None]

    floors = least @ passes
    for edge in reversed(range(len(floors))):
        floor = floors[edge]
        if edge < len(gain):
            floor[:] = np.maximum(floor, floors[edge + 1] - gain[edge])
        from_above = least[edge].copy()
        for place, below in enumerate(basin.receivers):
            floor[place] = max(floor[place], from_above[place])
            if below is not None:
                from_above[below] += floor[place]
        for place, below in reversed(links):
            floor[place] = max(floor[place], floor[below] - room[edge, below] + room[edge, place])
    return floors, floors - np.vstack([initial * stores @ passes, room[1:]])


def raised(basin: Basin, edge: int, volumes_hm3: Floats, evenly: bool = False) -> Floats:
    """States lifted on to the floors, or spread `evenly` over the room that the floors leave."""
    if basin.floors_hm3 is None:
        return volumes_hm3
    volumes, fill = volumes_hm3.copy(), basin.fill(volumes_hm3)
    above = (basin.passes - np.eye(len(basin.plants)))[basin.reservoirs]
    for slot, place in enumerate(basin.reservoirs):
        empty, full = basin.plants[place].volume_min_hm3, basin.plants[place].volume_max_hm3
        least = np.clip(basin.floors_hm3[edge, place] - above[:, place] @ volumes, empty, full)
        spread = least + fill[slot] * (full - least)
        volumes[slot] = spread if evenly else np.maximum(volumes[slot], least)
    return volumes
