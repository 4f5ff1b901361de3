"""Find polynomials that are not physical within their range of use."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.polynomial.polynomial import polyval

from tailrace.aliases import Floats, Row
from tailrace.transforms.curves.efficiency import HillPolynomial
from tailrace.transforms.curves.physics import Plant, Point
from tailrace.transforms.curves.tailrace import Family

# The points checked on each curve. More are slower, and fewer may miss a narrow dip.
POINTS = 400
# Smaller problems are not flagged. A lower threshold flags rounding; a higher one hides faults.
THRESHOLD_M = 0.05
# Decks give a huge end to a curve with no stated range. It is checked up to a multiple of the flow
# at full gate. A larger multiple flags flows that never occur, and a smaller one misses floods.
UNBOUNDED_M3S, FULL_GATE_MULTIPLE = 1e6, 3


def curve_flags(plant: Plant) -> list[Row]:
    """Return rows of `curve_flags`: the worst case of each problem on each of a plant's curves."""
    volumes = np.linspace(plant.volume_min_hm3, plant.volume_max_hm3, POINTS)
    full_m3s = plant.max_turbined_m3s(Point(volumes))
    heads = plant.net_head_m(Point(volumes, full_m3s))
    found = [
        *_worst_case("forebay", "falls", "volume_hm3", volumes, _falls(plant.forebay_m(volumes))),
        *_tailrace_flags(plant, FULL_GATE_MULTIPLE * float(full_m3s.max())),
    ]
    if plant.units:
        found += _worst_case("net head", "negative", "volume_hm3", volumes, -heads, threshold=0)
        found += _hill_flags(plant, heads)
    return [{"plant": plant.plant} | row for row in found]


def _tailrace_flags(plant: Plant, default_end_m3s: float) -> Iterator[Row]:
    def flows(family: Family) -> Floats:
        end = family.end_m3s if family.end_m3s < UNBOUNDED_M3S else default_end_m3s
        return np.linspace(family.starts_m3s[0], end, POINTS)

    def worst(family: Family, problem: str, at: Floats, size: Floats) -> Iterator[Row]:
        for row in _worst_case("tailrace", problem, "flow_m3s", at, size):
            several = len(plant.tailrace.families) > 1
            yield row | {"downstream_level_m": family.downstream_level_m if several else None}

    for family in plant.tailrace.families:
        yield from worst(family, "falls", flows(family), _falls(family.level_m(flows(family))))
        joints = np.array(family.starts_m3s[1:])
        gaps = [
            abs(polyval(joint, after) - polyval(joint, before))
            for joint, (before, after) in zip(joints, pairwise(family.terms), strict=True)
        ]
        yield from worst(family, "jumps", joints, np.array(gaps))
    for lower, upper in pairwise(plant.tailrace.families):
        common = np.minimum(flows(lower), flows(upper))
        yield from worst(upper, "crosses", common, lower.level_m(common) - upper.level_m(common))


def _hill_flags(plant: Plant, heads: Floats) -> Iterator[Row]:
    """Yield a flag for each unit whose efficiency leaves 0 to 1 within its range of flow."""
    head = np.linspace(heads.min(), heads.max(), 10)
    for unit in plant.units:
        if isinstance(unit.productivity, HillPolynomial):
            plain = replace(unit, productivity=None, generator=None)
            ends = plant.unit_min_flow_m3s(plain, head), plant.unit_max_flow_m3s(plain, head)
            flows = np.linspace(*ends, POINTS // len(head))
            efficiency = unit.productivity.efficiency(flows, head)
            excess = np.maximum(efficiency - 1, -efficiency).ravel()
            rows = _worst_case("hill chart", "impossible", "flow_m3s", flows.ravel(), excess, 1e-6)
            yield from (row | {"unit": unit.unit} for row in rows)


def _falls(levels: Floats) -> Floats:
    """Return how far each level is below the highest level before it."""
    return np.asarray(np.maximum.accumulate(levels) - levels)


def _worst_case(
    curve: str, problem: str, axis: str, at: Floats, size: Floats, threshold: float = THRESHOLD_M
) -> list[Row]:
    if not size.size or size.max() < threshold:
        return []
    return [{"curve": curve, "problem": problem, axis: at[size.argmax()], "size": size.max()}]
