"""Round a large relaxation block by block.

A few rows, such as the balance of power, are all that ties each river and each thermal plant to the
rest. Once they may be missed at a price, one MILP that HiGHS cannot hold becomes many small ones,
each solved with the others held still. Only the integers are kept: an LP then shares out the load.
"""

from collections.abc import Iterable
from dataclasses import replace

import highspy
import numpy as np
from linopy import Model
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from tailrace.models.horizon import Flags
from tailrace.models.live import Arrays, Live
from tailrace.models.solver import Bounds, Problem, Solution, Solver
from tailrace.transforms.curves.tailrace import Floats

# Missing a coupling row costs its dual, and this share of the greatest dual besides. With duals
# alone, a river would wander wherever prices are flat.
SPREAD = 0.05
MOST_SHARE_OF_TIME = 0.1


class _Block(Problem):
    """Some columns of a model, with all others at `values`, and two more for each coupling row."""

    def __init__(
        self, lp: Arrays, columns: NDArray[np.intp], integer: Flags, values: Floats, duals: Floats
    ) -> None:
        own = lp.matrix[:, columns]
        rows = np.flatnonzero(np.diff(own.indptr))
        others = lp.matrix[rows] @ values - own[rows] @ values[columns]
        priced = np.flatnonzero(~np.isnan(duals[rows]))
        missed = sparse.eye_array(len(rows), format="csc")[:, priced]
        dual, spread = duals[rows[priced]], SPREAD * np.nanmax(abs(duals)) + 1e-6
        part = Arrays(
            np.r_[lp.costs[columns], spread + dual, spread - dual],
            np.r_[lp.lower[columns], np.zeros(2 * len(priced))],
            np.r_[lp.upper[columns], np.full(2 * len(priced), np.inf)],
            sparse.hstack([own[rows], missed, -missed], format="csr"),
            lp.row_lower[rows] - others,
            lp.row_upper[rows] - others,
        )
        self.labels, self.row_labels = np.arange(len(part.costs)), np.arange(len(rows))
        self.columns, self.integers = np.r_[self.labels, -1], np.flatnonzero(integer[columns])
        self.highs = part.load(highspy.ObjSense.kMinimize, self.integers)


def round_by_block(
    model: Model,
    solver: Solver,
    relaxed: Solution,
    coupling: ArrayLike,
    bounds: Iterable[Bounds],
    tolerance: float,
) -> Solution | None:
    """`relaxed` with whole integers within `bounds`, or None if some block has none that will do.

    `coupling` labels the rows that may be missed. The blocks share `tolerance` by their integers.
    """
    whole = Live(model)
    whole.narrow(bounds)
    sign, lp = -1 if model.sense == "max" else 1, whole.arrays()
    lp = replace(lp, costs=sign * lp.costs)
    ties = np.isin(whole.row_labels, coupling)
    duals = np.where(ties, sign * relaxed.duals[whole.row_labels], np.nan)
    integer = np.isin(np.arange(len(lp.costs)), whole.integers)
    values = relaxed.values[whole.labels].clip(lp.lower, lp.upper)
    choices = np.count_nonzero(integer & (lp.lower < lp.upper))
    for columns in _connected(lp, ties, integer):
        block = _Block(lp, columns, integer, values, duals)
        share = tolerance * block.integers.size / choices
        block.configure({"mip_rel_gap": 0.0, "mip_abs_gap": share})
        found = solver.run(block, MOST_SHARE_OF_TIME * solver.remaining, sure=False)
        if not found.found:
            return None
        values[columns] = found.values[: len(columns)]
    rounded = relaxed.values.copy()
    rounded[whole.labels] = np.where(integer, np.rint(values), values)
    return replace(relaxed, values=rounded)


def _connected(lp: Arrays, ties: Flags, integer: Flags) -> list[NDArray[np.intp]]:
    """The free columns of each part that has an integer still to choose.

    The largest part comes last, where it can make up for what the others have missed.
    """
    free = np.flatnonzero(lp.lower < lp.upper)
    links = lp.matrix[~ties][:, free].tocoo()
    size = len(free) + links.shape[0]
    graph = sparse.csr_array((np.ones(links.nnz), (links.col, len(free) + links.row)), (size, size))
    part = connected_components(graph, directed=False)[1][: len(free)]
    return sorted((free[part == each] for each in np.unique(part[integer[free]])), key=len)
