"""Linear approximations of the hydro production function, as arrays that `production` uses.

`fit_fpha_curves` covers all the volumes that the horizon can reach. `fit_tangents` is exact at one
schedule and nearly exact around it, as successive linear programming needs.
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
# The planes of each curve: those of an FPHA, or a tangent at the centre and one at each offset.
PLANES = MAX_PLANES + 1


@dataclass(frozen=True, eq=False)
class PowerCurve:
    """Each plant's power, concave and piecewise linear in turbined flow and linear in the rest.

        power ≈ min over planes of (constant_mw + mw_per_m3s · turbined) + Σ other_slopes[x] · x

    Arrays are by plant and period, then by plane. A plane whose constant is NaN is unused. The
    first plane is the best single approximation of the curve.
    """

    constant_mw: Floats
    mw_per_m3s: Floats
    other_slopes: dict[str, Floats]

    def begins_m3s(self, widths_m3s: Floats) -> Floats:
        """Return the flow at which each plane's range begins. The steepest plane comes first."""
        is_steeper = self.mw_per_m3s[..., None, :] > self.mw_per_m3s[..., None]
        return np.asarray((is_steeper * widths_m3s[..., None, :]).sum(axis=-1))

    def widths_m3s(self, max_m3s: Floats) -> Floats:
        """Return the width of the range of flow in which each plane is the lowest."""
        constant, slopes = self.constant_mw[..., None], self.mw_per_m3s[..., None]
        steeper_by = slopes - slopes.swapaxes(-1, -2)
        with np.errstate(divide="ignore", invalid="ignore"):
            crossing = (constant.swapaxes(-1, -2) - constant) / steeper_by
        begin = np.fmax.reduce(np.where(steeper_by < 0, crossing, 0), axis=-1)
        end = np.fmin.reduce(np.where(steeper_by > 0, crossing, np.inf), axis=-1)
        widths = (np.minimum(end, max_m3s[..., None]) - begin).clip(0)
        return np.where(np.isnan(self.constant_mw), 0, widths)


@dataclass(frozen=True, eq=False)
class Tangents:
    """The net head and the power of each plant, linearised at the operating points `centre`.

        head ≈ head_m + Σ head_slopes[x] · (x − centre[x])

    The curve's only other slope is in head, and its first plane is the tangent at the centre.
    """

    centre: dict[str, Floats]
    head_m: Floats
    head_slopes: dict[str, Floats]
    curve: PowerCurve


def fit_fpha_curves(cascade: Cascade) -> tuple[PowerCurve, Floats]:
    """Return each plant's FPHA and its range of net head, over the volumes that it can reach."""
    plants = {plant.plant: plant for plant in cascade.plants}
    entering = (cascade.inflow_m3s + known_arrivals(cascade)).to_numpy()
    ranges = {name: (flow.min(), flow.max()) for name, flow in zip(plants, entering, strict=True)}
    reachable = system_windows(plants, ranges, cascade.horizon.edges[-1])
    curves, heads = [], []
    for plant, at, full_m3s in zip(
        cascade.plants, cascade.initial_points, cascade.full_flow_m3s, strict=True
    ):
        window = reachable[plant.plant]
        if plant.plant in cascade.fixed_downstream_levels_m:
            window = replace(
                window, downstream_level_m=(cascade.fixed_downstream_levels_m[plant.plant],) * 2
            )
        curves.append(_fpha_along_flow(plant, window, replace(at, turbined_m3s=full_m3s / 2)))
        heads.append(_head_range(plant, window))
    return _stack_curves(curves), np.array(heads)


def fit_tangents(cascade: Cascade, centres: Sequence[Point], offsets: Sequence[float]) -> Tangents:
    """Return the tangents at each centre, and at `offsets` from it in shares of the full flow."""
    shares = np.pad(offsets, (1, PLANES - 1 - len(offsets)))
    by_plant = [
        _plant_tangents(plant, centre, flow * shares, flow)
        for plant, centre, flow in zip(cascade.plants, centres, cascade.full_flow_m3s, strict=True)
    ]
    return Tangents(
        centre={axis: np.stack([fit.centre[axis] for fit in by_plant]) for axis in AXES},
        head_m=np.stack([fit.head_m for fit in by_plant]),
        head_slopes={axis: np.stack([fit.head_slopes[axis] for fit in by_plant]) for axis in AXES},
        curve=_stack_curves([fit.curve for fit in by_plant]),
    )


def derivative(function: Callable[[Floats], Floats], at: ArrayLike, step: float) -> Floats:
    """Return a central difference. A wide step smooths a jump between two polynomial pieces."""
    at = np.asarray(at, float)
    return (function(at + step) - function(at - step)) / (2 * step)


