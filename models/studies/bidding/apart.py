"""A bound from each day-ahead node alone (Lagrangian relaxation).

The few rows that tie the nodes together are priced at their duals in the relaxation. Branching
then costs the sum of the nodes' trees, and not their product.
"""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from os import cpu_count

import numpy as np
from numpy.typing import NDArray

from tailrace.aliases import Indices, Mask
from tailrace.models.solve.matrix_form import MatrixForm
from tailrace.models.solve.persistent import PersistentModel
from tailrace.models.solve.solution import Solution


def bound_apart(
    problem: PersistentModel,
    links: NDArray[np.int64],
    root: Solution,
    best: Solution,
    target: float,
    seconds: float,
) -> tuple[float, Solution]:
    """The relaxation `root` less what each node loses by being whole, sought down to `target`.

    With it come the nodes' own best choices, put together.
    """
    arrays, link = problem.arrays(), np.isin(problem.row_labels, links)
    priced = arrays.costs - root.duals[problem.row_labels[link]] @ arrays.matrix[link]
    columns, nodes = zip(*_nodes(replace(arrays, costs=priced), link, problem, root), strict=True)
    labels = [problem.labels[own] for own in columns]
    relaxed, planned = (
        np.array([priced[own] @ each.values[problem.labels[own]] for own in columns])
        for each in (root, best)
    )
    needed, apart = root.objective - target, (relaxed - planned).clip(1e-9)
    lost, merged = np.zeros(len(nodes)), best.values.copy()
    workers = min(cpu_count() or 1, len(nodes))
    # Where nodes must wait their turn, each stops at its own share of the loss.
    shares = needed * apart / apart.sum() if workers < len(nodes) else apart + np.inf

    def prove(place: int) -> None:
        def enough(_: float, bound: float) -> bool:
            lost[place] = max(relaxed[place] - bound, 0)
            return bool(lost.sum() >= needed or lost[place] >= shares[place])

        node = nodes[place]
        node.configure({"mip_rel_gap": 0.0})
        node.start_from(Solution("stopped", values=best.values[labels[place]]))
        found = node.run_until(seconds * workers / len(nodes), enough)
        lost[place] = np.fmax(relaxed[place] - found.bound, 0)
        if found.found:
            merged[labels[place]] = found.values[node.labels]

    with ThreadPoolExecutor(workers) as pool:
        list(pool.map(prove, range(len(nodes))))
    return root.objective - float(lost.sum()), Solution("stopped", values=merged)


def _nodes(
    arrays: MatrixForm, link: Mask, problem: PersistentModel, root: Solution
) -> Iterator[tuple[Indices, PersistentModel]]:
    """What falls apart without the rows `link`. A part with no integer to choose is left out, since
    the relaxation has already solved it."""
    part, free = arrays.apart(link), arrays.lower < arrays.upper
    integer = np.isin(np.arange(len(part)), problem.integers)
    for each in np.unique(part[free & integer]):
        columns = np.flatnonzero(part == each)
        rows = arrays.rows_of(columns)
        own = arrays.part(columns, rows[~link[rows]], root.values[problem.labels])
        yield columns, PersistentModel.of(own, np.flatnonzero(integer[columns]), maximise=True)
