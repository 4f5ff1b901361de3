"""Find polynomials that misbehave inside the range they are meant for."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.polynomial.polynomial import polyval

from tailrace.aliases import Floats, Row
from tailrace.transforms.curves.efficiency import HillPolynomial
from tailrace.transforms.curves.physics import Plant, Point
from tailrace.transforms.curves.tailrace import Family

POINTS = 400
MIN_M = 0.05
# Decks write a huge end for a curve with no stated range. It is checked up to a multiple of the
# plant's flow at full gate.
ENDLESS_M3S, FULL_GATES = 1e6, 3


def flags_of(plant: Plant) -> list[Row]:
    """Rows of `curve_flags`: the worst case of each problem on each of the plant's curves."""
    volumes = np.linspace(plant.volume_min_hm3, plant.volume_max_hm3, POINTS)
    full_m3s = plant.max_turbined_m3s(Point(volumes))
    heads = plant.net_head_m(Point(volumes, full_m3s))
    found = [
        *_worst("forebay", "falls", "volume_hm3", volumes, _fall(plant.forebay_m(volumes))),
        *_tailrace(plant, FULL_GATES * float(full_m3s.max())),
    ]
    if plant.units:
        found += _worst("net head", "negative", "volume_hm3", volumes, -heads, least=0)
        found += _hill_polynomials(plant, heads)
    return [{"plant": plant.plant} | row for row in found]


def _tailrace(plant: Plant, reach_m3s: float) -> Iterator[Row]:
    def flows(family: Family) -> Floats:
        end = family.end_m3s if family.end_m3s < ENDLESS_M3S else reach_m3s
        return np.linspace(family.starts_m3s[0], end, POINTS)

    def worst(family: Family, problem: str, at: Floats, size: Floats) -> Iterator[Row]:
        for row in _worst("tailrace", problem, "flow_m3s", at, size):
            several = len(plant.tailrace.families) > 1
            yield row | {"downstream_level_m": family.downstream_level_m if several else None}

    for family in plant.tailrace.families:
        yield from worst(family, "falls", flows(family), _fall(family.level_m(flows(family))))
        joints = np.array(family.starts_m3s[1:])
        gaps = [
            abs(polyval(joint, after) - polyval(joint, before))
            for joint, (before, after) in zip(joints, pairwise(family.terms), strict=True)
        ]
        yield from worst(family, "jumps", joints, np.array(gaps))
    for lower, upper in pairwise(plant.tailrace.families):
        common = np.minimum(flows(lower), flows(upper))
        yield from worst(upper, "crosses", common, lower.level_m(common) - upper.level_m(common))


def _hill_polynomials(plant: Plant, heads: Floats) -> Iterator[Row]:
    """From each unit's least flow to what its turbine or, failing that, its generator allows."""
    head = np.linspace(heads.min(), heads.max(), 10)
    for unit in plant.units:
        if isinstance(unit.productivity, HillPolynomial):
            plain = replace(unit, productivity=None, generator=None)
            ends = plant.unit_min_flow_m3s(plain, head), plant.unit_max_flow_m3s(plain, head)
            flows = np.linspace(*ends, POINTS // len(head))
            efficiency = unit.productivity.efficiency(flows, head)
            excess = np.maximum(efficiency - 1, -efficiency).ravel()
            rows = _worst("hill chart", "impossible", "flow_m3s", flows.ravel(), excess, least=1e-6)
            yield from (row | {"unit": unit.unit} for row in rows)


def _fall(levels: Floats) -> Floats:
    return np.asarray(np.maximum.accumulate(levels) - levels)


def _worst(
    curve: str, problem: str, axis: str, at: Floats, size: Floats, least: float = MIN_M
) -> list[Row]:
    if not size.size or size.max() < least:
        return []
    return [{"curve": curve, "problem": problem, axis: at[size.argmax()], "size": size.max()}]
