"""What is known at each decision: a three-stage tree, found from the scenarios themselves."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tailrace.aliases import Indices
from tailrace.models.portfolio.scenarios import Scenarios
from tailrace.transforms.scenarios.paths import Paths
from tailrace.transforms.scenarios.reduction import branch, nodes

STAGES = (("price",), ("regulation_price",), ("adjustment_price", "adjustment_slope"))


@dataclass(frozen=True, eq=False)
class Tree:
    """Each scenario's node at each decision. A decision is one variable for its whole node, so it
    cannot anticipate what its scenarios do not share.

    Day-ahead offers and regulation bands know the day-ahead prices. Adjustment offers also know the
    regulation prices, and the operation also knows the inflows. Nothing waits for the adjustment
    price, so scenarios that differ only in that are merged.
    """

    day_ahead: Indices
    adjustment: Indices
    operation: Indices

    @classmethod
    def of(cls, scenarios: Scenarios) -> "Tree":
        price = scenarios.prices["price"]
        regulation = scenarios.prices.get("regulation_price", 0 * price)
        inflows = scenarios.setup.cascade.inflow_m3s.to_numpy()
        return cls(nodes(price), nodes(price, regulation), nodes(price, regulation, *inflows))


def firsts(node: Indices) -> Indices:
    """The first scenario of each node."""
    return np.unique(node, return_index=True)[1]


def branched(paths: Paths, branches: Sequence[int], seed: int) -> Paths:
    """The paths as a tree with at most this many branches at each node of each stage."""
    empty = np.empty((len(paths.names), 0))
    known = [[name for name in stage if name in paths.values] for stage in STAGES]
    stages = [np.hstack([empty, *(paths.values[name] for name in stage)]) for stage in known]
    counts = [count if stage else 1 for count, stage in zip(branches, known, strict=True)]
    taken = branch(stages, paths.probability, counts, seed)
    leaf = nodes(taken.T)
    sources = taken[:, firsts(leaf)]
    used = sources[[bool(stage) for stage in known]]
    return Paths(
        tuple(" / ".join(paths.names[n] for n in path) for path in used.T),
        np.bincount(leaf, paths.probability).astype(float),
        {n: paths.values[n][own] for stage, own in zip(known, sources, strict=True) for n in stage},
    )
