"""Linear stand-ins for a cascade's exact physics, as arrays that `production` turns into rows.

`fitted` covers all that the horizon can reach. `tangents` is exact at one schedule and close to
exact around it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from tailrace.models.cascade import Cascade
from tailrace.models.components.water import known_arrivals
from tailrace.models.horizon import Flags
from tailrace.transforms.curves.fpha import SLOPES, fit_planes
from tailrace.transforms.curves.physics import Plant, Point
from tailrace.transforms.curves.tailrace import Floats
from tailrace.transforms.curves.window import Window, system_windows

AXES = tuple(SLOPES)


@dataclass(frozen=True, eq=False)
class Fitted:
    """planes[plant, plane] holds a constant and a slope for each of AXES; NaN where unused."""

    planes: Floats
    head_range_m: Floats


@dataclass(frozen=True, eq=False)
class Tangents:
    """Around the points `centre`, by plant and period:

    head  ≈ head_m + Σ head_slopes[axis] · (axis − centre)
    power ≈ least over planes of (constant_mw + mw_per_m3s · turbined) + mw_per_m · (head − head_m)

    The first plane is the tangent at the centre itself.
    """

    centre: dict[str, Floats]
    head_m: Floats
    head_slopes: dict[str, Floats]
    constant_mw: Floats
    mw_per_m3s: Floats
    mw_per_m: Floats


def fitted(cascade: Cascade) -> Fitted:
    """Each plant's FPHA, and the range of its net head, over the volumes that it can reach."""
    plants = {plant.plant: plant for plant in cascade.plants}
    entering = cascade.inflow_m3s + known_arrivals(cascade)
    ranges = {
        name: (float(flow.min()), float(flow.max()))
        for name, flow in zip(plants, entering, strict=True)
    }
    reachable = system_windows(plants, ranges, cascade.horizon.edges[-1])
    curves, heads = [], []
    for name, plant in plants.items():
        window = reachable[name]
        if name in cascade.held_levels_m:
            window = replace(window, downstream_level_m=(cascade.held_levels_m[name],) * 2)
        planes = fit_planes(
            replace(plant, units=()) if plant.depends_on_units_on else plant, window
        )
        terms = planes.select("constant_mw", *SLOPES.values()).to_numpy()
        curves.append(terms if len(terms) else np.zeros((1, 1 + len(AXES))))
        heads.append(_head_range(plant, window))
    padded = np.full((len(curves), max(map(len, curves)), 1 + len(AXES)), np.nan)
    for place, terms in enumerate(curves):
        padded[place, : len(terms)] = terms
    return Fitted(padded, np.array(heads))


def tangents(cascade: Cascade, centres: Sequence[Point], reach: Sequence[float]) -> Tangents:
    """Tangents in flow at the centre and at offsets `reach`, in shares of a plant's full flow."""
    each = [
        _plant_tangents(plant, centre, full * np.array([0, *reach]), full)
        for plant, centre, full in zip(cascade.plants, centres, cascade.full_flow_m3s, strict=True)
    ]
    return Tangents(
        centre={axis: np.stack([one.centre[axis] for one in each]) for axis in AXES},
        head_m=np.stack([one.head_m for one in each]),
        head_slopes={axis: np.stack([one.head_slopes[axis] for one in each]) for axis in AXES},
        constant_mw=np.stack([one.constant_mw for one in each]),
        mw_per_m3s=np.stack([one.mw_per_m3s for one in each]),
        mw_per_m=np.stack([one.mw_per_m for one in each]),
    )


def slope(function: Callable[[Floats], Floats], at: ArrayLike, step: float) -> Floats:
    """A central difference. A wide step keeps it calm where two polynomial pieces meet badly."""
    at = np.asarray(at, float)
    return (function(at + step) - function(at - step)) / (2 * step)


def repeated(slopes: Floats) -> Flags:
    """Tangents coincide where power is linear in flow, or flow is at an end of its range."""
    same = np.isclose(slopes[..., None], slopes[..., None, :], rtol=1e-9, atol=0)
    return np.asarray(np.tril(same, -1).any(-1))


def _plant_tangents(plant: Plant, centre: Point, offsets: Floats, full_m3s: float) -> Tangents:
    # Units with curves of their own get planes of their own, so only the head is wanted here.
    plant = replace(plant, units=())
    values = dict(
        zip(AXES, np.broadcast_arrays(*(getattr(centre, axis) for axis in AXES)), strict=True)
    )
    centre = replace(centre, **values)
    flow_step = max(full_m3s, 1) / 500
    steps = dict.fromkeys(AXES, flow_step) | {"volume_hm3": 1e-3, "downstream_level_m": 1e-3}

    def along(function: Callable[[Point], Floats], axis: str, at: ArrayLike) -> Floats:
        # Below zero flow a tailrace is held, which would halve its slope there.
        at = np.maximum(at, flow_step) if axis.endswith("m3s") else at
        return slope(lambda x: function(replace(centre, **{axis: x})), at, steps[axis])

    head, turbined = plant.net_head_m(centre), values["turbined_m3s"]
    head_slopes = {axis: along(plant.net_head_m, axis, values[axis]) for axis in AXES}
    power = plant.power_mw(centre)
    mw_per_m = np.divide(power, head, out=np.zeros_like(power), where=head != 0)

    flows = np.clip(np.add.outer(offsets, turbined), 0, np.maximum(1.1 * full_m3s, turbined))
    slopes = along(plant.power_mw, "turbined_m3s", flows)
    constants = plant.power_mw(replace(centre, turbined_m3s=flows)) - slopes * flows
    # Where power is not concave in flow, a tangent from elsewhere must not cut the centre off.
    constants = np.maximum(constants, power - slopes * turbined)
    # The tangents already hold what flow does to head, so the head's term must not count it again.
    own_effect = mw_per_m * head_slopes["turbined_m3s"]
    return Tangents(
        centre={axis: np.nan_to_num(value) for axis, value in values.items()},
        head_m=head,
        head_slopes=head_slopes,
        constant_mw=np.moveaxis(constants + own_effect * turbined, 0, -1),
        mw_per_m3s=np.moveaxis(slopes - own_effect, 0, -1),
        mw_per_m=mw_per_m,
    )


def _head_range(plant: Plant, window: Window) -> tuple[float, float]:
    highest = Point(window.volume_hm3[1], 0, 0, window.downstream_level_m[0], window.lateral_m3s[0])
    lowest = Point(window.volume_hm3[0], 0, 0, window.downstream_level_m[1], window.lateral_m3s[1])
    full = plant.max_turbined_m3s(lowest)
    lowest = replace(lowest, turbined_m3s=full, spilled_m3s=full)
    return float(plant.net_head_m(lowest)), float(plant.net_head_m(highest))