def is_duplicate_slope(slopes: Floats) -> Mask:
    """Mark the planes whose slope repeats an earlier one's, as where power is linear in flow."""
    same = np.abs(slopes[..., None] - slopes[..., None, :]) <= 1e-9 * np.abs(slopes[..., None])
    return np.asarray(np.tril(same, -1).any(-1))


def _stack_curves(curves: Sequence[PowerCurve]) -> PowerCurve:
    constant = np.stack([curve.constant_mw for curve in curves])
    slopes = np.stack([curve.mw_per_m3s for curve in curves])
    axes = curves[0].other_slopes
    other_slopes = {axis: np.stack([curve.other_slopes[axis] for curve in curves]) for axis in axes}
    return PowerCurve(np.where(is_duplicate_slope(slopes), np.nan, constant), slopes, other_slopes)


def _fpha_along_flow(plant: Plant, window: Window, at: Point) -> PowerCurve:
    """Return the FPHA as a function of flow at a point, with the active plane's other slopes."""
    # Units with their own curves get their planes from `unit_power`.
    fpha = fit_planes(replace(plant, units=()) if plant.depends_on_units_on else plant, window)
    planes = fpha.select("constant_mw", *SLOPES.values()).to_numpy()
    planes = planes if len(planes) else np.zeros((1, 1 + len(AXES)))
    point = np.nan_to_num([1.0, *(getattr(at, axis) for axis in AXES)])
    planes = np.resize(planes[np.argsort(planes @ point)], (PLANES, len(point)))
    flow = 1 + AXES.index("turbined_m3s")
    point[flow] = 0
    other_slopes = {axis: planes[0, n] for n, axis in enumerate(AXES, start=1) if n != flow}
    return PowerCurve(planes @ point - planes[0, 1:] @ point[1:], planes[:, flow], other_slopes)


def _plant_tangents(plant: Plant, centre: Point, offsets: Floats, full_m3s: float) -> Tangents:
    # Units with their own curves get their planes from `unit_power`, and need only the head here.
    plant = replace(plant, units=())
    values = dict(
        zip(AXES, np.broadcast_arrays(*(getattr(centre, axis) for axis in AXES)), strict=True)
    )
    centre = replace(centre, **values)
    flow_step = max(full_m3s, 1) / 500
    steps = dict.fromkeys(AXES, flow_step) | {"volume_hm3": 1e-3, "downstream_level_m": 1e-3}

    def partial_derivative(function: Callable[[Point], Floats], axis: str, at: ArrayLike) -> Floats:
        # The tailrace level is constant below zero flow, which would halve its slope at zero.
        at = np.maximum(at, flow_step) if axis.endswith("m3s") else at
        return derivative(lambda x: function(replace(centre, **{axis: x})), at, steps[axis])

    head, turbined = plant.net_head_m(centre), values["turbined_m3s"]
    head_slopes = {axis: partial_derivative(plant.net_head_m, axis, values[axis]) for axis in AXES}
    power = plant.power_mw(centre)
    mw_per_m = np.divide(power, head, out=np.zeros_like(power), where=head != 0)

    flows = np.clip(np.add.outer(offsets, turbined), 0, np.maximum(1.1 * full_m3s, turbined))
    slopes = partial_derivative(plant.power_mw, "turbined_m3s", flows)
    constants = plant.power_mw(replace(centre, turbined_m3s=flows)) - slopes * flows
    # Where power is not concave in flow, raise the other tangents so that none cuts off the centre.
    constants = np.maximum(constants, power - slopes * turbined)
    # The tangents include the effect of flow on head. Remove it, since the head's term has it too.
    effect_through_head = mw_per_m * head_slopes["turbined_m3s"]
    return Tangents(
        centre={axis: np.nan_to_num(value) for axis, value in values.items()},
        head_m=head,
        head_slopes=head_slopes,
        curve=PowerCurve(
            np.moveaxis(constants + effect_through_head * turbined - mw_per_m * head, 0, -1),
            np.moveaxis(slopes - effect_through_head, 0, -1),
            {"head_m": mw_per_m},
        ),
    )


def _head_range(plant: Plant, window: Window) -> tuple[float, float]:
    highest = Point(window.volume_hm3[1], 0, 0, window.downstream_level_m[0], window.lateral_m3s[0])
    lowest = Point(window.volume_hm3[0], 0, 0, window.downstream_level_m[1], window.lateral_m3s[1])
    full_m3s = plant.max_turbined_m3s(lowest)
    lowest = replace(lowest, turbined_m3s=full_m3s, spilled_m3s=full_m3s)
    return float(plant.net_head_m(lowest)), float(plant.net_head_m(highest))
