"""Scenario reduction by forward selection (Heitsch and Römisch 2003)."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist

from tailrace.aliases import Floats, Indices

# With more scenarios than this, only a seeded sample can be kept, though all keep their weight.
# A larger sample gives a better choice, but takes more time and memory.
MAX_CANDIDATES = 2000


def representatives(features: Floats, probability: Floats, count: int, seed: int) -> Indices:
    """Keep up to `count` scenarios, and return the index of the nearest kept one for each scenario.

    Each step keeps the scenario that most reduces Σ probability · distance to the nearest one kept.
    `features` has a row for each scenario. The seed breaks ties.
    """
    if count >= len(features):
        return np.arange(len(features))
    candidates = np.random.default_rng(seed).permutation(len(features))
    candidates = candidates[: max(MAX_CANDIDATES, count)]
    distance = cdist(features[candidates], features)
    nearest = np.full(len(features), np.inf)
    kept: list[int] = []
    while len(kept) < count and nearest.any():
        expected_distance = np.minimum(distance, nearest) @ probability
        expected_distance[kept] = np.inf
        kept.append(int(expected_distance.argmin()))
        nearest = np.minimum(nearest, distance[kept[-1]])
    return np.asarray(candidates[kept][distance[kept].argmin(axis=0)])


def build_tree(
    stages: Sequence[Floats], probability: Floats, branches: Sequence[int], seed: int
) -> Indices:
    """Build a scenario tree. Return, by stage and scenario, the scenario whose values it takes.

    The scenarios of each node are reduced to `branches[stage]`, on the features of that stage.
    """
    source = np.zeros((len(stages), len(probability)), np.intp)
    for stage, (features, count) in enumerate(zip(stages, branches, strict=True)):
        parents = node_numbers(source.T)
        for parent in np.unique(parents):
            members = np.flatnonzero(parents == parent)
            source[stage, members] = members[
                representatives(features[members], probability[members], count, seed)
            ]
    return source


def node_numbers(*known: Floats | Indices) -> Indices:
    """Return a node number for each scenario. Those with equal rows in every array share a node."""
    seen: dict[bytes, int] = {}
    rows = np.column_stack(known) + 0.0  # Adding zero also turns −0.0 into 0.0.
    return np.array([seen.setdefault(row.tobytes(), len(seen)) for row in rows], np.intp)
