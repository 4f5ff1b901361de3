"""An enclosure of the tailrace level, over a range of flows and of downstream levels."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial import Polynomial

from tailrace.aliases import Floats
from tailrace.models.proof.enclosure import JUMP_WIDTH, Enclosure, at_nodes, grid, inflections
from tailrace.transforms.curves.tailrace import Family, Tailrace

Range = tuple[Floats, Floats]


@dataclass(frozen=True, eq=False)
class TailraceBounds:
    """tailrace = slope · downstream level + rest,  where `rest` is enclosed as a curve of flow.

    No change in the downstream level moves the tailrace by more than `max_slope` times as much.
    """

    slope: Floats
    rest: Enclosure
    max_slope: float


def flow_nodes(tailrace: Tailrace, turbined: Range, other: Range) -> Floats:
    """Return nodes over the sum of two flows, densest where the second is at one of its bounds."""
    lowest, top = turbined[0] + other[0], turbined[1] + other[0]
    bottom, highest = turbined[0] + other[1], turbined[1] + other[1]
    # Spill can be many times the turbined flow, so the nodes above that grow geometrically.
    scale = np.maximum(top - lowest, 1)[..., None] / 4
    above = top[..., None] + scale * np.expm1(
        grid(0 * top, np.log1p((highest - top) / scale[..., 0]))
    )
    knots = np.concatenate([_knots(family) for family in tailrace.families])
    parts = (
        grid(lowest, top),
        grid(bottom, highest, cells=8),
        grid(lowest, highest, knots, 1),
        above,
    )
    return np.sort(np.concatenate(parts, axis=-1))


def bound_tailrace(
    tailrace: Tailrace, flows: Floats, level: Range, typical: Floats
) -> TailraceBounds:
    """Enclose a tailrace at the nodes `flows`, for any downstream level within `level`.

    The slope is that at the `typical` flow. Between two families the tailrace is linear in the
    downstream level, so its extremes lie at a family's level or at an end of the range.
    """
    rise = tailrace.level_m(typical, level[1]) - tailrace.level_m(typical, level[0])
    slope = (rise / np.maximum(level[1] - level[0], 1e-6)).clip(0)
    references = np.array(tailrace.reference_levels_m)
    levels = grid(*level, references, cells=1)
    weights = np.array([np.interp(levels, references, row) for row in np.eye(len(references))])
    families = [Enclosure.of(family.level_m, flows) for family in tailrace.families]
    lows, highs = np.array([f.low for f in families]), np.array([f.high for f in families])
    explained = (slope[..., None] * levels)[..., None]
    low = (np.einsum("f...z,f...u->...zu", weights, lows) - explained).min(axis=-2)
    high = (np.einsum("f...z,f...u->...zu", weights, highs) - explained).max(axis=-2)
    apart = np.maximum(highs[1:] - lows[:-1], highs[:-1] - lows[1:])
    max_slope = (apart.T / np.diff(references)).max(initial=float(tailrace.explicit_drowning))
    if tailrace.explicit_drowning:
        floor = levels[..., None] - explained
        low, high = _below_maximum(low, floor.min(axis=-2)), np.maximum(high, floor.max(axis=-2))
    return TailraceBounds(slope, Enclosure(flows, low, high), float(max_slope))


def _below_maximum(first: Floats, second: Floats) -> Floats:
    """Return a polyline below the maximum of two, which has a corner where they cross."""
    before, after = (first - second)[..., :-1], (first - second)[..., 1:]
    corner = -before * after / np.maximum(abs(before) + abs(after), 1e-12)
    return np.asarray(np.maximum(first, second) - at_nodes(corner))


@lru_cache(maxsize=4096)
def _knots(family: Family) -> Floats:
    """Return flows between which a family is one polynomial, and either convex or concave."""
    ends = np.array([*family.starts_m3s, family.end_m3s])
    knots = [ends - JUMP_WIDTH / 4, ends + JUMP_WIDTH / 4]
    for terms, start, end in zip(family.terms, ends[:-1], ends[1:], strict=True):
        turns = inflections(Polynomial(terms))
        knots.append(turns[(start < turns) & (turns < end)])
    return np.concatenate(knots)
