"""The smallest violation of some of a model's rules with which a schedule exists."""

from dataclasses import dataclass, replace
from functools import cached_property
from time import perf_counter

import numpy as np
import polars as pl
import xarray as xr

from tailrace.aliases import Indices, Mask
from tailrace.models.components.hydro import HydroModel
from tailrace.models.scheduling.infeasibility.rules import Kind, RuleSet
from tailrace.models.scheduling.successive_lp import WIDE_OFFSETS
from tailrace.models.solve.algebra import constraint_labels
from tailrace.models.solve.elastic import with_cost_limit, with_slacks
from tailrace.models.solve.matrix_form import MatrixForm
from tailrace.models.solve.persistent import PersistentModel
from tailrace.models.solve.solution import Bounds, Solution

# The share of the explanation's remaining time for one solve. With more, one hard solve would
# leave no time for the others. With less, a large model might not get its first remedy.
SOLVE_TIME_SHARE = 0.5
# The relative gap of a solve, and the relative change at which the amounts count as settled. A
# smaller one gives more exact amounts, and takes more nodes and linearisations.
ACCURACY = 1e-4
# Amounts usually settle in three linearisations. The limit ends a sequence that does not converge.
MAX_LINEARISATIONS = 8
# Amounts that still change by more than this share after that are rough. A smaller share drops
# useful remedies, and a larger one keeps some that the exact physics would not confirm.
ROUGH_CHANGE = 0.05
# A smaller slack is the solver's rounding. It is the audit's tightest tolerance on a limit.
MIN_SLACK = 1e-5
# Each rule weighs this much more than the one before, so that a remedy is not a mix of two equal
# ones. A much larger share would prefer a large violation of an early rule to a small one.
TIE_BREAK = 0.01
# The rules that link the rivers and the thermal units to each other.
LINKING = pl.col("kind").is_in([Kind.CONTRACT, Kind.EXTENSION, Kind.SYSTEM])


@dataclass(frozen=True)
class Scope:
    """The part of a model that is solved. `words` completes "The remedies were found"."""

    linked: bool
    integer: bool
    words: str


WHOLE = Scope(True, True, "on the whole model")
# Relaxations of the whole model, from the quickest to solve to the slowest.
QUICK_SCOPES = (
    Scope(False, False, "for each river and thermal unit alone, with units that may be partly on"),
    Scope(True, False, "with units that may be partly on"),
    Scope(False, True, "for each river and thermal unit alone"),
)


@dataclass(frozen=True, eq=False)
class Violation:
    """A solution, and the rows of the table of rules that it violates, with their `slack`.

    It `is_rough` if the linearisations of the production curves did not converge on it.
    """

    solution: Solution
    rules: pl.DataFrame
    is_rough: bool = False

    @cached_property
    def totals(self) -> dict[str, float]:
        """The total slack of each rule, by its `id`."""
        return dict(self.rules.group_by("id").agg(pl.sum("slack")).iter_rows())


@dataclass(frozen=True, eq=False)
class _Linearised:
    """A model with a slack for each row of `rules`, on one approximation of its curves."""

    form: MatrixForm
    rules: pl.DataFrame
    slacks: Indices

    @classmethod
    def of(cls, found: RuleSet) -> "_Linearised":
        form = MatrixForm.of(found.model).without(constraint_labels(found.model, found.left_out))
        rules = found.table().filter(pl.col("row").is_in(form.row_labels.tolist()))
        rules = rules.with_columns(
            weight=pl.col("weight") * (1 + TIE_BREAK * pl.col("rule").rank("dense")),
            id=pl.concat_str("kind", "plant", "rule", separator="/"),
        )
        form, slacks = with_slacks(form, *(rules[c].to_numpy() for c in ("row", "sign", "weight")))
        return cls(form, rules, slacks)

    def mask(self, selected: pl.Expr) -> Mask:
        return self.rules.with_columns(selected=selected)["selected"].to_numpy()


