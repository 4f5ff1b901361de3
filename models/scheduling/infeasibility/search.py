"""The search for remedies, by elastic programming.

A remedy is a set of rules with the amounts by which a schedule must violate them.

1. Each kind of rule is made elastic alone, and the violation is minimised. That gives a remedy, or
   shows that this kind offers none. The rules that it names are then enforced, and the next solve
   finds another side of the conflict.
2. All rules are made elastic. Those named already get as little slack as they can, and then the
   others do. This finds the remedies that need rules of several kinds.

A large model starts with step 2, on relaxations that are quick to solve.
"""

import logging
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from time import perf_counter

import polars as pl

from tailrace.models.case.horizon import Horizon
from tailrace.models.case.result import Result
from tailrace.models.components.hydro import HydroModel
from tailrace.models.scheduling.infeasibility.elastic_model import (
    QUICK_SCOPES,
    WHOLE,
    ElasticModel,
    Scope,
    Violation,
)
from tailrace.models.scheduling.infeasibility.remedy import describe, remedy_rows
from tailrace.models.scheduling.infeasibility.rules import RuleSet
from tailrace.models.solve.solution import Solution
from tailrace.models.solve.solver import Solver
from tailrace.warehouse.schemas.results import FINDINGS

log = logging.getLogger(__name__)

# Each remedy gives the user one more choice, but takes more solves and lengthens the message.
MAX_REMEDIES = 6
# The share of the time left that the explanation may take. A larger one finds more remedies in a
# large model, but delays a run that has no schedule to give.
TIME_SHARE = 0.5
# A model with more integer variables is explained from its relaxations. With a higher number, the
# MILP may find no remedy in time. With a lower one, more remedies are only lower bounds.
LARGE_MODEL_INTEGERS = 5000
# A remedy that has all the rules of an earlier one must cut the slack of one of them to this share.
# Nearer to 1, remedies would list rules that hardly matter.
USEFUL_SHARE = 0.9
NO_REMEDY = (
    "No remedy was found: relaxing the limits, the units' rules and any added constraints does not "
    "give one. Check the inflows and the other fixed data."
)
TOO_SMALL = (
    "No remedy was found, because the conflict does not show on the linearised production curves. "
    "Some limit is probably missed by very little."
)


def explain_infeasibility(
    found: RuleSet,
    hydro: HydroModel | None,
    audit: Callable[[Solution], pl.DataFrame],
    horizon: Horizon,
    solver: Solver,
) -> Result:
    """Return the result of an infeasible study, with its remedies in `findings` and the message.

    `found` has the rules of a model that serves no other purpose, and `hydro` is that model's
    cascade. `audit` returns the findings on one of its solutions.
    """
    log.info("Looking for the rules that conflict")
    seconds = TIME_SHARE * solver.remaining
    with solver.timed():
        elastic = ElasticModel(found, hydro, perf_counter() + seconds)
        is_large = elastic.integer_count > LARGE_MODEL_INTEGERS
        for scope in (*QUICK_SCOPES, WHOLE) if is_large else (WHOLE,):
            search = _Search(elastic, scope)
            if not is_large:
                search.relax_each_kind()
            search.relax_all_kinds()
            if search.remedies:
                break

    remedies = [
        remedy_rows(each.rules, horizon, partial(audit, each.solution) if scope.integer else None)
        for each in search.remedies
    ]
    sentences = [describe(remedies, horizon) if remedies else "No schedule exists."]
    if remedies and scope != WHOLE:
        sentences.append(
            f"The model is large, so these remedies were found {scope.words}. "
            "More may have to be relaxed."
        )
    if remedies and search.remedies[0].is_rough:
        sentences.append("The first remedy's amounts are rough, as they rest on approximate heads.")
    if elastic.was_stopped:
        effect = "There may be other or smaller remedies" if remedies else "It found none"
        sentences.append(
            f"The search for remedies was cut short, as it may take only {TIME_SHARE:.0%} of what "
            f"is left of solver.time_limit ({seconds:.3g} s). {effect}; a higher limit gives it "
            "more time."
        )
    elif not remedies:
        sentences.append(TOO_SMALL if search.needs_no_slack else NO_REMEDY)
    numbered = (
        FINDINGS.conform(rows.with_columns(kind=pl.lit("conflict"), remedy=number))
        for number, rows in enumerate(remedies, 1)
    )
    findings = pl.concat([FINDINGS.empty(), *numbered])
    return Result("infeasible", {"findings": findings}, message=" ".join(sentences))


@dataclass(eq=False)
class _Search:
    """The remedies found so far in one scope."""

    elastic: ElasticModel
    scope: Scope
    remedies: list[Violation] = field(default_factory=list)
    # Whether a solve found a schedule that violates no rule.
    needs_no_slack: bool = False

    def relax_each_kind(self) -> None:
        """Take the kinds in turn, so that one with many remedies leaves room for the others."""
        kinds = deque(self.elastic.kinds)
        while kinds and len(self.remedies) < MAX_REMEDIES:
            kind = kinds.popleft()
            if self._add(self.elastic.solve(self.scope, (pl.col("kind") == kind) & ~self._named)):
                kinds.append(kind)

    def relax_all_kinds(self) -> None:
        while len(self.remedies) < MAX_REMEDIES:
            if not self._add(self.elastic.solve(self.scope, pl.lit(True), avoided=self._named)):
                break

    @property
    def _named(self) -> pl.Expr:
        """Select the rules that the remedies name."""
        named = {rule for remedy in self.remedies for rule in remedy.totals}
        return pl.col("id").is_in(sorted(named))

    def _add(self, found: Violation | None) -> bool:
        """Keep a remedy if it names a new rule to some purpose, and return whether it was kept."""
        if found is None or (found.is_rough and self.remedies):
            return False
        totals = found.totals
        self.needs_no_slack |= not totals
        if totals.keys() <= {rule for remedy in self.remedies for rule in remedy.totals}:
            return False
        for earlier in self.remedies:
            if all(totals.get(rule, 0) > USEFUL_SHARE * x for rule, x in earlier.totals.items()):
                return False
        self.remedies.append(found)
        return True
