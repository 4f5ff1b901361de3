"""A linear model as plain arrays."""

from dataclasses import dataclass
from typing import Self

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from tailrace.aliases import Floats, Indices, Mask


@dataclass(frozen=True, eq=False)
class MatrixForm:
    """lower ≤ x ≤ upper and row_lower ≤ matrix · x ≤ row_upper"""

    costs: Floats
    lower: Floats
    upper: Floats
    matrix: sparse.csr_array
    row_lower: Floats
    row_upper: Floats

    @classmethod
    def of(cls, highs: highspy.Highs) -> Self:
        lp = highs.getLp()
        stored = lp.a_matrix_
        by_column = stored.format_ == highspy.MatrixFormat.kColwise
        matrix = (sparse.csc_array if by_column else sparse.csr_array)(
            (stored.value_, stored.index_, stored.start_), (lp.num_row_, lp.num_col_)
        )
        costs, lower, upper = np.array([lp.col_cost_, lp.col_lower_, lp.col_upper_])
        sides = np.array(lp.row_lower_), np.array(lp.row_upper_)
        return cls(costs, lower, upper, matrix.tocsr(), *sides)

    def load(self, integers: ArrayLike = (), maximise: bool = False) -> highspy.Highs:
        highs, rows, whole = highspy.Highs(), self.matrix, np.asarray(integers, np.int32)
        highs.setOptionValue("output_flag", False)
        if maximise:
            highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
        count = len(self.costs)
        highs.addVars(count, self.lower, self.upper)
        highs.changeColsCost(count, np.arange(count, dtype=np.int32), self.costs)
        highs.changeColsIntegrality(whole.size, whole, np.ones(whole.size, "u1"))
        bounds = self.row_lower, self.row_upper
        added = highs.addRows(
            rows.shape[0], *bounds, rows.nnz, rows.indptr, rows.indices, rows.data
        )
        if added == highspy.HighsStatus.kError:
            raise ValueError("HiGHS refused the model's rows")
        return highs

    def part(self, columns: Indices, rows: Indices, values: Floats) -> Self:
        """Some of the columns and rows, with all other columns held at `values`."""
        own, others = self.matrix[rows], values.copy()
        others[columns] = 0
        held = own @ others
        bounds = self.costs[columns], self.lower[columns], self.upper[columns]
        sides = self.row_lower[rows] - held, self.row_upper[rows] - held
        return type(self)(*bounds, own[:, columns], *sides)

    def rows_of(self, columns: Indices) -> Indices:
        chosen = np.zeros(len(self.costs))
        chosen[columns] = 1
        return np.flatnonzero(abs(self.matrix) @ chosen)

    def apart(self, cut: Mask, joined: Indices | None = None) -> Indices:
        """A number for each column, shared by those that rows other than `cut` tie together.

        A fixed column ties nothing. The columns in each row of `joined` stay together anyway.
        """
        count, links = len(self.costs), self.matrix[~cut].tocoo()
        ties = (self.lower < self.upper)[links.col] & (links.data != 0)
        ends = np.array([links.col[ties], count + links.row[ties]])
        if joined is not None:
            ends = np.c_[ends, [joined.ravel(), np.repeat(joined[:, 0], joined.shape[1])]]
        size = count + links.shape[0]
        graph = sparse.csr_array((np.ones(ends.shape[1]), tuple(ends)), (size, size))
        return np.asarray(connected_components(graph, directed=False)[1][:count])
