"""A bound from each day-ahead node alone (Lagrangian relaxation).

The few rows that tie the nodes together are priced at their duals in the relaxation. Branching
then costs the sum of the nodes' trees, and not their product.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from time import perf_counter

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from tailrace.models.live import Live
from tailrace.models.solver import Bounds, Solution
from tailrace.models.studies.bidding.bands import Doubt
from tailrace.transforms.curves.tailrace import Floats

MOST_FAILED_PROBES = 2


@dataclass(frozen=True, eq=False)
class Node:
    """`relaxed` and `whole` hold the node's own columns and rows, with `costs` as the objective."""

    relaxed: Live
    whole: Live
    costs: Floats

    def worth(self, solution: Solution) -> float:
        return float(self.costs @ solution.values[self.whole.labels])

    def prove(
        self, target: float, doubts: Iterable[Sequence[Doubt]], start: Solution, seconds: float
    ) -> tuple[float, Solution]:
        """A bound on the node, sought no lower than `target`, and the best plan met on the way."""
        deadline = perf_counter() + seconds
        closed, given_up = self._probe(target, doubts, deadline - seconds / 2)
        self.whole.narrow(closed)
        self.whole.configure({"mip_rel_gap": 0.0})
        self.whole.start_from(start)
        found = self.whole.run_until(
            max(deadline - perf_counter(), 0), lambda event: event.data_out.mip_dual_bound <= target
        )
        bound = -np.inf if found.status == "infeasible" else np.nan_to_num(found.bound, nan=np.inf)
        return max(float(bound), given_up), found

    def _probe(
        self, target: float, doubts: Iterable[Sequence[Doubt]], deadline: float
    ) -> tuple[list[Bounds], float]:
        """Close each band that is too dear to reach, and say what that may have given up.

        A relaxation takes a share of a better curve without filling the reservoir. Made to fill it,
        one LP often shows that no such plan beats the target; branching is slow to find this.
        """
        closed: list[Bounds] = []
        given_up = -np.inf
        for band in doubts:
            failed = 0
            for doubt in band:
                if self.relaxed.columns[doubt.pieces[0]] < 0 or failed == MOST_FAILED_PROBES:
                    break
                self.relaxed.narrow([*closed, doubt.volume])
                forced = self.relaxed.run(max(deadline - perf_counter(), 0))
                if forced.status == "infeasible" or forced.bound <= target:
                    closed.append(Bounds(doubt.pieces, upper=0))
                    given_up = float(np.fmax(given_up, forced.bound))
                else:
                    failed += 1
        return closed, given_up


def nodes_of(problem: Live, links: NDArray[np.int64], root: Solution) -> list[Node]:
    """What falls apart without the rows `links`. A part with no integers is left out, since the
    relaxation has already solved it."""
    arrays, link = problem.arrays(), np.isin(problem.row_labels, links)
    costs = arrays.costs - root.duals[problem.row_labels[link]] @ arrays.matrix[link]
    inner = abs(arrays.matrix[~link])
    parts = connected_components(sparse.bmat([[None, inner.T], [inner, None]]))[1]
    of_column, of_row = np.split(parts, [len(costs)])
    nodes = []
    for part in np.unique(of_column[problem.integers]):
        columns, rows = np.flatnonzero(of_column == part), np.flatnonzero(~link)[of_row == part]
        relaxed, whole = (problem.part(arrays, costs, columns, rows, r) for r in (True, False))
        nodes.append(Node(relaxed, whole, costs[columns]))
    return nodes
