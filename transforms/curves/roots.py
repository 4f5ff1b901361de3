"""Root finding on arrays of flows, for the equations in `physics` that have no closed form."""

import logging
from collections.abc import Callable
from functools import cache

import numpy as np

from tailrace.aliases import Floats

log = logging.getLogger(__name__)

# A flow limit that is wrong by more than this share gets a warning. A smaller share would warn of
# errors that no audit can see, and a larger one would hide errors that it can.
NOTED_ERROR = 1e-4


def secant_root(excess: Callable[[Floats], Floats]) -> Floats:
    """Return the flow at which `excess`, a limit minus the flow, is zero.

    This is a damped secant method. Fixed-point iteration is slow or oscillates at low heads.
    """
    flow = step = before = excess(np.zeros(()))
    for _ in range(50):
        value = excess(flow)
        if (np.abs(value) <= 1e-9 * flow).all():
            return flow
        gain = np.divide(step, before - value, out=np.ones_like(value), where=before != value)
        step, before = np.maximum(value * np.clip(gain, 0.01, 10), -flow / 2), value
        flow = flow + step
    # A flow of zero is the answer where there is no head, whatever the excess is.
    if ((np.abs(excess(flow)) > NOTED_ERROR * flow) & (flow > NOTED_ERROR)).any():
        _warn_once()
    return flow


@cache
def _warn_once() -> None:
    log.warning(
        "A plant's maximum flow did not converge at some levels, so it is approximate there. "
        "Check the view curve_flags for a tailrace curve that jumps or falls."
    )


def first_root(excess: Callable[[Floats], Floats], low: Floats, high: Floats) -> Floats:
    """Return the first flow in [low, high] where `excess` reaches zero, or else where it peaks."""
    for _ in range(4):
        flows = np.linspace(low, high, 17)
        values = excess(flows)
        reached = (values >= 0).any(axis=0)
        index = np.where(reached, (values >= 0).argmax(axis=0), values.argmax(axis=0))
        around = np.clip([index - 1, index + ~reached], 0, len(flows) - 1)
        low, high = np.take_along_axis(flows, around, axis=0)
    below, above = np.take_along_axis(values, around, axis=0)
    share = np.where(reached & (above > below), below / np.minimum(below - above, -1e-300), 0.5)
    return np.asarray(low + share * (high - low))
