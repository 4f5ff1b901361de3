"""The commitment model as matrices in two stages, and its dispatch under a fixed plan."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from linopy import Model
from scipy import sparse

from tailrace.aliases import Floats, Indices
from tailrace.models.case.keys import Extension
from tailrace.models.scheduling.refinement import fitted_search
from tailrace.models.scheduling.search import Search
from tailrace.models.solve.matrix_form import MatrixForm
from tailrace.models.solve.options import DEVEX
from tailrace.models.solve.persistent import PersistentModel
from tailrace.models.solve.solution import Bounds
from tailrace.models.solve.solver import Solver
from tailrace.models.studies.commitment.keys import Case
from tailrace.models.studies.commitment.model import add_capacity_rows, build_model
from tailrace.models.studies.commitment.relaxation import SystemRelaxation
from tailrace.models.studies.robust.uncertainty import WindSet

# Good enough for a plan that only shows which winds matter.
ROUGH_GAP = 0.003


@dataclass(frozen=True, eq=False)
class Stages:
    """Columns of `arrays`. A plan gives a value to each of `integers`, which `named` lists by
    variable; `first` adds their starts and stops. `wind` and `thermal` are by unit and period.

    A relaxation drops `loose_rows`, and then says nothing about the counts of units in `loose`.
    """

    arrays: MatrixForm
    integers: Indices
    named: dict[str, Indices]
    first: Indices
    wind: Indices
    thermal: Indices
    deficit: Indices
    capacity: sparse.csr_array
    loose: Indices
    loose_rows: Indices
    hours: float
    # A commitment study's own search, of the model whose columns have these labels.
    search: Search
    labels: Indices

    @classmethod
    def of(
        cls, case: Case, wind: WindSet, solver: Solver, group: bool, extend: Extension | None
    ) -> Self:
        """Production curves are refitted around the forecast's relaxed dispatch, and then stay."""
        built = build_model(case, solver, group)
        model = built.model
        if extend:
            extend(model)
        search = Search(model, solver, built.cost, ROUGH_GAP)
        loose = loose_rows = np.empty(0, int)
        if built.hydro and built.min_slack and built.min_slack.found:
            relaxation = SystemRelaxation.of(built.hydro, built.system, case.water_price)
            search = fitted_search(
                model, relaxation, built.min_slack, built.cost, solver, ROUGH_GAP
            )
            loose, loose_rows = relaxation.uncounted, relaxation.rows(model)
        implied = add_capacity_rows(built, wind.farms)
        live = PersistentModel(model)
        arrays = live.arrays()
        if implied.size:
            model.remove_constraints("capacity")  # they would tie the search's blocks together
        columns = {name: live.columns[v.labels.to_numpy()] for name, v in model.variables.items()}
        named = {name: columns[name] for name in (*model.integers, *model.binaries)}
        changes = [c.ravel() for name, c in columns.items() if name.endswith(("_starts", "_stops"))]
        first = np.unique(np.concatenate([live.integers, *changes]))
        first = first[first >= 0]
        farms = [each.unit for each in case.grid.renewables]
        return cls(
            arrays,
            live.integers,
            named,
            first,
            columns["renewable_mw"][[farms.index(farm) for farm in wind.farms]],
            columns.get("thermal_mw", np.empty((0, case.grid.horizon.periods), int)),
            columns["deficit_mw"].ravel(),
            _capacity(model, live, arrays, first),
            live.columns[loose],
            np.flatnonzero(np.isin(live.row_labels, loose_rows)),
            case.grid.horizon.hours,
            search,
            live.labels,
        )

    def relaxed(self) -> Self:
        lower, upper = self.arrays.row_lower.copy(), self.arrays.row_upper.copy()
        lower[self.loose_rows], upper[self.loose_rows] = -np.inf, np.inf
        return replace(self, arrays=replace(self.arrays, row_lower=lower, row_upper=upper))

    def completed(self, plan: Floats, like: Floats, wind_mw: Floats) -> Floats:
        """A relaxation's plan, with the loose counts of another or all there are: the cheaper."""
        loose, most = np.isin(self.integers, self.loose), self.arrays.upper[self.integers]
        plans = (np.where(loose, counts, plan) for counts in (like, most))
        return min(plans, key=lambda each: Recourse(self, each).cost(wind_mw))

    def rough_plan(self, wind_mw: Floats, seconds: float) -> Floats | None:
        """A good plan for one wind, with no proof."""
        found = self._search(wind_mw, seconds).run(prove=False)
        return np.rint(found.values[self.labels[self.integers]]) if found.found else None

    def least_cost(self, wind_mw: Floats, seconds: float) -> float:
        """What no plan can beat under this wind."""
        return float(np.fmax(self._search(wind_mw, seconds).relaxed().bound, -np.inf))

    def _search(self, wind_mw: Floats, seconds: float) -> Search:
        windy = Bounds(self.labels[self.wind], upper=wind_mw)
        return replace(
            self.search,
            solver=Solver(seconds),
            tentative_bounds=[*self.search.tentative_bounds, windy],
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


def _capacity(
    model: Model, live: PersistentModel, arrays: MatrixForm, first: Indices
) -> sparse.csr_array:
    """By period: the limits of the thermal units that are on, less what starts and stops take."""
    if "thermal_output" not in model.constraints:
        return sparse.csr_array((0, len(arrays.costs)))
    labels = model.constraints["thermal_output"].labels.transpose("period", "unit").to_numpy()
    totals = np.array([-arrays.matrix[live.row_labels.searchsorted(own)].sum(0) for own in labels])
    return sparse.csr_array(totals * np.isin(np.arange(len(arrays.costs)), first))


class Recourse:
    """The dispatch LP of one plan. It stays in HiGHS, so each wind costs a few pivots."""

    def __init__(self, stages: Stages, plan: Floats) -> None:
        lower, upper = stages.arrays.lower.copy(), stages.arrays.upper.copy()
        lower[stages.integers] = upper[stages.integers] = plan
        self.stages, self.arrays = stages, replace(stages.arrays, lower=lower, upper=upper)
        self.plan, self.problem = plan, PersistentModel.of(self.arrays)
        self.problem.configure(DEVEX)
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
        problem, count = self.problem, len(self.arrays.costs)
        changed = np.flatnonzero((lower != self._held[0]) | (upper != self._held[1]))
        columns, rows = changed[changed < count], changed[changed >= count]
        problem.set_bounds(columns, lower[columns], upper[columns])
        problem.set_sides(rows - count, lower[rows], upper[rows])
        self._held = lower, upper
        if not problem.settle():
            problem.highs.clearSolver()  # an infinite cost is too weighty for a warm start's word
            if not problem.settle():
                return np.inf
        return float(problem.highs.getObjectiveValue())

    def activities(self) -> Floats:
        """The last solve's value of each column, and then of each row."""
        values = np.array(self.problem.highs.getSolution().col_value)
        return np.concatenate([values, self.arrays.matrix @ values])

    def reduced_costs(self) -> Floats:
        return np.array(self.problem.highs.getSolution().col_dual)

    def deficit_mwh(self) -> float:
        values = np.array(self.problem.highs.getSolution().col_value)
        return float(values[self.stages.deficit].sum() * self.stages.hours)
