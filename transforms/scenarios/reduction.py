"""Fewer scenarios that stand for many, by forward selection (Heitsch and Römisch 2003)."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist

from tailrace.aliases import Floats, Indices

# Of more scenarios than this, a seeded sample may be kept; all still count towards probabilities.
MAX_CANDIDATES = 2000


def representatives(features: Floats, probability: Floats, count: int, seed: int) -> Indices:
    """For each scenario, the kept scenario that stands for it.

    Each step keeps the scenario that most lowers Σ probability · distance to the nearest one kept.
    `features` has a row for each scenario. The seed settles ties.
    """
    if count >= len(features):
        return np.arange(len(features))
    candidates = np.random.default_rng(seed).permutation(len(features))
    candidates = candidates[: max(MAX_CANDIDATES, count)]
    distance = cdist(features[candidates], features)
    nearest = np.full(len(features), np.inf)
    kept: list[int] = []
    while len(kept) < count and nearest.any():
        left = np.minimum(distance, nearest) @ probability
        left[kept] = np.inf
        kept.append(int(left.argmin()))
        nearest = np.minimum(nearest, distance[kept[-1]])
    return np.asarray(candidates[kept][distance[kept].argmin(axis=0)])


def branch(
    stages: Sequence[Floats], probability: Floats, branches: Sequence[int], seed: int
) -> Indices:
    """A tree: for each stage and scenario, the scenario whose values it takes in that stage.

    The scenarios that share a node are reduced again on what the next stage reveals.
    """
    taken = np.zeros((len(stages), len(probability)), np.intp)
    for stage, (features, count) in enumerate(zip(stages, branches, strict=True)):
        parents = nodes(taken.T)
        for parent in np.unique(parents):
            own = np.flatnonzero(parents == parent)
            taken[stage, own] = own[representatives(features[own], probability[own], count, seed)]
    return taken


def nodes(*known: Floats | Indices) -> Indices:
    """A number for each scenario, shared by those whose rows are the same in every array."""
    seen: dict[bytes, int] = {}
    rows = np.column_stack(known) + 0.0  # which also makes −0.0 the same as 0.0
    return np.array([seen.setdefault(row.tobytes(), len(seen)) for row in rows], np.intp)
