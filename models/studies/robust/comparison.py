"""The deterministic, reserve and robust plans side by side."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from time import perf_counter
from typing import Any

import numpy as np
import polars as pl

from tailrace.aliases import Floats
from tailrace.models.studies.robust.adversary import Adversary, Worst
from tailrace.models.studies.robust.evaluation import least_reserve, outcomes
from tailrace.models.studies.robust.keys import RobustKeys
from tailrace.models.studies.robust.methods import Found, solve
from tailrace.models.studies.robust.stages import ROUGH_GAP, Recourse, Stages
from tailrace.models.studies.robust.uncertainty import WindSet
from tailrace.warehouse.schemas.robust import ROBUST_BOUNDS, ROBUST_SAMPLES, ROBUSTNESS

# The share of the time left that bounding a rival plan's worst case may take.
RIVAL_SHARE = 0.005
# With less, a rival plan would be a poor one, or none.
MIN_PLAN_SECONDS = 10.0


@dataclass(eq=False)
class Comparison:
    """`with_reserve` builds the model with that percent of spinning reserve more."""

    study: RobustKeys
    stages: Stages
    with_reserve: Callable[[int], Stages]
    wind: WindSet
    real_days: list[Floats]
    deadline: float
    notes: list[str] = field(default_factory=list)
    _plans: dict[int, Floats | None] = field(default_factory=dict)
    _rows: list[dict[str, Any]] = field(default_factory=list)
    _samples: list[dict[str, Any]] = field(default_factory=list)
    _bounds: list[dict[str, Any]] = field(default_factory=list)

    @property
    def remaining(self) -> float:
        return max(self.deadline - perf_counter(), 0.0)

    def add(self, wind: WindSet, budget: int, robust: Found) -> None:
        for number, (lower, upper, seconds) in enumerate(robust.history, 1):
            bounds = {"lower_bound": _finite(lower), "upper_bound": _finite(upper)}
            self._bounds.append(
                {"budget": budget, "iteration": number, "seconds": seconds} | bounds
            )
        winds = wind.sample(self.study.samples, self.study.seed)
        plans: dict[str, tuple[int, Recourse] | None] = {"robust": None, "deterministic": None}
        if robust.plan is not None:
            plans["robust"] = 0, Recourse(self.stages, robust.plan)
        if plain := self._plan_with(0):
            plans["deterministic"] = 0, plain
        if winds:
            plans["reserve"] = least_reserve(self._plan_with, winds)
        for policy, chosen in plans.items():
            if chosen is None:
                self.notes.append(f"At budget {budget}, no {policy} plan was found.")
                continue
            worst = robust.worst if policy == "robust" else None
            row = {"policy": policy, "budget": budget}
            self._rows.append(
                row
                | self._tried(row, chosen[1], winds)
                | _worst_case(worst or self._worst(chosen[1], wind))
                | {"reserve_pct": self.study.spinning_reserve_pct + chosen[0]}
            )

    def tables(self) -> dict[str, pl.DataFrame]:
        rows = {"robustness": self._rows, "robust_samples": self._samples}
        rows["robust_bounds"] = self._bounds
        tables = (ROBUSTNESS, ROBUST_SAMPLES, ROBUST_BOUNDS)
        return {table.name: table.from_rows(rows[table.name]) for table in tables}

    def _plan_with(self, percent: int) -> Recourse | None:
        """The extra reserve shapes the commitments, and is then free to be used."""
        if percent not in self._plans:
            if percent and not self.remaining:
                self.notes.append("Time ran out while comparing plans; a reserve may be too high.")
                return None
            own = self.with_reserve(percent) if percent else self.stages
            seconds = max(self.remaining / 10, MIN_PLAN_SECONDS)
            # A percent of reserve matters more than what a rough plan loses.
            gap = max(self.study.solver.gap, ROUGH_GAP if percent else 0)
            calm = replace(self.wind, total=0)
            plan = solve(own, calm, "ccg", gap, seconds).plan
            self._plans[percent] = (
                None if plan is None else self.stages.from_names(own.by_name(plan))
            )
        known = self._plans[percent]
        return None if known is None else Recourse(self.stages, known)

    def _worst(self, recourse: Recourse, wind: WindSet) -> Worst:
        until = perf_counter() + RIVAL_SHARE * self.remaining
        return Adversary(recourse, wind, self.study.solver.gap, until).worst()

    def _tried(self, row: dict[str, Any], plan: Recourse, winds: list[Floats]) -> dict[str, Any]:
        summary: dict[str, Any] = {}
        for kind, own, mean in (("sample", winds, "mean"), ("day", self.real_days, "mean_day")):
            tried = list(outcomes(plan, own))
            self._samples += [
                row | {"kind": kind, "number": n, "cost": _finite(c), "deficit_mwh": _finite(d)}
                for n, (c, d) in enumerate(tried, 1)
            ]
            summary[f"{kind}s"] = len(tried)
            summary[f"deficit_{kind}s"] = sum(deficit > 0 for _, deficit in tried)
            summary[f"{mean}_cost"] = _finite(np.mean([c for c, _ in tried] or np.inf))
        return summary


def _worst_case(worst: Worst) -> dict[str, Any]:
    return {"worst_case_cost": _finite(worst.bound), "worst_found_cost": _finite(worst.cost)}


def _finite(value: float | np.floating[Any]) -> float | None:
    return float(value) if np.isfinite(value) else None
