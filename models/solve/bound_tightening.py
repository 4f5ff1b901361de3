"""Bounds on integers that the rows imply, which an LP cannot see.

A plant with no pond and less inflow than a unit's least flow must spill it all, yet its LP runs a
part of a unit. Passing bounds along the rows, and rounding those of integers, finds such cases.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from linopy import Model

from tailrace.aliases import Floats, Indices
from tailrace.models.solve.matrix_form import MatrixForm
from tailrace.models.solve.persistent import PersistentModel
from tailrace.models.solve.solution import Bounds

MAX_PASSES = 12
# Rounding leaves this much room, so that the error of a sum cuts off no solution.
ROOM = 1e-5
# A smaller weight is no ground for a bound.
MIN_WEIGHT = 1e-6


def implied_bounds(model: Model, given: Iterable[Bounds]) -> list[Bounds]:
    """The integers' bounds, narrowed as far as a few passes go; none if the rows cannot hold."""
    problem = PersistentModel(model)
    problem.narrow(given)
    lp, whole = propagated(problem.arrays(), problem.integers), problem.integers
    return [] if lp is None else [Bounds(problem.labels[whole], lp.lower[whole], lp.upper[whole])]


def propagated(lp: MatrixForm, whole: Indices) -> MatrixForm | None:
    lower, upper = lp.lower, lp.upper
    for _ in range(MAX_PASSES):
        low, high = _passed(lp, lower, upper)
        low[whole], high[whole] = np.ceil(low[whole] - ROOM), np.floor(high[whole] + ROOM)
        if (low[whole] > high[whole]).any():
            return None
        if np.allclose(low, lower, atol=1e-3) and np.allclose(high, upper, atol=1e-3):
            break
        lower, upper = np.minimum(low, high), np.maximum(low, high)
    return replace(lp, lower=lower, upper=upper)


def _passed(lp: MatrixForm, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """weight · x ≤ side − the least that the row's other terms can be, for both sides of a row."""
    entries, low, high = lp.matrix.tocoo(), lower.copy(), upper.copy()
    kept = entries.data != 0
    row, column = entries.row[kept], entries.col[kept]
    for weight, side in ((entries.data[kept], lp.row_upper), (-entries.data[kept], -lp.row_lower)):
        least = weight * np.where(weight > 0, lower[column], upper[column])
        open_ended = np.isinf(least)
        least[open_ended] = 0
        others = np.bincount(row, least, len(side))[row] - least
        known = np.bincount(row, open_ended, len(side))[row] == open_ended
        limit = (side[row] - others) / weight
        above, below = known & (weight > MIN_WEIGHT), known & (weight < -MIN_WEIGHT)
        np.minimum.at(high, column[above], limit[above])
        np.maximum.at(low, column[below], limit[below])
    return low, high
