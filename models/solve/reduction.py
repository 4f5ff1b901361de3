"""A light presolve, which lets a large LP be solved from a basis at its real size.

HiGHS skips its own presolve when it is given a basis. Each iteration then pays for every fixed
column and idle row, which are most of a model whose integers are fixed. It applies the usual
rules for redundant rows, singleton rows and forcing rows.
"""

from dataclasses import dataclass, replace
from typing import Self

import highspy
import numpy as np
from scipy import sparse

from tailrace.aliases import Floats, Indices, Mask
from tailrace.models.solve.bound_tightening import MIN_COEFFICIENT
from tailrace.models.solve.matrix_form import MatrixForm
from tailrace.models.solve.solution import Solution

# Each pass carries a fixed value one row further. Later passes remove almost nothing.
MAX_PASSES = 6
# Values this close are equal. It is a hundredth of HiGHS's tolerance.
ROUNDING = 1e-9
LOWER, BASIC, UPPER = range(3)


@dataclass(frozen=True, eq=False)
class _Implied:
    """Bounds that removed rows gave to columns: upper bounds where `side` is 1, and else lower."""

    rows: Indices
    columns: Indices
    weights: Floats
    side: Floats


@dataclass(frozen=True, eq=False)
class Reduction:
    """An LP `whole`, and the smaller `form` that has only these `columns` and `rows` of it."""

    whole: MatrixForm
    form: MatrixForm
    columns: Indices
    rows: Indices
    _steps: list[_Implied]

    @classmethod
    def of(cls, whole: MatrixForm, earlier: Solution | None = None) -> Self | None:
        """Return the reduction of an LP, or None if it is infeasible or nothing is left.

        All that the basis of an `earlier` solution covers is kept. That basis then stays regular,
        whereas HiGHS can take minutes to repair a singular one.
        """
        kept = earlier.basis_of if earlier and earlier.basis_of else (np.empty(0, int),) * 2
        lower, upper, steps = whole.lower.copy(), whole.upper.copy(), []
        whole = replace(whole, lower=lower, upper=upper)
        keeps_column = np.isin(np.arange(len(lower)), kept[0])
        keeps_row = np.isin(np.arange(len(whole.row_lower)), kept[1])
        live = ~keeps_row
        for rule in (_singleton_rows, _forcing_rows) * MAX_PASSES:
            steps.append(rule(whole, live))
            if (lower > upper + ROUNDING).any():
                return None
            np.copyto(lower, upper, where=lower > upper - ROUNDING)
        columns = np.flatnonzero((lower < upper) | keeps_column)
        rows = np.flatnonzero(live | keeps_row)
        if not (columns.size and rows.size):
            return None
        form = whole.submodel(columns, rows, np.where(lower < upper, 0, lower))
        return cls(whole, replace(form, maximise=whole.maximise), columns, rows, steps)

    def restored(self, found: Solution) -> Solution:
        """Return a solution of `form` as one of the whole LP, with duals for the removed rows."""
        if not found.found:
            return found
        whole, sign = self.whole, -1 if self.whole.maximise else 1
        values, by_row = np.zeros(len(whole.column_of)), np.zeros(len(whole.row_labels))
        values[whole.labels] = whole.lower
        values[whole.labels[self.columns]] = found.values[: len(self.columns)]
        by_row[self.rows] = sign * found.duals[: len(self.rows)]
        for step in reversed(self._steps):
            # A reduced cost that presses a column against an implied bound goes to that row.
            reduced = (sign * whole.costs - by_row @ whole.matrix)[step.columns]
            shares = np.where(step.side * reduced < 0, reduced / step.weights, 0)
            order = np.argsort(abs(shares))
            by_row[step.rows[order]] = shares[order]
        duals = np.zeros(whole.row_labels.max(initial=0) + 2)
        duals[whole.row_labels] = sign * by_row
        objective = float(whole.costs @ values[whole.labels])
        bound = objective if found.status == "optimal" else np.nan
        kept = self.columns, self.rows
        return Solution(found.status, objective, bound, values, duals, found.basis, kept)

    def basis_from(self, earlier: Solution) -> highspy.HighsBasis | None:
        """Return the basis of an earlier solution, in which new rows are slack."""
        if earlier.basis is None or earlier.basis_of is None:
            return None
        columns, rows = earlier.basis_of
        if np.array_equal(columns, self.columns) and np.array_equal(rows, self.rows):
            return earlier.basis
        kinds, basis = [*map(highspy.HighsBasisStatus, range(5))], highspy.HighsBasis()
        values = np.r_[earlier.values, 0][
            self.whole.labels[self.columns].clip(0, len(earlier.values))
        ]
        at_bound = np.where(values >= self.form.upper, UPPER, LOWER)
        by_column = _carried(earlier.basis.col_status, columns, self.columns, at_bound)
        by_row = _carried(earlier.basis.row_status, rows, self.rows, BASIC)
        basis.col_status, basis.row_status = ([kinds[k] for k in s] for s in (by_column, by_row))
        basis.valid, basis.alien = True, False
        return basis if (by_column + by_row).count(BASIC) == len(self.rows) else None


