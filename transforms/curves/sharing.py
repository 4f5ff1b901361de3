"""Which units to run, and how to share a plant's flow among them, for the most power."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from math import prod

import numpy as np

from tailrace.aliases import Floats

MAX_COMBINATIONS = 512
FINALISTS = 4
STEPS = 64


@dataclass(frozen=True, eq=False)
class Kind:
    """Identical units: how many, and one's flow limits and power at each point's head."""

    count: int
    least_m3s: Floats
    most_m3s: Floats
    power_mw: Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class Sharing:
    """`running` and the `flow_m3s` of each running unit, by kind and point; power by point."""

    running: Floats
    flow_m3s: Floats
    power_mw: Floats

    def where_better(self, other: "Sharing", allowed: np.ndarray) -> "Sharing":
        better = allowed & (other.power_mw > self.power_mw)
        return Sharing(
            np.where(better, other.running, self.running),
            np.where(better, other.flow_m3s, self.flow_m3s),
            np.where(better, other.power_mw, self.power_mw),
        )


def best_sharing(kinds: Sequence[Kind], total_m3s: Floats, units_on: Floats | None) -> Sharing:
    """The best way to pass each of `total_m3s`, a flat array, with `units_on` units or any number.

    Identical units take equal flows. Every combination of units is tried at a common gate opening,
    and the best few again with the same power from each unit's last drop. Where no combination can
    pass the flow, the one that comes nearest runs beyond its limits.
    """
    combinations = _combinations(kinds)
    least, most = np.array([(kind.least_m3s, kind.most_m3s) for kind in kinds]).swapaxes(0, 1)
    miss = np.maximum(combinations @ least - total_m3s, total_m3s - combinations @ most).clip(0)
    if units_on is not None:
        counts = combinations.sum(axis=1, keepdims=True)
        miss[counts != np.clip(np.rint(units_on), 1, counts.max())] = np.inf
    allowed = miss <= miss.min(axis=0) + 1e-6 * total_m3s

    def sharing(running: Floats, flows: Floats) -> Sharing:
        each = np.array([kind.power_mw(flow) for kind, flow in zip(kinds, flows, strict=True)])
        return Sharing(running, flows, (running * each).sum(axis=0))

    def at_common_gate(running: Floats) -> Sharing:
        low, high = (running * least).sum(axis=0), (running * most).sum(axis=0)
        flows = least + (most - least) * np.clip(_ratio(total_m3s - low, high - low), 0, 1)
        return sharing(running, flows * _ratio(total_m3s, (running * flows).sum(axis=0)))

    power = np.full(miss.shape, -np.inf)
    for row in np.flatnonzero(allowed.any(axis=1)):
        power[row, allowed[row]] = at_common_gate(combinations[row, :, None]).power_mw[allowed[row]]
    finalists = np.argsort(-power, axis=0, kind="stable")[:FINALISTS]
    best = at_common_gate(combinations[finalists[0]].T)
    if len(kinds) > 1:
        steps = _steps_by_gain(kinds)
        for rows in finalists:
            running = combinations[rows].T
            flows = _at_equal_gain(steps, running, least, most, total_m3s)
            within = np.take_along_axis(miss, rows[None], axis=0)[0] == 0
            best = best.where_better(sharing(running, flows), within)
    return best


def _combinations(kinds: Sequence[Kind]) -> Floats:
    """Rows of how many units of each kind run: all there are, unless that is too many."""
    if prod(kind.count + 1 for kind in kinds) <= MAX_COMBINATIONS:
        return np.array(list(product(*(range(kind.count + 1) for kind in kinds)))[1:], float)
    size = np.array([kind.most_m3s.mean() for kind in kinds])
    merit = _ratio(np.array([kind.power_mw(kind.most_m3s).mean() for kind in kinds]), size)
    units = np.repeat(np.eye(len(kinds)), [kind.count for kind in kinds], axis=0)
    orders = (np.argsort(units @ key, kind="stable") for key in (-merit, -size, size))
    return np.unique(np.vstack([units[order].cumsum(axis=0) for order in orders]), axis=0)


def _steps_by_gain(kinds: Sequence[Kind]) -> np.ndarray:
    """Cut each kind's range into steps; give the kind of each step, the most productive first."""
    gains = []
    for kind in kinds:
        flows = np.linspace(kind.least_m3s, kind.most_m3s, STEPS + 1)
        gain = _ratio(np.diff(kind.power_mw(flows), axis=0), np.diff(flows, axis=0))
        # A poor step must be taken before the better ones above it, so it ranks with them.
        gains.append(np.maximum.accumulate(gain[::-1])[::-1])
    return np.argsort(-np.vstack(gains), axis=0, kind="stable") // STEPS


def _at_equal_gain(
    steps: np.ndarray, running: Floats, least: Floats, most: Floats, total_m3s: Floats
) -> Floats:
    widths = np.take_along_axis(running * (most - least) / STEPS, steps, axis=0)
    left = total_m3s - (running * least).sum(axis=0) - (widths.cumsum(axis=0) - widths)
    taken = np.clip(left, 0, widths)
    by_kind = np.array([taken.sum(axis=0, where=steps == kind) for kind in range(len(running))])
    return least + _ratio(by_kind, running)


def _ratio(part: Floats, whole: Floats) -> Floats:
    return np.asarray(part / np.where(whole > 0, whole, np.inf))
