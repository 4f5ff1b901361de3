"""A large MILP as many small ones, around the solution of its relaxation.

A few rows, such as the balance of power, are all that ties each plant to the rest. Priced at their
duals, they leave blocks that HiGHS solves in a moment. Each block's own optimum then raises the
bound (Lagrangian relaxation), and the blocks solved in turn give whole integers.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from linopy import Model
from scipy import sparse

from tailrace.aliases import Floats, Indices
from tailrace.models.solve.bound_tightening import propagated
from tailrace.models.solve.matrix_form import MatrixForm
from tailrace.models.solve.options import NODE_LIMITED_OPTIONS
from tailrace.models.solve.persistent import PersistentModel
from tailrace.models.solve.solution import Bounds, Solution
from tailrace.models.solve.solver import Solver

HOLDS = 1e-6
LEEWAY = 1e-3
MAX_SHARE_OF_TIME = 0.02
MAX_NODES = 2000


@dataclass(frozen=True, eq=False)
class CouplingRows:
    """Labels of the rows that tie a model together.

    Any block may miss the `shared` rows, of which `step` is a usual step. `columns` has a line for
    each plant, upstream first. That plant must keep its line of `rows`, and others may miss them.
    """

    shared: Indices
    step: float
    columns: Indices
    rows: Indices


@dataclass(frozen=True)
class Sweep:
    """Missing a shared row costs its dual. Beyond `play` steps it costs `spread` of the usual dual
    besides, and `short` more where that breaks an inequality."""

    play: float
    spread: float
    short: float


# The first sweep rounds the cheap way, trusting later blocks to make up for it. The second settles.
SWEEPS = (Sweep(play=3.0, spread=0.03, short=0.0), Sweep(play=0.1, spread=0.15, short=0.7))
# With its dual alone, a plant's release would wander wherever prices are flat.
DOWNSTREAM_SPREAD = 1e-3
# This many usual duals are the price of a deficit or of slack, and not of a dearer unit.
STEEP = 5.0


class Blocks:
    """`bounds` must be no tighter than those that `relaxed` was solved within."""

    def __init__(
        self,
        model: Model,
        relaxed: Solution,
        ties: CouplingRows,
        bounds: Iterable[Bounds],
        solver: Solver,
    ) -> None:
        self.relaxed, self.step, self.solver = relaxed, ties.step, solver
        self.whole = whole = PersistentModel(model)
        self.sign = -1 if model.sense == "max" else 1
        self.shared = np.isin(whole.row_labels, ties.shared)
        self.cut = self.shared | np.isin(whole.row_labels, ties.rows)
        self.duals = self.sign * relaxed.duals[whole.row_labels] * self.cut
        prices = abs(self.duals[self.shared])
        self.usual = float(np.median(prices[prices > 0])) if prices.any() else 1.0
        # What falling short of each row, or exceeding it, has been seen to cost beyond its dual.
        self.steep = np.zeros((2, len(self.duals)))
        self.integer = np.isin(np.arange(len(whole.labels)), whole.integers)
        self.lp = lp = self._within(bounds)

        plants = whole.columns[ties.columns]
        part, free = lp.apart(self.cut, plants), lp.lower < lp.upper
        last = dict(zip(part[plants[:, 0]], range(len(plants)), strict=True))
        kept = (np.isin(whole.row_labels, ties.rows[part[plants[:, 0]] == each]) for each in last)
        self.kept = dict(zip(last, map(np.flatnonzero, kept), strict=True))
        order = sorted({*part[free & self.integer], *last}, key=lambda each: last.get(each, -1))
        self.columns = {each: np.flatnonzero(free & (part == each)) for each in order}
        self.rows = {each: lp.rows_of(columns) for each, columns in self.columns.items()}

    def loss(self, tolerance: float) -> float:
        """What whole integers cost at the least, beyond the relaxation."""
        lp, values = self.lp, self.relaxed.values[self.whole.labels]
        # What only a cut row defined would run off without it, so it gets its implied bounds.
        implied, free = propagated(lp, self.whole.integers) or lp, np.isinf(lp.lower)
        priced = replace(
            lp,
            costs=lp.costs - self.duals @ lp.matrix,
            lower=np.where(free, implied.lower - LEEWAY, lp.lower),
            upper=np.where(free, np.minimum(implied.upper + LEEWAY, lp.upper), lp.upper),
        )
        total = 0.0
        for each, columns in self.columns.items():
            if not self._settled(lp, each, values):
                part = self._alone(priced, each, values)
                found = self._solve(part, columns, tolerance, needed=False)
                total += float(np.fmax(found.bound - part.costs @ values[columns], 0))
        return total

    def rounded(
        self, bounds: Iterable[Bounds], tolerance: float, start: Solution | None = None
    ) -> Solution | None:
        """Whole integers within `bounds`, or None if some block has none that will do.

        The rows may be missed a little, so only the integers are of use: an LP does the rest.
        """
        lp = self._within(bounds)
        values = (start or self.relaxed).values[self.whole.labels].clip(lp.lower, lp.upper)
        # At first, a block that is whole already and away from the rivers stays as it is.
        warned = self.steep.any()
        waiting = [
            n for n in self.columns if warned or n in self.kept or not self._settled(lp, n, values)
        ]
        for sweep in SWEEPS[-1:] if warned else SWEEPS:
            for each in waiting:
                columns, rows = self.columns[each], self.rows[each]
                missable = self.cut[rows] & ~np.isin(rows, self.kept.get(each, ()))
                part = lp.part(columns, rows, values)
                elastic = self._elastic(part, rows, np.flatnonzero(missable), sweep)
                warm = values[columns] if start or sweep is not SWEEPS[0] else None
                if not (found := self._solve(elastic, columns, tolerance, warm)).found:
                    return None
                values[columns] = found.values[: len(columns)]
        rounded = self.relaxed.values.copy()
        rounded[self.whole.labels] = np.where(self.integer, np.rint(values), values)
        return replace(self.relaxed, values=rounded)

    def warn(self, fixed: Solution) -> bool:
        """Learn from the LP with the integers held where a miss is dear. Whether that is news."""
        beyond = (self.sign * fixed.duals[self.whole.row_labels] - self.duals) * self.shared
        steep = np.array([beyond, -beyond])
        news = (steep > STEEP * self.usual) & (self.steep == 0)
        self.steep[news] = steep[news]
        return bool(news.any())

    def _within(self, bounds: Iterable[Bounds]) -> MatrixForm:
        self.whole.narrow(bounds)
        lp = self.whole.arrays()
        return replace(lp, costs=self.sign * lp.costs)

    def _alone(self, lp: MatrixForm, block: int, values: Floats) -> MatrixForm:
        rows = self.rows[block]
        return lp.part(self.columns[block], rows[~self.cut[rows]], values)

    def _settled(self, lp: MatrixForm, block: int, values: Floats) -> bool:
        part, columns = self._alone(lp, block, values), self.columns[block]
        own = values[columns]
        rows, whole = part.matrix @ own, own[self.integer[columns]]
        missed = np.r_[part.row_lower - rows, rows - part.row_upper, abs(whole - np.rint(whole))]
        return bool(missed.max(initial=0) <= HOLDS)

    def _elastic(
        self, part: MatrixForm, rows: Indices, missable: Indices, sweep: Sweep
    ) -> MatrixForm:
        """Three more columns for each row that may be missed: up, down, and within the play."""
        dual, shared = self.duals[rows[missable]], self.shared[rows[missable]]
        usual, (under, over) = self.usual, self.steep[:, rows[missable]]
        spread = usual * np.where(shared, sweep.spread, DOWNSTREAM_SPREAD)
        short = usual * sweep.short * np.isinf(part.row_upper[missable]) + under
        play = sweep.play * self.step * shared * (short + over == 0)
        missed = sparse.eye_array(len(rows), format="csc")[:, missable]
        return replace(
            part,
            costs=np.r_[part.costs, spread + short + dual, spread + over - dual, dual],
            lower=np.r_[part.lower, np.zeros(2 * len(dual)), -play],
            upper=np.r_[part.upper, np.full(2 * len(dual), np.inf), play],
            matrix=sparse.hstack([part.matrix, missed, -missed, missed], format="csr"),
        )

    def _solve(
        self,
        part: MatrixForm,
        columns: Indices,
        tolerance: float,
        start: Floats | None = None,
        needed: bool = True,
    ) -> Solution:
        block = PersistentModel.of(part, np.flatnonzero(self.integer[columns]))
        block.configure(
            NODE_LIMITED_OPTIONS
            | {"mip_rel_gap": 0.0, "mip_abs_gap": tolerance / len(self.columns)}
        )
        if start is not None:
            block.start_from(Solution("stopped", values=start))
        seconds = MAX_SHARE_OF_TIME * self.solver.remaining
        found = self.solver.run(block, seconds, sure=False)
        if needed and found.status == "stopped" and not found.found:
            # A ramp across the gap between two counts can hide every schedule from a glance.
            block.configure({"mip_max_nodes": MAX_NODES})
            found = self.solver.run(block, seconds, sure=False)
        return found
