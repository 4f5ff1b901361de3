"""Lagrangian relaxation of a large MILP into small blocks.

A few coupling rows, such as the power balance, are all that links one plant or scenario to the
others. When they are moved into the objective at their LP duals, the model separates into blocks
that HiGHS solves quickly. The blocks' integer optima add up to a better bound than the LP's.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from os import cpu_count
from time import perf_counter

import numpy as np

from tailrace.aliases import Floats, Indices
from tailrace.models.solve.bound_tightening import tighten_bounds
from tailrace.models.solve.matrix_form import MatrixForm
from tailrace.models.solve.options import DEVEX, Options
from tailrace.models.solve.persistent import PersistentModel
from tailrace.models.solve.solution import FEASIBILITY_TOLERANCE, Solution

# Implied bounds are widened by this much, so that their rounding error cuts off no solution.
IMPLIED_BOUND_MARGIN = 1e-3
# Small parts of an LP are solved together, about this many columns at a time. Smaller batches spend
# their time in loading, and the simplex method slows on larger ones.
BATCH_COLUMNS = 10_000
# A large LP's duals may exceed the penalty on a slack by this much, which is HiGHS's tolerance once
# costs are scaled. Such a slack gains nothing, or its part would be unbounded.
DUAL_TOLERANCE = 1e-3


@dataclass(frozen=True, eq=False)
class CouplingRows:
    """The labels of the rows that link the blocks of a model.

    The `shared` rows belong to no block. A model may also have a chain of members, such as the
    plants of a river from the top down. `member_columns` then has a line of variables for each,
    which stay in one block, and `member_rows` a line of coupling rows that belong to that member.
    """

    shared: Indices
    member_columns: Indices = field(default_factory=lambda: np.empty((0, 1), int))
    member_rows: Indices = field(default_factory=lambda: np.empty((0, 1), int))


class Blocks:
    """A MILP split into blocks at the solution of its LP relaxation, stated as a minimisation.

    The bounds of `form` must be no tighter than those with which `relaxed` was solved. `columns`
    and `rows` are by block. Blocks without a member come first, then the others in chain order.
    """

    def __init__(self, form: MatrixForm, relaxed: Solution, coupling: CouplingRows) -> None:
        self.relaxed, self.sign = relaxed, -1 if form.maximise else 1
        self.form = form = replace(form, costs=self.sign * form.costs, maximise=False)
        self.is_shared = np.isin(form.row_labels, coupling.shared)
        self.is_coupling = self.is_shared | np.isin(form.row_labels, coupling.member_rows)
        self.duals = self.sign * relaxed.duals[form.row_labels] * self.is_coupling

        members = form.column_of[coupling.member_columns]
        block_of = form.connected_components(self.is_coupling, members)
        owners, free = block_of[members[:, 0]], form.lower < form.upper
        last_member = dict(zip(owners, range(len(owners)), strict=True))
        self.member_rows = {
            block: np.flatnonzero(np.isin(form.row_labels, coupling.member_rows[owners == block]))
            for block in last_member
        }
        blocks = {*block_of[free & form.is_integer], *last_member}
        order = sorted(blocks, key=lambda block: last_member.get(block, -1))
        self.columns = {block: np.flatnonzero(free & (block_of == block)) for block in order}
        self.rows = {block: form.rows_of(columns) for block, columns in self.columns.items()}

    def subproblem(self, form: MatrixForm, block: int, values: Floats) -> MatrixForm:
        """Return one block of `form`, without the coupling rows."""
        rows = self.rows[block]
        return form.submodel(self.columns[block], rows[~self.is_coupling[rows]], values)

    def is_integer_feasible(self, form: MatrixForm, block: int, values: Floats) -> bool:
        """Return whether `values` is a solution of a block's subproblem, integers included."""
        problem, own = self.subproblem(form, block, values), values[self.columns[block]]
        rows, integers = problem.matrix @ own, own[problem.integers]
        fractions = abs(integers - np.rint(integers))
        violations = np.r_[problem.row_lower - rows, rows - problem.row_upper, fractions]
        return bool(violations.max(initial=0) <= FEASIBILITY_TOLERANCE)

    def bound(
        self,
        options: Options,
        seconds: float,
        incumbent: Solution | None = None,
        target: float = np.inf,
    ) -> float:
        """Return the Lagrangian bound, solving the blocks on all cores within `seconds` in all.

        With an `incumbent`, the blocks start from it, and stop once the bound reaches `target`.
        """
        values, priced = self.relaxed.values[self.form.labels], self._lagrangian()
        blocks = [n for n in self.columns if not self.is_integer_feasible(self.form, n, values)]
        gains, workers = np.zeros(len(blocks)), min(cpu_count() or 1, max(len(blocks), 1))
        needed, quotas = np.inf, gains + np.inf
        if incumbent:
            needed = self.sign * (target - self.relaxed.objective)
        if incumbent and workers < len(blocks):
            # So that the blocks that wait also get time, each stops at its share of the gain.
            change = priced.costs * (incumbent.values[self.form.labels] - values)
            possible = np.array([change[self.columns[block]].sum() for block in blocks]).clip(1e-9)
            quotas = needed * possible / possible.sum()
        deadline = perf_counter() + seconds

        def solve(position: int) -> None:
            columns = self.columns[blocks[position]]
            lp_value = priced.costs[columns] @ values[columns]

            def is_enough(_: float, bound: float) -> bool:
                gains[position] = np.fmax(bound - lp_value, 0)
                return bool(gains.sum() >= needed or gains[position] >= quotas[position])

            model = PersistentModel(self.subproblem(priced, blocks[position], values))
            model.configure(options)
            if incumbent:
                start = incumbent.values[self.form.labels[columns]]
                model.start_from(Solution("stopped", values=start))
            share = min(workers / (len(blocks) - position), 1)
            found = model.run(share * (deadline - perf_counter()), is_enough, confirm=False)
            gains[position] = np.fmax(found.bound - lp_value, 0)

        with ThreadPoolExecutor(workers) as pool:
            list(pool.map(solve, range(len(blocks))))
        return self.relaxed.objective + self.sign * float(gains.sum())

    def _lagrangian(self) -> MatrixForm:
        """Return the model with the coupling rows priced into its objective at their duals."""
        form = self.form
        # A free variable that only a coupling row defined would be unbounded without that row.
        implied, free = tighten_bounds(form) or form, np.isinf(form.lower)
        upper = np.minimum(implied.upper + IMPLIED_BOUND_MARGIN, form.upper)
        return replace(
            form,
            costs=form.costs - self.duals @ form.matrix,
            lower=np.where(free, implied.lower - IMPLIED_BOUND_MARGIN, form.lower),
            upper=np.where(free, upper, form.upper),
        )


