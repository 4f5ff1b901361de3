"""The inflow model: one known sequence, or a Markov chain estimated from the training years.

For each month, the years are ranked by the energy of their inflows. Equal slices of that ranking
are the *openings*: the possible outcomes, each with its mean inflow at every plant. Its thirds are
the *wetness* classes: dry, normal and wet. Droughts persist, so the probability of an opening
depends on the wetness of the month before. The model is this project's own.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from tailrace.aliases import Floats, Indices

# More openings keep more of the extremes, and each adds a stage problem for every state.
MAX_OPENINGS = 9
# More classes describe persistence better, but each needs its own cost-to-go and enough years.
WETNESS_CLASSES = 3
# With fewer years, the transitions from each class are too few to count, so there is one class.
MIN_YEARS_FOR_CLASSES = 18


@dataclass(frozen=True, eq=False)
class WetnessClassifier:
    """A rule that sums inflows with `weights` by plant, and compares with `thresholds` by month."""

    weights: Floats
    thresholds: Floats

    def wetness(self, month: int, inflow_m3s: Floats) -> Indices:
        return np.asarray(np.searchsorted(self.thresholds[month], self.weights @ inflow_m3s))


@dataclass(frozen=True, eq=False)
class InflowModel:
    """The openings of each month and their probabilities."""

    inflow_m3s: Floats  # by month, plant and opening
    probability: Floats  # by month, wetness of the month before, and opening
    wetness: Indices  # by opening
    classifier: WetnessClassifier

    @classmethod
    def fit(cls, years_m3s: Floats, weights: Floats) -> Self:
        """Estimate it from inflows by month, plant and year. One year gives a known sequence."""
        years = years_m3s.shape[2]
        openings = min(years, MAX_OPENINGS)
        classes = WETNESS_CLASSES if years >= MIN_YEARS_FOR_CLASSES else 1
        energy = weights @ years_m3s
        opening = energy.argsort(axis=1, kind="stable").argsort(axis=1) * openings // years
        member = np.eye(openings)[opening]
        wetness = np.arange(openings) * classes // openings
        sizes = member.sum(axis=1, keepdims=True)

        # The counts start from one year spread over all openings, so no transition is impossible.
        counts = np.repeat(sizes / years, classes, axis=1)
        counts[1:] += np.eye(classes)[wetness[opening[:-1]]].transpose(0, 2, 1) @ member[1:]
        probability = counts / counts.sum(axis=2, keepdims=True)
        first_ranks = np.searchsorted(np.sort(wetness[opening[0]]), range(1, classes))
        ranked = np.sort(energy, axis=1)
        thresholds = (ranked[:, first_ranks - 1] + ranked[:, first_ranks]) / 2
        classifier = WetnessClassifier(weights, thresholds)
        return cls(years_m3s @ member / sizes, probability, wetness, classifier)