class ElasticModel:
    """Minimises the violation of rules until `deadline`, a time of `perf_counter`.

    `was_stopped` says whether any solve ran out of time.
    """

    def __init__(self, found: RuleSet, hydro: HydroModel | None, deadline: float) -> None:
        self.found, self.hydro, self.deadline = found, hydro, deadline
        self.was_stopped = False
        self._use_fpha()
        self._first = _Linearised.of(found)

    @property
    def integer_count(self) -> int:
        return self._first.form.integers.size

    @property
    def kinds(self) -> list[int]:
        """The kinds of rule that the model has, in their order."""
        return self._first.rules["kind"].unique().sort().to_list()

    def solve(
        self, scope: Scope, elastic: pl.Expr, avoided: pl.Expr | None = None
    ) -> Violation | None:
        """Return the smallest violation of the `elastic` rules, or None if none was found.

        The `avoided` rules are violated as little as the others allow. On the whole model, the
        production curves are linearised at each solution until the amounts settle.
        """
        best = self._solve(self._first, scope, elastic, avoided)
        if not (best and self.hydro and scope == WHOLE) or self.hydro.production.is_linear:
            return best
        production, plants = self.hydro.production, self.hydro.cascade.plants
        self._use_fpha()
        change = np.inf
        for _ in range(MAX_LINEARISATIONS):
            points = zip(plants, production.points(best.solution), strict=True)
            if not all((plant.net_head_m(at) > 0).all() for plant, at in points if plant.units):
                return replace(best, is_rough=True)
            equalities = int(production.at_equality.sum())
            production.enforce_equality_where_understated(best.solution)
            if change <= ACCURACY and equalities == production.at_equality.sum():
                break
            production.use_tangents(best.solution, WIDE_OFFSETS, committed=False)
            found = self._solve(_Linearised.of(self.found), scope, elastic, avoided)
            if found is None:
                # Unless time ran out, only the coarser curves made this look like a remedy.
                return replace(best, is_rough=True) if self.was_stopped else None
            # With no slack, the solution is arbitrary, and finer curves may yet show a conflict.
            before, after = best.solution.objective, found.solution.objective
            best, change = found, abs(before / after - 1) if found.totals else np.inf
        return replace(best, is_rough=change > ROUGH_CHANGE)

    def _use_fpha(self) -> None:
        """Use the FPHA. Where it is exact, a plant may not state less power than it gives."""
        if self.hydro:
            production = self.hydro.production
            production.at_equality = xr.full_like(production.at_equality, production.is_linear)
            production.use_fpha()

    def _solve(
        self, model: _Linearised, scope: Scope, elastic: pl.Expr, avoided: pl.Expr | None
    ) -> Violation | None:
        form = model.form.within([Bounds(model.slacks[~model.mask(elastic)], upper=0)])
        if not scope.linked:
            form = form.without(model.rules.filter(LINKING)["row"].to_numpy())
        form = form if scope.integer else form.relaxed()
        if avoided is not None and (is_avoided := model.mask(avoided)).any():
            costs = form.costs.copy()
            costs[form.column_of[model.slacks[~is_avoided]]] = 0
            if not (minimum := self._minimise(replace(form, costs=costs))).found:
                return None
            # The margin keeps the solver's rounding from making the limit infeasible.
            limited = with_cost_limit(form, costs, minimum.objective * (1 + 1e-9) + 1e-7)
            solution = self._minimise(limited, minimum)
        else:
            solution = self._minimise(form)
        if not solution.found:
            return None
        rules = model.rules.with_columns(slack=solution.values[model.slacks])
        return Violation(solution, rules.filter(pl.col("slack") > MIN_SLACK))

    def _minimise(self, form: MatrixForm, start: Solution | None = None) -> Solution:
        """Solve the LP, then the MILP between the LP's nearest whole numbers, then all of it.

        An elastic MILP has almost no costs to guide HiGHS, but the rounded LP is often optimal.
        """
        relaxed = self._run(PersistentModel(form.relaxed()))
        if not form.integers.size or relaxed.status != "optimal":
            return Solution(relaxed.status) if form.integers.size else relaxed
        loaded, was_stopped = PersistentModel(form), self.was_stopped
        loaded.configure({"mip_rel_gap": ACCURACY})
        loaded.narrow([relaxed.floor_and_ceiling(form.integer_labels)])
        rounded = self._run(loaded)
        self.was_stopped = was_stopped  # the last solve makes up for this one
        if rounded.found and rounded.objective <= (1 + ACCURACY) * relaxed.objective + 1e-9:
            return rounded
        loaded.narrow([])
        if start := rounded if rounded.found else start:
            loaded.start_from(start)
        whole = self._run(loaded)
        return whole if whole.found or not rounded.found else rounded

    def _run(self, loaded: PersistentModel) -> Solution:
        seconds = SOLVE_TIME_SHARE * (self.deadline - perf_counter())
        solution = loaded.run(seconds, confirm=False) if seconds > 0 else Solution("stopped")
        self.was_stopped |= solution.status == "stopped"
        return solution