def solve_by_parts(
    form: MatrixForm, row_labels: Indices, duals: Floats, deadline: float
) -> Solution:
    """Solve an LP with some rows priced into its objective at any `duals`, which are by label.

        bound = optimum over the other rows of (costs − duals · rows) · x + duals · sides

    The LP then separates into parts, which are solved on all cores. The solution's objective is
    that bound, and its values may violate the priced rows. If a part is not solved, it has none.
    """
    sign, is_priced = -1 if form.maximise else 1, np.isin(form.row_labels, row_labels)
    prices = np.zeros(len(form.row_labels))
    prices[is_priced] = sign * duals[form.row_labels[is_priced]]
    sides = np.where(prices > 0, form.row_lower, form.row_upper)
    prices[np.isinf(sides)] = 0
    constant = float(prices[prices != 0] @ sides[prices != 0])
    costs = sign * form.costs - prices @ form.matrix
    ignored = is_priced | (np.isinf(form.row_lower) & np.isinf(form.row_upper))
    is_alone = (form.matrix[~ignored] != 0).sum(axis=0) == 0
    is_unbounded = np.isinf(np.where(costs > 0, form.lower, form.upper)) & is_alone
    costs[is_unbounded & (abs(costs) <= DUAL_TOLERANCE)] = 0
    priced = replace(form.relaxed(), costs=costs)
    part_of = form.connected_components(ignored, np.empty((0, 1), int))
    is_free = form.lower < form.upper
    sizes = np.bincount(part_of, is_free)
    order = np.argsort(-sizes)
    batch_of = (np.cumsum(sizes[order]) // BATCH_COLUMNS)[np.argsort(order)][part_of]
    fixed = np.where(is_free, 0, form.lower)
    values, row_duals = np.zeros(len(form.column_of)), np.zeros(form.row_labels.max() + 2)
    values[form.labels], row_duals[form.row_labels] = fixed, sign * prices

    def solve(batch: int) -> float:
        columns = np.flatnonzero(is_free & (batch_of == batch))
        rows = form.rows_of(columns)
        rows = rows[~ignored[rows]]
        model = PersistentModel(priced.submodel(columns, rows, fixed))
        model.configure(DEVEX)
        if (found := model.run(deadline - perf_counter())).status != "optimal":
            return np.nan
        values[form.labels[columns]] = found.values[: len(columns)]
        row_duals[form.row_labels[rows]] = sign * found.duals[: len(rows)]
        return found.objective

    with ThreadPoolExecutor(cpu_count()) as pool:
        total = sum(pool.map(solve, np.unique(batch_of[is_free])))
    if np.isnan(total):
        return Solution("stopped")
    bound = sign * (total + constant + float(priced.costs @ fixed))
    return Solution("optimal", bound, bound, values, row_duals)
