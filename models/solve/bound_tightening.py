"""Bound tightening, by propagation along the rows and by optimisation.

Propagation also finds bounds on integers that an LP does not see. For example, a run-of-river plant
with less inflow than a unit's minimum flow must spill it all, but its LP relaxation runs a fraction
of a unit. Rounding the propagated bounds shows that no unit can run.
"""

from dataclasses import replace
from time import perf_counter

import numpy as np

from tailrace.aliases import Floats, Indices
from tailrace.models.solve.matrix_form import MatrixForm
from tailrace.models.solve.persistent import PersistentModel
from tailrace.models.solve.solution import Bounds

# Each pass carries a bound one row further, and takes as long as the one before.
MAX_PASSES = 12
# With a smaller margin, the rounding error of a sum could cut off a feasible integer value.
ROUNDING_MARGIN = 1e-5
# Dividing by a smaller coefficient would turn rounding error into a bound.
MIN_COEFFICIENT = 1e-6
# A bound from an LP is widened by this much, which is well above the LP's own tolerances.
OPTIMISED_MARGIN = 1e-4
# A bound that could move by less than this share of its range is not worth an LP.
MIN_GAIN = 0.03


def implied_integer_bounds(form: MatrixForm) -> list[Bounds]:
    """Return the bounds that the rows imply for the integers, or none if they are infeasible."""
    tight, integers = tighten_bounds(form), form.integers
    if tight is None:
        return []
    return [Bounds(form.integer_labels, tight.lower[integers], tight.upper[integers])]


def tighten_bounds(form: MatrixForm, passes: int = MAX_PASSES) -> MatrixForm | None:
    """Return the model with the bounds that its rows imply, or None if they are infeasible."""
    lower, upper, integers = form.lower, form.upper, form.integers
    for _ in range(passes):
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


def optimise_bounds(
    form: MatrixForm, columns: Indices, cutoff: float, seconds: float
) -> MatrixForm | None:
    """Return a minimisation with the bounds that `columns` have at a cost of at most `cutoff`.

    Each bound takes one LP, unless an earlier solution has shown that it cannot move. Return None
    if no solution costs that little.
    """
    deadline = perf_counter() + seconds
    lp, lower, upper = PersistentModel(form.relaxed()), form.lower.copy(), form.upper.copy()
    if np.isfinite(cutoff):
        used, scale = form.costs != 0, max(abs(form.costs).max(), 1e-9)
        lp.add_rows(form.labels[used][None], form.costs[used] / scale, [cutoff / scale])
    lp.set_costs(form.labels, 0)
    lp.configure({"presolve": "off", "simplex_strategy": 4})
    width = upper[columns] - lower[columns]
    pending = np.array([width > OPTIMISED_MARGIN] * 2)
    for side, position in np.ndindex(pending.shape):
        if not pending[side, position] or perf_counter() > deadline:
            continue
        column, sign = int(columns[position]), 1 - 2 * side
        lp.highs.changeColCost(column, sign)
        if (extreme := lp.optimal_value()) is not None:
            values = lp.column_values()[columns]
            pending &= abs(values - [lower[columns], upper[columns]]) > MIN_GAIN * width
            bound = extreme - OPTIMISED_MARGIN * (1 + 1e-3 * abs(extreme))
            bound = sign * (np.ceil(bound) if form.is_integer[column] else bound)
            (upper if side else lower)[column] = np.clip(bound, lower[column], upper[column])
            lp.highs.changeColBounds(column, lower[column], upper[column])
        elif lp.run(deadline - perf_counter()).status == "infeasible":
            return None
        lp.highs.changeColCost(column, 0)
    return replace(form, lower=lower, upper=upper)
