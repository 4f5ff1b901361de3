"""Move the point of a linearisation out of a wave of spill that leaves running units no head.

An LP may spill a day's surplus in one period. There the power and its slopes are all zero, so an LP
that is linearised at that point would have no reason to leave it.
"""

from dataclasses import replace

import numpy as np

from tailrace.models.components.flow_limits import MAX_FLOW, MIN_FLOW
from tailrace.models.components.hydro import HydroModel
from tailrace.models.results.schedule import FLOW_TOLERANCE_M3S
from tailrace.models.solve.solution import Solution

# A spill is halved at most this often, which leaves a thousandth of it.
MAX_HALVINGS = 10


def with_head_restored(hydro: HydroModel, centre: Solution) -> Solution | None:
    """Return the point with less spill wherever that lets its units run, or else None."""
    spill, values = hydro.water.spilled_m3s.labels.to_numpy(), centre.values.copy()
    limits, is_running = hydro.production.flow_limits, np.rint(values[hydro.units.running]) > 0
    for _ in range(MAX_HALVINGS):
        points = hydro.production.points(replace(centre, values=values))
        heads = np.stack(
            [p.net_head_m(at) for p, at in zip(hydro.cascade.plants, points, strict=True)]
        )
        cannot_run = limits.by_band(MIN_FLOW, heads) > limits.by_band(MAX_FLOW, heads)
        is_lost = np.zeros(spill.shape, bool)
        np.logical_or.at(is_lost, limits.plant_positions, cannot_run & is_running)
        if not (is_lost := is_lost & (values[spill] > FLOW_TOLERANCE_M3S)).any():
            break
        values[spill[is_lost]] /= 2
    values[spill[is_lost]] = centre.values[spill[is_lost]]
    return (
        None
        if np.array_equal(values, centre.values, equal_nan=True)
        else replace(centre, values=values)
    )
