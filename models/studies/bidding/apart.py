"""A bound from each day-ahead node alone (Lagrangian relaxation).

The few rows that tie the nodes together are priced at their duals in the relaxation. Branching
then costs the sum of the nodes' trees, and not their product.
"""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from os import cpu_count
from typing import Any

import highspy
import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from tailrace.models.live import Live
from tailrace.models.solver import Solution

MIP_EVENT = highspy.cb.HighsCallbackType.kCallbackMipInterrupt


def bound_apart(
    problem: Live,
    links: NDArray[np.int64],
    root: Solution,
    best: Solution,
    target: float,
    seconds: float,
) -> tuple[float, Solution]:
    """The relaxation `root` less what each node loses by being whole, sought down to `target`.

    With it come the nodes' own best choices, put together.
    """
    nodes, costs = zip(*_nodes(problem, links, root), strict=True)
    relaxed, planned = (
        np.array([own @ each.values[node.labels] for node, own in zip(nodes, costs, strict=True)])
        for each in (root, best)
    )
    needed, apart = root.objective - target, (relaxed - planned).clip(1e-9)
    lost, merged = np.zeros(len(nodes)), best.values.copy()
    workers = min(cpu_count() or 1, len(nodes))
    # Where nodes must wait their turn, each stops at its own share of the loss.
    shares = needed * apart / apart.sum() if workers < len(nodes) else apart + np.inf

    def prove(place: int) -> None:
        def enough(event: Any) -> bool:
            # An LP's events carry no bound of the MILP's.
            if event.callback_type != MIP_EVENT:
                return False
            lost[place] = max(relaxed[place] - event.data_out.mip_dual_bound, 0)
            return bool(lost.sum() >= needed or lost[place] >= shares[place])

        node = nodes[place]
        node.configure({"mip_rel_gap": 0.0})
        node.start_from(best)
        found = node.run_until(seconds * workers / len(nodes), enough)
        lost[place] = np.fmax(relaxed[place] - found.bound, 0)
        if found.found:
            merged[node.labels] = found.values[node.labels]

    with ThreadPoolExecutor(workers) as pool:
        list(pool.map(prove, range(len(nodes))))
    return root.objective - float(lost.sum()), Solution("stopped", values=merged)


def _nodes(
    problem: Live, links: NDArray[np.int64], root: Solution
) -> Iterator[tuple[Live, NDArray[np.float64]]]:
    """What falls apart without the rows `links`, and its costs. A part with no integers is left
    out, since the relaxation has already solved it."""
    arrays, link = problem.arrays(), np.isin(problem.row_labels, links)
    costs = arrays.costs - root.duals[problem.row_labels[link]] @ arrays.matrix[link]
    inner = abs(arrays.matrix[~link])
    parts = connected_components(sparse.bmat([[None, inner.T], [inner, None]]))[1]
    of_column, of_row = np.split(parts, [len(costs)])
    for part in np.unique(of_column[problem.integers]):
        columns, rows = np.flatnonzero(of_column == part), np.flatnonzero(~link)[of_row == part]
        yield problem.part(arrays, costs, columns, rows), costs[columns]
