"""Partial pricing: the integers of some columns stay fixed until the duals show that a change pays.

Most thermal units of a large system are far above or far below the price. Their commitments hold
most of an LP's rows, yet each unit's best answer to the prices is a small MILP.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from os import cpu_count
from typing import Self

import numpy as np

from tailrace.aliases import Floats, Indices, Mask
from tailrace.models.solve.matrix_form import MatrixForm
from tailrace.models.solve.options import NODE_LIMITED_OPTIONS
from tailrace.models.solve.persistent import PersistentModel
from tailrace.models.solve.solution import FEASIBILITY_TOLERANCE, Bounds, Solution
from tailrace.models.solve.solver import Solver


@dataclass(eq=False)
class PriceTakers:
    """Holds the integers `labels` at `values`, wherever they are `held`.

    `own` has the labels of all the variables of the units that these integers commit. `part`
    is the same for integers that rows link, such as the configurations of one plant.
    """

    own: Indices
    labels: Indices
    values: Floats
    held: Mask
    part: Indices

    @classmethod
    def at(
        cls, form: MatrixForm, own: Indices, labels: Indices, duals: Floats, solver: Solver
    ) -> Self:
        """Hold each unit at its best answer to a guess of the `duals`, which are by row."""
        answers, columns = _best_answers(form, own, duals, solver), form.column_of[labels]
        best = answers.values[columns]
        return cls(own, labels, np.rint(best), np.isfinite(best), answers.part[columns])

    @property
    def bounds(self) -> Bounds:
        values = self.values[self.held]
        return Bounds(self.labels[self.held], values, values)

    def release_all(self) -> None:
        self.held = np.zeros_like(self.held)

    def release_fractional(self, lp: Solution) -> None:
        """Free each part that has a fractional value, since rounding may change all of it."""
        values = lp.values[self.labels]
        is_fractional = abs(values - np.rint(values)) > FEASIBILITY_TOLERANCE
        self.held = self.held & ~np.isin(self.part, self.part[is_fractional])

    def release(self, form: MatrixForm, lp: Solution, solver: Solver, min_gain: float) -> float:
        """Free the integers whose change gains most, until the rest gain less than `min_gain`.

        `lp` is the solution within `bounds`. Return what those changes gain at its duals.
        """
        answers = _best_answers(form, self.own, lp.duals[form.row_labels], solver)
        columns, known = form.column_of[self.labels], np.flatnonzero(np.isfinite(answers.values))
        savings = answers.costs * (lp.values[form.labels] - answers.values)
        gains = np.bincount(answers.part[known], savings[known], answers.part.max() + 1).clip(0)
        changes = self.held & (abs(answers.values[columns] - self.values) > 0.5)
        gains *= np.isin(np.arange(len(gains)), answers.part[columns[changes]])
        order = np.argsort(gains)
        freed = order[np.cumsum(gains[order]) > min_gain]
        self.held = self.held & ~(changes & np.isin(answers.part[columns], freed))
        return float(gains[freed].sum())


@dataclass(frozen=True, eq=False)
class _Answers:
    """By column: its cost with the duals, its part, and its value, which is NaN if not known."""

    costs: Floats
    part: Indices
    values: Floats


def _best_answers(form: MatrixForm, own: Indices, duals: Floats, solver: Solver) -> _Answers:
    """Minimise over the columns `own`, with each row that links them to others priced at its dual.

    A column that is in one row only, such as a slack, links nothing.
    """
    pattern, is_free = (form.matrix != 0).astype(float), form.lower < form.upper
    is_own = np.isin(form.labels, own)
    is_other = is_free & ~is_own & (pattern.sum(axis=0) > 1)
    is_priced = (pattern @ is_other > 0) | (pattern @ is_own == 0)
    priced = replace(form, costs=form.costs - (duals * is_priced) @ form.matrix)
    part = form.connected_components(is_priced, np.empty((0, 1), int))
    fixed = np.where(is_free, 0, form.lower)
    values = np.where(is_free, np.nan, form.lower)
    by_column = form.matrix.tocsc()

    def solve(number: int) -> None:
        columns = np.flatnonzero(part == number)
        rows = np.unique(by_column[:, columns].indices)
        problem = priced.submodel(columns, rows[~is_priced[rows]], fixed)
        if (found := _solve_part(problem, solver.remaining)).found:
            values[columns] = found.values[: len(columns)]

    with solver.timed(), ThreadPoolExecutor(cpu_count()) as pool:
        list(pool.map(solve, np.unique(part[is_own & is_free & form.is_integer])))
    return _Answers(priced.costs, part, values)


def _solve_part(problem: MatrixForm, seconds: float) -> Solution:
    """Return a MILP's solution. Its LP is tried first, as that is mostly whole and far faster.

    The MILP first takes no more slack than the LP. Presolve then drops the configurations of a
    combined cycle that its plant's limit rules out.
    """
    lp = PersistentModel(problem.relaxed()).run(seconds, confirm=False)
    if not lp.found or lp.satisfies(lp.fix(problem.integers, rounded=True)):
        return lp
    # A slack is in its limit, and perhaps in that limit's cover inequality.
    is_slack = (problem.costs > 0) & np.isinf(problem.upper)
    slacks = np.flatnonzero(is_slack & ((problem.matrix != 0).sum(axis=0) <= 2))
    model = PersistentModel(problem)
    model.configure(NODE_LIMITED_OPTIONS)
    for bounds in ([Bounds(slacks, upper=lp.values[slacks])], []):
        model.narrow(bounds)
        if (found := model.run(seconds, confirm=False)).found:
            break
    return found
