"""Rounding of an LP solution one block at a time (block coordinate descent).

Each block is solved as a small MILP with the others fixed. It may violate the coupling rows of the
others at a penalty, which later blocks and a final LP make good. A block that has no solution
is solved again together with its neighbours.
"""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from tailrace.aliases import Floats, Indices
from tailrace.models.solve.lagrangian import Blocks
from tailrace.models.solve.matrix_form import MatrixForm
from tailrace.models.solve.options import NODE_LIMITED_OPTIONS
from tailrace.models.solve.persistent import PersistentModel
from tailrace.models.solve.solution import Solution
from tailrace.models.solve.solver import Solver

log = logging.getLogger(__name__)

# The share of the remaining time for one block. With more, a hard block would starve the others.
BLOCK_TIME_SHARE = 0.02
# The node limit for a block that has no solution yet. Without one, the whole rounding fails.
FEASIBILITY_NODES = 2000


@dataclass(frozen=True)
class Sweep:
    """The penalties of one pass over the blocks, in multiples of the median dual.

    A deviation from a shared row always costs that row's dual. Beyond `deadband` steps it costs
    `deviation_penalty` more, and `shortfall_penalty` more again if it violates an inequality.
    """

    deadband: float
    deviation_penalty: float
    shortfall_penalty: float


# Low penalties let each block round in its cheapest direction, but leave imbalances. So a second
# sweep with high penalties follows, which removes them.
SWEEPS = (Sweep(3.0, 0.03, 0.0), Sweep(0.1, 0.15, 0.7))
# The only sweep of the other blocks, where the members can absorb any imbalance. A second one would
# change a thermal plant's commitment for days, only to offset the rounding of another.
LOOSE_SWEEP = Sweep(10.0, 0.01, 0.7)
# The deviation penalty on another member's row. At zero, a plant's release would drift wherever
# prices are flat. A large value would keep it from moving to a better hour.
MEMBER_ROW_PENALTY = 1e-3
# A dual that rises by this many median duals is the price of a deficit or of slack. A smaller rise
# may be only that of a more expensive unit.
DUAL_JUMP = 5.0


