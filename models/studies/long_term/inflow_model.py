"""What a policy expects of the inflows: one known sequence, or a Markov chain of past months.

Each month of the training years is ranked by the energy of its inflows. Equal slices of that
ranking are the *openings*, each with its mean inflow at every plant. Its thirds are the classes of
*wetness*. The chance of an opening depends on the wetness of the month before, since droughts last.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from tailrace.aliases import Floats

Integers = NDArray[np.int64]

MAX_OPENINGS = 9
CLASSES = 3
# With fewer years, what follows each class cannot be counted.
MIN_YEARS_FOR_CLASSES = 18


@dataclass(frozen=True, eq=False)
class Gauge:
    """Tells a month's wetness: `weights` by plant, and `thresholds` by month."""

    weights: Floats
    thresholds: Floats

    def wetness(self, month: int, inflow_m3s: Floats) -> Integers:
        return np.asarray(np.searchsorted(self.thresholds[month], self.weights @ inflow_m3s))


@dataclass(frozen=True, eq=False)
class Outlook:
    # By month, plant and opening.
    inflow_m3s: Floats
    # By month, wetness of the month before, and opening.
    chances: Floats
    # By opening.
    wetness: Integers
    gauge: Gauge

    @classmethod
    def of(cls, years_m3s: Floats, weights: Floats) -> Self:
        """From inflows by month, plant and year. One year gives certainty."""
        years = years_m3s.shape[2]
        openings = min(years, MAX_OPENINGS)
        classes = CLASSES if years >= MIN_YEARS_FOR_CLASSES else 1
        energy = weights @ years_m3s
        opening = energy.argsort(axis=1, kind="stable").argsort(axis=1) * openings // years
        member = np.eye(openings)[opening]
        wetness = np.arange(openings) * classes // openings
        sizes = member.sum(axis=1, keepdims=True)

        # One more year, spread over all the openings, leaves no change of weather impossible.
        counts = np.repeat(sizes / years, classes, axis=1)
        counts[1:] += np.eye(classes)[wetness[opening[:-1]]].transpose(0, 2, 1) @ member[1:]
        joints = np.searchsorted(np.sort(wetness[opening[0]]), range(1, classes))
        ranked = np.sort(energy, axis=1)
        gauge = Gauge(weights, (ranked[:, joints - 1] + ranked[:, joints]) / 2)
        return cls(
            years_m3s @ member / sizes, counts / counts.sum(axis=2, keepdims=True), wetness, gauge
        )
