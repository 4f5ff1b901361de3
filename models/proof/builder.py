"""A model that grows by bounded columns, and by linear rows that relax nonlinear relations."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from tailrace.aliases import Floats, Indices
from tailrace.models.proof.enclosure import Enclosure
from tailrace.models.solve.matrix_form import MatrixForm

# Coefficients, and the columns that they multiply.
Term = tuple[ArrayLike, Indices]
# Which bounds of a quantity a row is wanted for: 1 for the upper bound, and −1 for the lower.
Sides = Sequence[int]
BOTH: Sides = (1, -1)


class Builder:
    """Extends a copy of `form`. A variable is an array of column positions, of any shape."""

    def __init__(self, form: MatrixForm) -> None:
        self.form, self._count = form, len(form.costs)
        self.lower, self.upper = form.lower.copy(), form.upper.copy()
        self._entries: list[tuple[Indices, Indices, Floats]] = []
        self._sides: list[tuple[Floats, Floats]] = []
        self._row_count = 0

    def box(self, x: Indices) -> tuple[Floats, Floats]:
        return self.lower[x], self.upper[x]

    def narrow(self, x: Indices, low: ArrayLike = -np.inf, high: ArrayLike = np.inf) -> None:
        """Narrow a variable's bounds. Bounds that would cross become rows, which cannot hold."""
        low, high = np.maximum(self.lower[x], low), np.minimum(self.upper[x], high)
        self.add([(1, x)], low, np.inf, low > high)
        self.add([(1, x)], -np.inf, high, low > high)
        self.lower[x], self.upper[x] = np.minimum(low, high), np.maximum(low, high)

    def variable(self, low: ArrayLike, high: ArrayLike) -> Indices:
        low, high = np.broadcast_arrays(np.asarray(low, float), np.asarray(high, float))
        x = self._count + np.arange(low.size).reshape(low.shape)
        self._count += low.size
        if self._count > len(self.lower):
            self.lower, self.upper = (
                np.resize(a, 2 * self._count) for a in (self.lower, self.upper)
            )
        self.lower[x], self.upper[x] = low, high
        return x

    def range_of(self, terms: Iterable[Term]) -> tuple[Floats, Floats]:
        """Return the minimum and maximum of a sum, by interval arithmetic."""
        ends = np.array([np.multiply(weight, self.box(x)) for weight, x in terms])
        return ends.min(axis=1).sum(axis=0), ends.max(axis=1).sum(axis=0)

    def total(self, terms: Sequence[Term]) -> Indices:
        """Return a new variable that equals a sum."""
        x = self.variable(*self.range_of(terms))
        self.add([*terms, (-1, x)], 0, 0)
        return x

    def add(
        self, terms: Sequence[Term], low: ArrayLike, high: ArrayLike, where: ArrayLike = True
    ) -> None:
        """Add  low ≤ Σ terms ≤ high  wherever `where` is true. All arrays broadcast together."""
        if not np.any(where):
            return
        mask, *arrays = np.broadcast_arrays(where, low, high, *(a for term in terms for a in term))
        low, high, *flat = (array[mask] for array in arrays)
        self.add_sparse(
            np.tile(np.arange(len(low)), len(terms)),
            (np.concatenate(flat[::2]), np.concatenate(flat[1::2])),
            low,
            high,
        )

    def add_sparse(self, rows: Indices, term: Term, low: Floats, high: Floats) -> None:
        """Add rows entry by entry. `rows` numbers them from zero."""
        self._entries.append((self._row_count + rows, term[1], np.asarray(term[0], float)))
        self._sides.append((low, high))
        self._row_count += len(low)

    def limit(
        self, terms: Sequence[Term], side: int, bound: ArrayLike, where: ArrayLike = True
    ) -> None:
        """Add  Σ terms ≤ bound  for side 1, or ≥ for side −1."""
        self.add(terms, -np.inf if side > 0 else bound, bound if side > 0 else np.inf, where)

    def function(self, x: Indices, curve: Enclosure, tolerance: float) -> Indices:
        """Return a variable that lies between the lines that bound a curve of x."""
        y = self.variable(*curve.range)
        for side in BOTH:
            self.bound_by(y, x, curve, tolerance, side)
        return y

    def bound_by(
        self, y: Indices, x: Indices, curve: Enclosure, tolerance: float, side: int
    ) -> None:
        """Add  y ≤ slope · x + intercept  for each line above a curve, or ≥ for each line below."""
        slopes, intercepts, needed = curve.lines(side, tolerance)
        self.limit([(1, y[..., None]), (-slopes, x[..., None])], side, intercepts, needed)

    def product(self, x: Indices, y: Indices, tolerance: float = 0, sides: Sides = BOTH) -> Indices:
        """Return a variable that lies within the envelope of x · y."""
        corners = np.array([a * b for a in self.box(x) for b in self.box(y)])
        w = self.variable(corners.min(axis=0), corners.max(axis=0))
        self.bound_product(w, x, y, tolerance, sides)
        return w

    def bound_product(
        self, w: Indices, x: Indices, y: Indices, tolerance: float, sides: Sides
    ) -> None:
        """Add the envelope of w = x · y (McCormick 1976).

            (x − a) · (y − b) has a known sign for each corner (a, b) of the box

        Where y varies by less than `tolerance`, the corners at the upper bound of x are left out.
        """
        (x_low, x_high), (y_low, y_high) = self.box(x), self.box(y)
        for side in sides:
            first, second = (y_high, y_low) if side > 0 else (y_low, y_high)
            for a, b, where in ((x_low, first, True), (x_high, second, y_high - y_low > tolerance)):
                self.limit([(1, w), (-a, y), (-b, x)], side, -a * b, where)

    def matrix_form(self) -> MatrixForm:
        """Return the extended model. The new columns cost nothing."""
        form, count = self.form, self._count
        added = count - len(form.costs)
        rows, columns, weights = map(np.concatenate, zip(*self._entries, strict=True))
        low, high = map(np.concatenate, zip(*self._sides, strict=True))
        old = form.matrix
        old = sparse.csr_array((old.data, old.indices, old.indptr), (old.shape[0], count))
        new = sparse.csr_array((weights, (rows, columns)), (self._row_count, count))
        new.eliminate_zeros()
        return replace(
            form,
            costs=np.r_[form.costs, np.zeros(added)],
            lower=self.lower[:count],
            upper=self.upper[:count],
            matrix=sparse.vstack([old, new], format="csr"),
            row_lower=np.r_[form.row_lower, low],
            row_upper=np.r_[form.row_upper, high],
            labels=np.r_[form.labels, form.labels.max() + 1 + np.arange(added)],
            row_labels=np.r_[form.row_labels, form.row_labels.max() + 1 + np.arange(len(low))],
        )
