"""Feasibility-based bound tightening, which finds bounds on integers that an LP does not see.

For example, a run-of-river plant with less inflow than a unit's minimum flow must spill it all, but
its LP relaxation runs a fraction of a unit. Propagating bounds along the rows, and rounding those
of the integers, shows that no unit can run.
"""

from dataclasses import replace

import numpy as np

from tailrace.aliases import Floats
from tailrace.models.solve.matrix_form import MatrixForm
from tailrace.models.solve.solution import Bounds

# Each pass carries a bound one row further, and takes as long as the one before.
MAX_PASSES = 12
# With a smaller margin, the rounding error of a sum could cut off a feasible integer value.
ROUNDING_MARGIN = 1e-5
# Dividing by a smaller coefficient would turn rounding error into a bound.
MIN_COEFFICIENT = 1e-6


def implied_integer_bounds(form: MatrixForm) -> list[Bounds]:
    """Return the bounds that the rows imply for the integers, or none if they are infeasible."""
    tight, integers = tighten_bounds(form), form.integers
    if tight is None:
        return []
    return [Bounds(form.integer_labels, tight.lower[integers], tight.upper[integers])]


def tighten_bounds(form: MatrixForm) -> MatrixForm | None:
    """Return the model with the bounds that its rows imply, or None if they are infeasible."""
    lower, upper, integers = form.lower, form.upper, form.integers
    for _ in range(MAX_PASSES):
        low, high = _propagate(form, lower, upper)
        low[integers] = np.ceil(low[integers] - ROUNDING_MARGIN)
        high[integers] = np.floor(high[integers] + ROUNDING_MARGIN)
        if (low[integers] > high[integers]).any():
            return None
        if np.allclose(low, lower, atol=1e-3) and np.allclose(high, upper, atol=1e-3):
            break
        lower, upper = np.minimum(low, high), np.maximum(low, high)
    return replace(form, lower=lower, upper=upper)


def _propagate(form: MatrixForm, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Return the bounds after one pass of  a · x ≤ side − the minimum of the row's other terms."""
    entries, low, high = form.matrix.tocoo(), lower.copy(), upper.copy()
    row, column = entries.row, entries.col
    for weight, side in ((entries.data, form.row_upper), (-entries.data, -form.row_lower)):
        minimum = weight * np.where(weight > 0, lower[column], upper[column])
        unbounded = np.isinf(minimum)
        minimum[unbounded] = 0
        others = np.bincount(row, minimum, len(side))[row] - minimum
        finite = np.bincount(row, unbounded, len(side))[row] == unbounded
        limit = (side[row] - others) / weight
        above, below = finite & (weight > MIN_COEFFICIENT), finite & (weight < -MIN_COEFFICIENT)
        np.minimum.at(high, column[above], limit[above])
        np.maximum.at(low, column[below], limit[below])
    return low, high
