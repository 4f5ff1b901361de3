"""Linear stand-ins for a cascade's exact physics, as arrays that `production` turns into rows.

`fitted` covers all that the horizon can reach. `tangents` is exact at one schedule and close to
exact around it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from tailrace.aliases import Floats, Mask
from tailrace.models.case.cascade import Cascade
from tailrace.models.components.water import known_arrivals
from tailrace.transforms.curves.fpha import MAX_PLANES, SLOPES, fit_planes
from tailrace.transforms.curves.physics import Plant, Point
from tailrace.transforms.curves.window import Window, system_windows

AXES = tuple(SLOPES)
PLANES = MAX_PLANES + 1


@dataclass(frozen=True, eq=False)
class Curve:
    """power ≈ least over planes of (constant_mw + mw_per_m3s · turbined) + Σ lifts[name] · name

    Arrays are by plant and period, then by plane. A plane whose constant is not a number is unused,
    and the first is the one that best stands for them all.
    """

    constant_mw: Floats
    mw_per_m3s: Floats
    lifts: dict[str, Floats]

    def widths_m3s(self, max_m3s: Floats) -> Floats:
        """How much of the range of flow has each plane as its least."""
        constant, rate = self.constant_mw[..., None], self.mw_per_m3s[..., None]
        steeper_by = rate - rate.swapaxes(-1, -2)
        with np.errstate(divide="ignore", invalid="ignore"):
            crossing = (constant.swapaxes(-1, -2) - constant) / steeper_by
        begin = np.fmax.reduce(np.where(steeper_by < 0, crossing, 0), axis=-1)
        end = np.fmin.reduce(np.where(steeper_by > 0, crossing, np.inf), axis=-1)
        widths = (np.minimum(end, max_m3s[..., None]) - begin).clip(0)
        return np.where(np.isnan(self.constant_mw), 0, widths)


@dataclass(frozen=True, eq=False)
class Tangents:
    """Around the points `centre`: head ≈ head_m + Σ head_slopes[axis] · (axis − centre).

    The curve's only lift is in head, and its first plane is the tangent at the centre itself.
    """

    centre: dict[str, Floats]
    head_m: Floats
    head_slopes: dict[str, Floats]
    curve: Curve


def fitted(cascade: Cascade) -> tuple[Curve, Floats]:
    """Each plant's FPHA, and the range of its net head, over the volumes that it can reach."""
    plants = {plant.plant: plant for plant in cascade.plants}
    entering = (cascade.inflow_m3s + known_arrivals(cascade)).to_numpy()
    ranges = {name: (flow.min(), flow.max()) for name, flow in zip(plants, entering, strict=True)}
    reachable = system_windows(plants, ranges, cascade.horizon.edges[-1])
    curves, heads = [], []
    for plant, at, full in zip(
        cascade.plants, cascade.initial_points, cascade.full_flow_m3s, strict=True
    ):
        window = reachable[plant.plant]
        if plant.plant in cascade.held_levels_m:
            window = replace(window, downstream_level_m=(cascade.held_levels_m[plant.plant],) * 2)
        curves.append(_slice(plant, window, replace(at, turbined_m3s=full / 2)))
        heads.append(_head_range(plant, window))
    return _stacked(curves), np.array(heads)


def tangents(cascade: Cascade, centres: Sequence[Point], reach: Sequence[float]) -> Tangents:
    """Tangents in flow at the centre and at offsets `reach`, in shares of a plant's full flow."""
    offsets = np.pad(reach, (1, PLANES - 1 - len(reach)))
    each = [
        _plant_tangents(plant, centre, full * offsets, full)
        for plant, centre, full in zip(cascade.plants, centres, cascade.full_flow_m3s, strict=True)
    ]
    return Tangents(
        centre={axis: np.stack([one.centre[axis] for one in each]) for axis in AXES},
        head_m=np.stack([one.head_m for one in each]),
        head_slopes={axis: np.stack([one.head_slopes[axis] for one in each]) for axis in AXES},
        curve=_stacked([one.curve for one in each]),
    )


def slope(function: Callable[[Floats], Floats], at: ArrayLike, step: float) -> Floats:
    """A central difference. A wide step keeps it calm where two polynomial pieces meet badly."""
    at = np.asarray(at, float)
    return (function(at + step) - function(at - step)) / (2 * step)


def repeated(slopes: Floats) -> Mask:
    """Tangents coincide where power is linear in flow, or flow is at an end of its range."""
    same = np.abs(slopes[..., None] - slopes[..., None, :]) <= 1e-9 * np.abs(slopes[..., None])
    return np.asarray(np.tril(same, -1).any(-1))


def _stacked(curves: Sequence[Curve]) -> Curve:
    constant, rate = (
        np.stack([c.constant_mw for c in curves]),
        np.stack([c.mw_per_m3s for c in curves]),
    )
    lifts = {name: np.stack([c.lifts[name] for c in curves]) for name in curves[0].lifts}
    return Curve(np.where(repeated(rate), np.nan, constant), rate, lifts)


def _slice(plant: Plant, window: Window, at: Point) -> Curve:
    """The FPHA along flow through a point, with the other slopes of the plane that holds there."""
    # Units with curves of their own get planes of their own.
    fpha = fit_planes(replace(plant, units=()) if plant.depends_on_units_on else plant, window)
    planes = fpha.select("constant_mw", *SLOPES.values()).to_numpy()
    planes = planes if len(planes) else np.zeros((1, 1 + len(AXES)))
    point = np.nan_to_num([1.0, *(getattr(at, axis) for axis in AXES)])
    planes = np.resize(planes[np.argsort(planes @ point)], (PLANES, len(point)))
    flow = 1 + AXES.index("turbined_m3s")
    point[flow] = 0
    lifts = {axis: planes[0, n] for n, axis in enumerate(AXES, start=1) if n != flow}
    return Curve(planes @ point - planes[0, 1:] @ point[1:], planes[:, flow], lifts)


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
        curve=Curve(
            np.moveaxis(constants + own_effect * turbined - mw_per_m * head, 0, -1),
            np.moveaxis(slopes - own_effect, 0, -1),
            {"head_m": mw_per_m},
        ),
    )


def _head_range(plant: Plant, window: Window) -> tuple[float, float]:
    highest = Point(window.volume_hm3[1], 0, 0, window.downstream_level_m[0], window.lateral_m3s[0])
    lowest = Point(window.volume_hm3[0], 0, 0, window.downstream_level_m[1], window.lateral_m3s[1])
    full = plant.max_turbined_m3s(lowest)
    lowest = replace(lowest, turbined_m3s=full, spilled_m3s=full)
    return float(plant.net_head_m(lowest)), float(plant.net_head_m(highest))
