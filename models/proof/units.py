"""The relaxation of the hydro units' limits on flow and power, at any head that can be reached."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from tailrace.aliases import Floats, Indices
from tailrace.models.proof.builder import BOTH, Builder, Term
from tailrace.models.proof.enclosure import Enclosure, grid
from tailrace.models.proof.unit_curves import enclose_unit_power
from tailrace.transforms.curves.physics import MIN_HEAD_M, Plant, Unit


@dataclass(frozen=True, eq=False)
class Band:
    """The columns of a power band: its units on, their total flow, and perhaps their power."""

    unit: Unit
    on: Indices
    flow: Indices
    power: Indices | None


def add_unit_flow_limits(builder: Builder, plant: Plant, band: Band, head: Indices) -> None:
    """Add  min flow · on ≤ flow ≤ max flow · on,  with each limit at its most favourable head."""
    min_m3s, max_m3s = _flow_range(builder, plant, band, head)
    builder.narrow(band.flow, high=max_m3s * builder.upper[band.on])
    builder.limit([(1, band.flow), (-max_m3s, band.on)], 1, 0)
    builder.limit([(1, band.flow), (-min_m3s, band.on)], -1, 0, min_m3s > 0)


def add_unit_power_limits(
    builder: Builder,
    plant: Plant,
    band: Band,
    power: Indices,
    head: Indices,
    accuracy: float | None,
) -> None:
    """Add a band's limits on power, and the rows that tie its flow and power to the head.

        min power · on ≤ power ≤ max power · on
        flow ≤ (intercept + slope · head) · on,  for each line above the turbine's limit

    A unit with curves has planes above and below its power, scaled by the number of units on. For
    any other,  productivity · min head · flow ≤ power ≤ productivity · max head · flow.
    With no `accuracy`, the turbine's limit does not follow the head.
    """
    unit, (low, high) = band.unit, builder.box(head)
    builder.limit([(1, power), (-unit.power_max_mw, band.on)], 1, 0)
    builder.limit([(1, power), (-unit.power_min_mw, band.on)], -1, 0, unit.power_min_mw > 0)
    follows_head = accuracy and unit.flow_max_m3s and (low < (unit.nominal_head_m or -np.inf)).any()
    on_head = builder.product(band.on, head) if follows_head or unit.has_curves else head
    if accuracy and follows_head and unit.flow_max_m3s and unit.nominal_head_m:
        x = grid(low, high, [MIN_HEAD_M, unit.nominal_head_m])
        limit = Enclosure.of(partial(plant.turbine_limit_m3s, unit), x)
        _add_planes(builder, band.flow, on_head, band.on, limit, 1, accuracy * unit.flow_max_m3s)
    if not unit.has_curves:
        for side, extreme in zip(BOTH, (high, low), strict=True):
            rate = plant.productivity_mw_per_m3s_m * extreme
            builder.limit([(1, power), (-rate, band.flow)], side, 0)
        return
    flows, middle = _flow_range(builder, plant, band, head), (low + high) / 2
    # The slopes in head are those at the two ends of the range of flow, and none.
    power_at = partial(plant.unit_power_mw, unit)
    slopes = [0 * middle, *(power_at(q, middle + 0.5) - power_at(q, middle - 0.5) for q in flows)]
    enclosures = enclose_unit_power(plant, unit, flows, (low, high), slopes)
    for slope, enclosure in zip(slopes, enclosures, strict=True):
        rest = builder.variable(np.full(slope.shape, -np.inf), np.inf)
        builder.add([(1, power), (-slope, on_head), (-1, rest)], 0, 0)
        for side in BOTH:
            tolerance = 5 * (accuracy or 1e-3) * unit.power_max_mw
            _add_planes(builder, rest, band.flow, band.on, enclosure, side, tolerance)


def _add_planes(
    builder: Builder,
    y: Indices,
    x: Indices,
    on: Indices,
    curve: Enclosure,
    side: int,
    tolerance: float,
) -> None:
    """Add  y ≤ slope · x + intercept · on  (or ≥): the sum of one unit's line over the units on."""
    slopes, intercepts, needed = curve.lines(side, tolerance)
    terms: list[Term] = [(1, y[..., None]), (-slopes, x[..., None]), (-intercepts, on[..., None])]
    builder.limit(terms, side, 0, needed)


def _flow_range(builder: Builder, plant: Plant, band: Band, head: Indices) -> tuple[Floats, Floats]:
    """Return the range of one running unit's flow, over the range of head."""
    unit, (low, high) = band.unit, builder.box(head)
    max_m3s = np.minimum(plant.turbine_limit_m3s(unit, high), builder.upper[band.flow])
    min_m3s = np.full(high.shape, unit.flow_min_m3s)
    if not unit.has_curves:
        at_max_power = plant.flow_for_power_m3s(unit.power_max_mw, low, unit)
        max_m3s = np.where(low > MIN_HEAD_M, np.minimum(max_m3s, at_max_power), max_m3s)
        return plant.unit_min_flow_m3s(unit, high), max_m3s
    return min_m3s, np.maximum(max_m3s, min_m3s)
