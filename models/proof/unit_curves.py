"""An enclosure of the power of a unit with a hill chart or a penstock, by interval arithmetic."""

from itertools import product
from math import factorial

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval2d

from tailrace.aliases import Floats
from tailrace.models.proof.enclosure import Enclosure, grid
from tailrace.models.proof.tailrace import Range
from tailrace.transforms.curves.efficiency import (
    WATER_MW_PER_M3S_M,
    HillGrid,
    HillPolynomial,
    Loss,
    Polyline,
    Productivity,
)
from tailrace.transforms.curves.physics import Plant, Unit

# The enclosure is as wide as efficiency varies within one cell. More cells take longer to evaluate.
FLOW_CELLS, HEAD_CELLS = 160, 4


def enclose_unit_power(
    plant: Plant, unit: Unit, flow: Range, head: Range, per_m: list[Floats]
) -> list[Enclosure]:
    """Enclose  power − slope · head  as a curve of one unit's flow, for each slope in `per_m`.

    In each cell of a grid over flow and head, productivity and penstock loss are bounded by
    constants. Power is then bounded by bilinear functions, whose extremes are at the corners.
    """
    x = grid(*flow, _flow_knots(unit), FLOW_CELLS)
    heads = grid(*head, cells=HEAD_CELLS)[..., None]
    flows, ends = (x[..., None, :-1], x[..., None, 1:]), (heads[..., :-1, :], heads[..., 1:, :])
    losses = np.zeros((2, 1))
    if unit.penstock_loss:
        losses = np.sort([unit.penstock_loss(end) for end in flows], axis=0)
    at_turbine = ends[0] - losses[1], ends[1] - losses[0]
    rates = [np.array(plant.productivity_mw_per_m3s_m)]
    if unit.productivity:
        rates = list(_productivity_range(unit.productivity, flows, at_turbine))
    if unit.productivity and unit.generator:
        shafts = np.array([r * q * h for r, q, h in product(rates, flows, at_turbine)])
        shares = _polyline_range(unit.generator, shafts.min(axis=0), shafts.max(axis=0))
        rates = [rate * share for rate, share in product(rates, shares)]

    # By the cell's end in flow, its end in head, and the choice of productivity and loss.
    powers = np.array(
        [[[r * q * (h - loss) for r, loss in product(rates, losses)] for h in ends] for q in flows]
    )
    enclosures = []
    for slope in per_m:
        explained = slope[..., None, None] * np.array(ends)
        low = (powers.min(axis=2) - explained).min(axis=(1, -2))
        high = (powers.max(axis=2) - explained).max(axis=(1, -2))
        enclosures.append(Enclosure(x, -_larger_at_nodes(*-low), _larger_at_nodes(*high)))
    return enclosures


def _larger_at_nodes(at_starts: Floats, at_ends: Floats) -> Floats:
    """Return for each node the larger of the values that its two cells give it."""
    starts = np.concatenate([at_starts, at_ends[..., -1:]], axis=-1)
    ends = np.concatenate([at_starts[..., :1], at_ends], axis=-1)
    return np.asarray(np.maximum(starts, ends))


def _flow_knots(unit: Unit) -> list[float]:
    """Return the flows at which any of a unit's curves has a corner."""
    curve = unit.productivity
    lines: list[Loss | None] = [unit.penstock_loss, getattr(curve, "by_flow", None)]
    lines += curve.efficiencies if isinstance(curve, HillGrid) else ()
    return sorted({knot for line in lines if isinstance(line, Polyline) for knot in line.knots})


def _polyline_range(line: Polyline, low: Floats, high: Floats) -> Range:
    values = [line(np.clip(knot, low, high)) for knot in (-np.inf, *line.knots, np.inf)]
    return np.min(values, axis=0), np.max(values, axis=0)


def _productivity_range(curve: Productivity, flows: Range, heads: Range) -> Range:
    """Return the range of productivity in cells that have no corner of a polyline in flow."""
    if isinstance(curve, HillPolynomial):
        low, high = _polynomial_range(curve, *np.broadcast_arrays(*flows, *heads))
        return WATER_MW_PER_M3S_M * low.clip(0, 1), WATER_MW_PER_M3S_M * high.clip(0, 1)
    knots = curve.heads_m if isinstance(curve, HillGrid) else curve.by_head.knots
    inside = [knot for knot in knots if heads[0].min() < knot < heads[1].max()]
    values = [curve(q, np.clip(h, *heads)) for q in flows for h in (-np.inf, *inside, np.inf)]
    return np.min(values, axis=0), np.max(values, axis=0)


def _polynomial_range(curve: HillPolynomial, *ends: Floats) -> Range:
    """Return the value at each cell's centre, minus and plus the size of its Taylor terms."""
    terms = np.zeros((max(i for i, _, _ in curve.terms) + 1, max(j for _, j, _ in curve.terms) + 1))
    for i, j, coefficient in curve.terms:
        terms[i, j] += coefficient
    flow, head = (ends[0] + ends[1]) / 2, (ends[2] + ends[3]) / 2
    spread = np.zeros(flow.shape)
    for i, j in list(np.ndindex(terms.shape))[1:]:
        derivative = polyval2d(flow, head, polyder(polyder(terms, i, axis=0), j, axis=1))
        step = (ends[1] - flow) ** i * (ends[3] - head) ** j
        spread += abs(derivative) * step / (factorial(i) * factorial(j))
    centre = curve.efficiency(flow, head)
    return centre - spread, centre + spread
