"""The choice of units, and the division of a plant's flow among them, that gives the most power."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from math import prod

import numpy as np

from tailrace.aliases import Floats

# All combinations of units are tried up to this many. More is slower; fewer may miss the best one.
MAX_COMBINATIONS = 512
# The best few combinations are loaded again, accurately. More is slower; fewer may miss the best.
CANDIDATES = 4
# A unit's flow range is cut into this many steps. More is slower; fewer shares the flow coarsely.
STEPS = 64


@dataclass(frozen=True, eq=False)
class UnitKind:
    """A set of identical units, with one unit's flow limits and power at each point's head."""

    count: int
    min_m3s: Floats
    max_m3s: Floats
    power_mw: Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class Sharing:
    """The number of units `running` and each one's flow, by kind and point; and the total power."""

    running: Floats
    flow_m3s: Floats
    power_mw: Floats

    def where_better(self, other: "Sharing", allowed: np.ndarray) -> "Sharing":
        """Return this sharing, with `other` wherever it is `allowed` and gives more power."""
        better = allowed & (other.power_mw > self.power_mw)
        return Sharing(
            np.where(better, other.running, self.running),
            np.where(better, other.flow_m3s, self.flow_m3s),
            np.where(better, other.power_mw, self.power_mw),
        )


def best_sharing(kinds: Sequence[UnitKind], total_m3s: Floats, units_on: Floats | None) -> Sharing:
    """Return the best sharing of each flow in the flat array `total_m3s`, among `units_on` units.

    With `units_on` None, any number may run. Identical units take equal flows. Each combination is
    first loaded at a common gate opening, and the best few again at equal incremental power. If no
    combination can pass the flow, the closest one runs outside its limits.
    """
    combinations = _combinations(kinds)
    min_flow, max_flow = np.array([(kind.min_m3s, kind.max_m3s) for kind in kinds]).swapaxes(0, 1)
    shortfall, excess = combinations @ min_flow - total_m3s, total_m3s - combinations @ max_flow
    violation = np.maximum(shortfall, excess).clip(0)
    if units_on is not None:
        counts = combinations.sum(axis=1, keepdims=True)
        violation[counts != np.clip(np.rint(units_on), 1, counts.max())] = np.inf
    allowed = violation <= violation.min(axis=0) + 1e-6 * total_m3s

    def sharing(running: Floats, flows: Floats) -> Sharing:
        each = np.array([kind.power_mw(flow) for kind, flow in zip(kinds, flows, strict=True)])
        return Sharing(running, flows, (running * each).sum(axis=0))

    def at_common_gate(running: Floats) -> Sharing:
        low, high = (running * min_flow).sum(axis=0), (running * max_flow).sum(axis=0)
        gate = np.clip(_ratio(total_m3s - low, high - low), 0, 1)
        flows = min_flow + (max_flow - min_flow) * gate
        return sharing(running, flows * _ratio(total_m3s, (running * flows).sum(axis=0)))

    power = np.full(violation.shape, -np.inf)
    for row in np.flatnonzero(allowed.any(axis=1)):
        power[row, allowed[row]] = at_common_gate(combinations[row, :, None]).power_mw[allowed[row]]
    candidates = np.argsort(-power, axis=0, kind="stable")[:CANDIDATES]
    best = at_common_gate(combinations[candidates[0]].T)
    if len(kinds) > 1:
        steps = _steps_by_increment(kinds)
        for rows in candidates:
            running = combinations[rows].T
            flows = _equal_increment_flows(steps, running, min_flow, max_flow, total_m3s)
            feasible = np.take_along_axis(violation, rows[None], axis=0)[0] == 0
            best = best.where_better(sharing(running, flows), feasible)
    return best


def _combinations(kinds: Sequence[UnitKind]) -> Floats:
    """Return rows of unit counts by kind: all, or if too many, those of three priority lists."""
    if prod(kind.count + 1 for kind in kinds) <= MAX_COMBINATIONS:
        return np.array(list(product(*(range(kind.count + 1) for kind in kinds)))[1:], float)
    size = np.array([kind.max_m3s.mean() for kind in kinds])
    merit = _ratio(np.array([kind.power_mw(kind.max_m3s).mean() for kind in kinds]), size)
    units = np.repeat(np.eye(len(kinds)), [kind.count for kind in kinds], axis=0)
    orders = (np.argsort(units @ key, kind="stable") for key in (-merit, -size, size))
    return np.unique(np.vstack([units[order].cumsum(axis=0) for order in orders]), axis=0)


def _steps_by_increment(kinds: Sequence[UnitKind]) -> np.ndarray:
    """Cut each kind's flow range into steps, and return their kinds by falling MW per m³/s."""
    increments = []
    for kind in kinds:
        flows = np.linspace(kind.min_m3s, kind.max_m3s, STEPS + 1)
        increment = _ratio(np.diff(kind.power_mw(flows), axis=0), np.diff(flows, axis=0))
        # Steps fill from the lowest flow up, so a step ranks as high as the best step above it.
        increments.append(np.maximum.accumulate(increment[::-1])[::-1])
    return np.argsort(-np.vstack(increments), axis=0, kind="stable") // STEPS


def _equal_increment_flows(
    steps: np.ndarray, running: Floats, min_flow: Floats, max_flow: Floats, total_m3s: Floats
) -> Floats:
    """Return each kind's flow per unit, filling `steps` in order up to the total flow."""
    widths = np.take_along_axis(running * (max_flow - min_flow) / STEPS, steps, axis=0)
    remaining = total_m3s - (running * min_flow).sum(axis=0) - (widths.cumsum(axis=0) - widths)
    filled = np.clip(remaining, 0, widths)
    by_kind = np.array([filled.sum(axis=0, where=steps == kind) for kind in range(len(running))])
    return min_flow + _ratio(by_kind, running)


def _ratio(part: Floats, whole: Floats) -> Floats:
    """Return part / whole, or zero where `whole` is not positive."""
    return np.asarray(part / np.where(whole > 0, whole, np.inf))
