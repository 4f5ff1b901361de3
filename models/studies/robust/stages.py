"""The commitment model as matrices in two stages, and its dispatch under a fixed plan."""

from dataclasses import dataclass, replace
from typing import Self

import highspy
import numpy as np

from tailrace.models.live import Arrays, Live
from tailrace.models.refine import WIDE_REACH
from tailrace.models.solver import Solver, Status
from tailrace.models.spec import Extension
from tailrace.models.studies.commitment.keys import Case
from tailrace.models.studies.commitment.model import build_model
from tailrace.models.studies.robust.uncertainty import WindSet
from tailrace.transforms.curves.tailrace import Floats
from tailrace.transforms.scenarios.reduction import Places

REFITS = 2


@dataclass(frozen=True, eq=False)
class Stages:
    """Columns of `arrays`. A plan gives a value to each of `integers`, which `named` lists by
    variable; `first` adds their starts and stops. `wind` is by farm and period."""

    arrays: Arrays
    integers: Places
    named: dict[str, Places]
    first: Places
    wind: Places
    deficit: Places
    hours: float

    @classmethod
    def of(
        cls, case: Case, wind: WindSet, solver: Solver, group: bool, extend: Extension | None
    ) -> Self:
        """Production curves are fitted around the forecast's relaxed dispatch, and then stay."""
        built = build_model(case, solver, group)
        model = built.model
        if extend:
            extend(model)
        for _ in range(REFITS if built.hydro else 0):
            trial = solver.solve(model, relax=True, seconds=max(solver.remaining, 60))
            if built.hydro and trial.found:
                built.hydro.production.pin_understated(trial)
                built.hydro.production.use_tangents(trial, WIDE_REACH, committed=False)
        live = Live(model)
        columns = {name: live.columns[v.labels.to_numpy()] for name, v in model.variables.items()}
        named = {name: columns[name] for name in (*model.integers, *model.binaries)}
        changes = [c.ravel() for name, c in columns.items() if name.endswith(("_starts", "_stops"))]
        first = np.unique(np.concatenate([live.integers, *changes]))
        farms = [each.unit for each in case.grid.renewables]
        return cls(
            live.arrays(),
            live.integers,
            named,
            first[first >= 0],
            columns["renewable_mw"][[farms.index(farm) for farm in wind.farms]],
            columns["deficit_mw"].ravel(),
            case.grid.horizon.hours,
        )

    def by_name(self, plan: Floats) -> dict[str, Floats]:
        values = np.zeros(len(self.arrays.costs) + 1)
        values[self.integers] = plan
        return {name: values[columns] for name, columns in self.named.items()}

    def from_names(self, commitments: dict[str, Floats]) -> Floats:
        values = np.zeros(len(self.arrays.costs) + 1)
        for name, columns in self.named.items():
            values[columns] = commitments[name]
        return values[self.integers]


class Recourse:
    """The dispatch LP of one plan. It stays in HiGHS, so each wind costs a few pivots."""

    def __init__(self, stages: Stages, plan: Floats) -> None:
        lower, upper = stages.arrays.lower.copy(), stages.arrays.upper.copy()
        lower[stages.integers] = upper[stages.integers] = plan
        self.stages, self.arrays = stages, replace(stages.arrays, lower=lower, upper=upper)
        self.highs = self.arrays.load(highspy.ObjSense.kMinimize)
        self.highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)
        # The bounds in HiGHS now: those of the columns, and then of the rows.
        self._held = self.limits(upper[stages.wind])

    def limits(self, wind_mw: Floats) -> tuple[Floats, Floats]:
        own, wind = self.arrays, self.stages.wind
        lower, upper = np.r_[own.lower, own.row_lower], np.r_[own.upper, own.row_upper]
        lower[wind], upper[wind] = np.minimum(lower[wind], wind_mw), wind_mw
        return lower, upper

    def cost(self, wind_mw: Floats) -> float:
        return self.within(*self.limits(wind_mw))

    def within(self, lower: Floats, upper: Floats) -> float:
        """The least cost within these limits; infinite if there is no dispatch."""
        highs, count = self.highs, len(self.arrays.costs)
        changed = np.flatnonzero((lower != self._held[0]) | (upper != self._held[1]))
        columns, rows = changed[changed < count], changed[changed >= count]
        highs.changeColsBounds(len(columns), columns.astype("i4"), lower[columns], upper[columns])
        change_rows = highs.changeRowsBounds  # type: ignore[attr-defined]
        change_rows(len(rows), (rows - count).astype("i4"), lower[rows], upper[rows])
        self._held = lower, upper
        highs.run()
        if highs.getModelStatus() != Status.kOptimal:
            highs.clearSolver()  # a stale basis can derail simplex
            highs.run()
        return highs.getObjectiveValue() if highs.getModelStatus() == Status.kOptimal else np.inf

    def activities(self) -> Floats:
        """The last solve's value of each column, and then of each row."""
        values = np.array(self.highs.getSolution().col_value)
        return np.concatenate([values, self.arrays.matrix @ values])

    def reduced_costs(self) -> Floats:
        return np.array(self.highs.getSolution().col_dual)

    def deficit_mwh(self) -> float:
        values = np.array(self.highs.getSolution().col_value)
        return float(values[self.stages.deficit].sum() * self.stages.hours)
