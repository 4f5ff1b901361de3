"""Elastic programming: a model in which chosen constraints may be violated, at a cost."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from tailrace.aliases import Floats, Indices
from tailrace.models.solve.matrix_form import MatrixForm


def with_slacks(
    form: MatrixForm, row_labels: Indices, signs: Floats, weights: Floats
) -> tuple[MatrixForm, Indices]:
    """Return the model that minimises the violation of some rows, and the labels of its slacks.

        minimise Σ weight · slack,   row_lower ≤ row + sign · slack ≤ row_upper,   slack ≥ 0

    The sign 1 relaxes a row's lower side, and −1 its upper side. A row may be listed with both.
    The slacks are the last columns.
    """
    count, row_of = len(row_labels), np.full(form.row_labels.max(initial=0) + 1, -1)
    row_of[form.row_labels] = np.arange(len(form.row_labels))
    entries = signs, (row_of[row_labels], np.arange(count))
    columns = sparse.csr_array(entries, shape=(len(form.row_labels), count))
    labels = form.labels.max(initial=0) + 1 + np.arange(count)
    elastic = replace(
        form,
        costs=np.r_[np.zeros(len(form.costs)), weights],
        lower=np.r_[form.lower, np.zeros(count)],
        upper=np.r_[form.upper, np.full(count, np.inf)],
        matrix=sparse.hstack([form.matrix, columns], format="csr"),
        labels=np.r_[form.labels, labels],
        maximise=False,
    )
    return elastic, labels


def with_cost_limit(form: MatrixForm, costs: Floats, limit: float) -> MatrixForm:
    """Return the model with one more row:  costs · x ≤ limit."""
    return replace(
        form,
        matrix=sparse.vstack([form.matrix, sparse.csr_array(costs[None])], format="csr"),
        row_lower=np.r_[form.row_lower, -np.inf],
        row_upper=np.r_[form.row_upper, limit],
        row_labels=np.r_[form.row_labels, form.row_labels.max(initial=0) + 1],
    )
