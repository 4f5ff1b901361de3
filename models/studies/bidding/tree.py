"""The three-stage scenario tree, which says what is known when each decision is chosen."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tailrace.aliases import Indices
from tailrace.models.portfolio.scenarios import Scenarios
from tailrace.transforms.scenarios.paths import Paths
from tailrace.transforms.scenarios.reduction import build_tree, node_numbers

STAGES = (("price",), ("regulation_price",), ("adjustment_price", "adjustment_slope"))


@dataclass(frozen=True, eq=False)
class Tree:
    """Each scenario's node at each decision.

    A decision is one variable for its whole node, which makes it non-anticipative (Silva 2019,
    eq. 8.2, 8.4 and 8.5). Day-ahead offers and regulation bands depend on the day-ahead prices.
    Adjustment offers also depend on the regulation prices, and the operation also on the inflows.
    No decision follows the adjustment price, so scenarios that differ only in that are merged.
    """

    day_ahead: Indices
    adjustment: Indices
    operation: Indices

    @classmethod
    def of(cls, scenarios: Scenarios) -> "Tree":
        price = scenarios.prices["price"]
        regulation = scenarios.prices.get("regulation_price", 0 * price)
        inflows = scenarios.setup.cascade.inflow_m3s.to_numpy()
        return cls(
            node_numbers(price),
            node_numbers(price, regulation),
            node_numbers(price, regulation, *inflows),
        )


def first_scenarios(node: Indices) -> Indices:
    """Return the first scenario of each node."""
    return np.unique(node, return_index=True)[1]


def reduce_to_tree(paths: Paths, branches: Sequence[int], seed: int) -> Paths:
    """Return the paths as a tree with at most this many branches at each node of each stage."""
    empty = np.empty((len(paths.names), 0))
    known = [[name for name in stage if name in paths.values] for stage in STAGES]
    stages = [np.hstack([empty, *(paths.values[name] for name in stage)]) for stage in known]
    counts = [count if stage else 1 for count, stage in zip(branches, known, strict=True)]
    chosen = build_tree(stages, paths.probability, counts, seed)
    leaf = node_numbers(chosen.T)
    sources = chosen[:, first_scenarios(leaf)]
    used = sources[[bool(stage) for stage in known]]
    return Paths(
        tuple(" / ".join(paths.names[n] for n in path) for path in used.T),
        np.bincount(leaf, paths.probability).astype(float),
        {n: paths.values[n][own] for stage, own in zip(known, sources, strict=True) for n in stage},
    )