class BlockRounding:
    """Rounds the LP solution of `blocks`, within the bounds of `form`.

    `step` is the change that one integer typically makes in a shared row. A block that has no
    solution within those bounds keeps only the bounds of `blocks`, and pays `extra_costs`. If it
    still has none, it is joined to its neighbours, at last with only the bounds of `widest`.
    """

    def __init__(
        self,
        blocks: Blocks,
        form: MatrixForm,
        step: float,
        solver: Solver,
        extra_costs: Floats,
        widest: MatrixForm | None = None,
    ) -> None:
        self.uncapped = replace(blocks.form, costs=blocks.form.costs + extra_costs)
        widest = widest or blocks.form
        self.widest = replace(self.uncapped, lower=widest.lower, upper=widest.upper)
        self.blocks, self.step, self.solver = blocks, step, solver
        self.form = replace(blocks.form, lower=form.lower, upper=form.upper)
        self._by_column = blocks.form.matrix.tocsc()
        duals = abs(blocks.duals[blocks.is_shared])
        self.median_dual = float(np.median(duals[duals > 0])) if duals.any() else 1.0
        # For each row: what falling below it, and exceeding it, costs beyond its dual.
        self.penalties = np.zeros((2, len(blocks.duals)))

    def round(
        self, absolute_gap: float, start: Solution, members_absorb: bool = False
    ) -> Solution | None:
        """Return values for the integers, or None if a block has none even with its neighbours.

        The continuous values may violate the coupling rows, so an LP must recompute them. If
        `members_absorb`, the other blocks need not keep the shared rows in balance.
        """
        blocks, form = self.blocks, self.form
        values = (start if start.found else blocks.relaxed).values[form.labels]
        values, repairing = values.clip(form.lower, form.upper), self.penalties.any()
        pending = [
            block
            for block in blocks.columns
            if repairing
            or block in blocks.member_rows
            or not blocks.is_integer_feasible(form, block, values)
        ]
        loose = [block for block in pending if members_absorb and block not in blocks.member_rows]
        others = [block for block in pending if block not in loose]
        usual = [(sweep, others) for sweep in (SWEEPS[-1:] if repairing else SWEEPS)]
        for sweep, chosen in [(LOOSE_SWEEP, loose), *usual]:
            for block in chosen:
                is_warm = start.found or sweep is SWEEPS[-1]
                for whole, columns in self._attempts(block):
                    elastic = self._elastic_subproblem(whole, columns, values, sweep)
                    warm = values[columns] if is_warm else np.empty(0)
                    found = self._solve(elastic, absolute_gap / len(blocks.columns), warm)
                    if found.found:
                        break
                else:
                    return None
                values[columns] = found.values[: len(columns)]
        rounded = blocks.relaxed.values.copy()
        rounded[form.labels] = values
        return Solution("stopped", values=rounded)

    def update_penalties(self, fixed: Solution) -> bool:
        """Raise the penalty on each shared row whose dual jumped once the integers were fixed.

        Return whether any penalty changed.
        """
        blocks = self.blocks
        rise = (blocks.sign * fixed.duals[blocks.form.row_labels] - blocks.duals) * blocks.is_shared
        jumps = np.array([rise, -rise])
        new = (jumps > DUAL_JUMP * self.median_dual) & (self.penalties == 0)
        self.penalties[new] = jumps[new]
        return bool(new.any())

    def _attempts(self, block: int) -> Iterator[tuple[MatrixForm, Indices]]:
        """Yield ever less restricted ways to solve a block: the bounds, and the free columns.

        The blocks upstream may have left a plant too little water, or too much. So the columns of
        the block's own coupling rows join it, each with its block, until it is a whole river.
        """
        columns = self.blocks.columns[block]
        yield self.form, columns
        yield self.uncapped, columns
        is_free, may_be_freed = (form.lower < form.upper for form in (self.uncapped, self.widest))
        while True:
            reached = np.r_[columns, self.form.matrix[self._own_rows(columns)].indices]
            is_joined = np.isin(self._part_of, self._part_of[reached])
            grown = np.flatnonzero(is_joined & is_free)
            log.debug("A block of %d columns has no solution. Trying %d", len(columns), len(grown))
            if len(grown) > len(columns):
                yield self.uncapped, grown
            yield self.widest, np.flatnonzero(is_joined & may_be_freed)
            if len(grown) == len(columns):
                return
            columns = grown

    @cached_property
    def _part_of(self) -> Indices:
        """A number for each column, shared by a block and the columns that `widest` links to it."""
        blocks = [columns for columns in self.blocks.columns.values() if columns.size]
        longest = max(map(len, blocks))
        together = np.array([np.resize(columns, longest) for columns in blocks])
        return self.widest.connected_components(self.blocks.is_coupling, together)

    def _own_rows(self, columns: Indices) -> Indices:
        """Return the coupling rows of the members whose blocks are among these columns."""
        blocks, is_chosen = self.blocks, np.zeros(len(self.form.costs), bool)
        is_chosen[columns] = True
        members = blocks.member_rows.items()
        own = (rows for block, rows in members if is_chosen[blocks.columns[block]].any())
        return np.concatenate([np.empty(0, int), *own])

    def _elastic_subproblem(
        self, form: MatrixForm, columns: Indices, values: Floats, sweep: Sweep
    ) -> MatrixForm:
        """Return a block with three slacks on each elastic row: below, above, in the deadband."""
        blocks, rows = self.blocks, np.unique(self._by_column[:, columns].indices)
        problem = form.submodel(columns, rows, values)
        is_own = np.isin(rows, self._own_rows(columns))
        elastic = np.flatnonzero(blocks.is_coupling[rows] & ~is_own)
        dual, shared = blocks.duals[rows[elastic]], blocks.is_shared[rows[elastic]]
        below, above = self.penalties[:, rows[elastic]]
        below += self.median_dual * sweep.shortfall_penalty * np.isinf(problem.row_upper[elastic])
        usual = self.median_dual * np.where(shared, sweep.deviation_penalty, MEMBER_ROW_PENALTY)
        deadband = sweep.deadband * self.step * shared * (below + above == 0)
        slack = sparse.eye_array(len(rows), format="csc")[:, elastic]
        with_slacks = (
            np.r_[problem.costs, usual + below + dual, usual + above - dual, dual],
            np.r_[problem.lower, np.zeros(2 * len(dual)), -deadband],
            np.r_[problem.upper, np.full(2 * len(dual), np.inf), deadband],
        )
        matrix = sparse.hstack([problem.matrix, slack, -slack, slack], format="csr")
        sides = problem.row_lower, problem.row_upper
        return MatrixForm.numbered(with_slacks, matrix, sides, problem.integers)

    def _solve(self, problem: MatrixForm, absolute_gap: float, start: Floats) -> Solution:
        model, seconds = PersistentModel(problem), BLOCK_TIME_SHARE * self.solver.remaining
        model.configure(NODE_LIMITED_OPTIONS | {"mip_rel_gap": 0.0, "mip_abs_gap": absolute_gap})
        model.start_from(Solution("stopped", values=start))
        found = self.solver.run(model, seconds, confirm=False)
        if found.status == "stopped" and not found.found:
            # A ramp limit that spans the flows between two counts of units needs deeper branching.
            model.configure({"mip_max_nodes": FEASIBILITY_NODES})
            found = self.solver.run(model, seconds, confirm=False)
        return found