def _carried(
    states: list[highspy.HighsBasisStatus], old: Indices, new: Indices, others: Indices | int
) -> list[int]:
    codes = np.array([*map(int, states), 0])[old.searchsorted(new)]
    return list(np.where(np.isin(new, old), codes, others).tolist())


def _activities(form: MatrixForm, live: Mask) -> tuple[Floats, Floats]:
    """Return the minimum and maximum of each row, and mark those that cannot bind as removed."""
    rows, low, high = np.flatnonzero(live), np.zeros(len(live)), np.zeros(len(live))
    entries = form.matrix[rows].tocoo()
    ends = entries.data * form.lower[entries.col], entries.data * form.upper[entries.col]
    low[rows] = np.bincount(entries.row, np.minimum(*ends), len(rows))
    high[rows] = np.bincount(entries.row, np.maximum(*ends), len(rows))
    live &= (low < form.row_lower - ROUNDING) | (high > form.row_upper + ROUNDING)
    return low, high


def _free_entries(form: MatrixForm, chosen: Mask) -> tuple[Indices, Indices, Floats]:
    """Return the row, column and weight of each entry of these rows whose column is not fixed."""
    rows = np.flatnonzero(chosen)
    entries = sparse.coo_array(form.matrix[rows])
    free = (form.lower < form.upper)[entries.col] & (entries.data != 0)
    return rows[entries.row[free]], entries.col[free], entries.data[free]


def _singleton_rows(form: MatrixForm, live: Mask) -> _Implied:
    """Turn each row with one free column into that column's bounds, in place."""
    rows, columns, weights = _free_entries(form, live)
    alone = (np.bincount(rows, minlength=len(live))[rows] == 1) & (abs(weights) > MIN_COEFFICIENT)
    rows, columns, weights = rows[alone], columns[alone], weights[alone]
    constant = form.matrix[rows] @ np.where(form.lower < form.upper, 0, form.lower)
    ends = np.sort((np.array([form.row_lower[rows], form.row_upper[rows]]) - constant) / weights, 0)
    live[rows], parts = False, []
    for side, bound, implied in ((-1, form.lower, ends[0]), (1, form.upper, ends[1])):
        order = np.argsort(side * implied)
        tightest = order[np.unique(columns[order], return_index=True)[1]]
        tightest = tightest[side * implied[tightest] < side * bound[columns[tightest]]]
        bound[columns[tightest]] = implied[tightest]
        parts.append((tightest, np.full(len(tightest), float(side))))
    chosen, sides = map(np.concatenate, zip(*parts, strict=True))
    return _Implied(rows[chosen], columns[chosen], weights[chosen], sides)


def _forcing_rows(form: MatrixForm, live: Mask) -> _Implied:
    """Fix the columns of each row that only one end of its range can meet, in place."""
    low, high = _activities(form, live)
    with np.errstate(invalid="ignore"):
        at_low, at_high = (
            abs(d) <= ROUNDING for d in (low - form.row_upper, high - form.row_lower)
        )
    rows, columns, weights = _free_entries(form, live & (at_low | at_high))
    side = np.sign(weights) * np.where(at_low[rows], 1, -1)
    down, up = columns[side > 0], columns[side < 0]
    form.upper[down], form.lower[up] = form.lower[down], form.upper[up]
    live[rows] = False
    return _Implied(rows, columns, weights, side)
