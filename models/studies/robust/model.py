"""The commitment model in two stages: commitments first, and a dispatch once the wind is known.

    min over commitments of  max over winds of  min over dispatches of  cost

This is Viviescas (2019), eq. 4.7, on the constraints of the commitment study.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from linopy import Model
from scipy import sparse

from tailrace.aliases import Floats, Indices
from tailrace.models.case.keys import Extension
from tailrace.models.scheduling.local_search import linearise_at_relaxation
from tailrace.models.scheduling.search import Search
from tailrace.models.solve.matrix_form import MatrixForm
from tailrace.models.solve.options import DEVEX
from tailrace.models.solve.persistent import PersistentModel
from tailrace.models.solve.solution import Bounds
from tailrace.models.solve.solver import Solver
from tailrace.models.studies.commitment.model import Case, add_committed_capacity, build_model
from tailrace.models.studies.commitment.relaxation import SystemRelaxation
from tailrace.models.studies.robust.uncertainty import WindSet

# The gap of a commitment that only has to show which winds matter. A smaller one takes far longer,
# and a larger one may point to the wrong winds.
ROUGH_GAP = 0.003


@dataclass(frozen=True, eq=False)
class TwoStageModel:
    """The model's matrices, and the columns that the robust methods need.

    A commitment is an array with a value for each integer column of `form`.
    """

    form: MatrixForm
    # The columns of each integer variable, by its name.
    integer_columns: dict[str, Indices]
    # The integer columns, with the starts and stops that they determine.
    first_stage: Indices
    # The columns of power, by wind farm or thermal unit and by period, and those of deficit.
    wind: Indices
    thermal: Indices
    deficit: Indices
    # For each period, the weights of the first stage in the committed thermal capacity.
    capacity: sparse.csr_array
    # The rows that `relaxed` drops, and the counts of hydro units that are then undetermined.
    dropped_rows: Indices
    free_counts: Indices
    hours: float
    # The deterministic model, without the capacity rows that would link its blocks, and its search.
    deterministic: MatrixForm
    search: Search
    # Whether the linear production is exact, as it is where every head is constant.
    is_exact: bool

    @classmethod
    def of(
        cls, case: Case, wind: WindSet, solver: Solver, group: bool, extend: Extension | None
    ) -> Self:
        """Build the model, with production linearised once, at the forecast's relaxed dispatch.

        Raise TimeoutError if the solver stops before it has a point to linearise at.
        """
        built = build_model(case, solver, group, extend)
        if built.min_slack and built.min_slack.status == "stopped" and not built.min_slack.found:
            raise TimeoutError
        model, search = built.model, Search(solver, ROUGH_GAP, built.cost)
        free_counts = dropped_rows = np.empty(0, int)
        if built.min_slack and built.min_slack.found:
            relaxation = SystemRelaxation.of(built, case.water_price)
            search = linearise_at_relaxation(
                relaxation, built.min_slack, built.cost, solver, ROUGH_GAP
            )
            free_counts, dropped_rows = relaxation.free_counts, relaxation.dropped_rows()
        deterministic = MatrixForm.of(model)
        add_committed_capacity(built, wind.farms)
        form = MatrixForm.of(model)
        columns = {name: form.column_of[v.labels.to_numpy()] for name, v in model.variables.items()}
        changes = [c.ravel() for name, c in columns.items() if name.endswith(("_starts", "_stops"))]
        first_stage = np.setdiff1d(np.concatenate([form.integers, *changes]), [-1])
        farms = [each.unit for each in case.grid.renewables]
        return cls(
            replace(
                form, labels=np.arange(len(form.costs)), row_labels=np.arange(len(form.row_lower))
            ),
            {name: columns[name] for name in (*model.integers, *model.binaries)},
            first_stage,
            columns["renewable_mw"][[farms.index(farm) for farm in wind.farms]],
            columns.get("thermal_mw", np.empty((0, case.grid.horizon.periods), int)),
            columns["deficit_mw"].ravel(),
            _capacity_weights(model, form, first_stage),
            np.flatnonzero(np.isin(form.row_labels, dropped_rows)),
            form.column_of[free_counts],
            case.grid.horizon.hours,
            deterministic,
            search,
            built.hydro is None or built.hydro.production.is_linear,
        )

    def relaxed(self) -> Self:
        return replace(self, form=self.form.without(self.dropped_rows))

    def complete(self, commitment: Floats, other: Floats, wind_mw: Floats) -> Floats:
        """Return a commitment of the relaxed model, with values for its undetermined counts.

        They are those of the `other` commitment, or all units on, whichever costs less.
        """
        integers = self.form.integers
        free, all_on = np.isin(integers, self.free_counts), self.form.upper[integers]
        choices = (np.where(free, counts, commitment) for counts in (other, all_on))
        return min(choices, key=lambda choice: Recourse(self, choice).cost(wind_mw))

    def rough_commitment(self, wind_mw: Floats, seconds: float) -> Floats | None:
        """Return a good commitment for one wind, with no proof of its gap."""
        found = self._search(wind_mw, seconds).run(self.deterministic, prove=False)
        return np.rint(found.values[self.deterministic.integer_labels]) if found.found else None

    def lower_bound(self, wind_mw: Floats, seconds: float) -> float:
        """Return the LP bound on the cost of any commitment under one wind."""
        relaxed, _ = self._search(wind_mw, seconds).solve_relaxation(self.deterministic)
        return float(np.fmax(relaxed.bound, -np.inf))

    def by_name(self, commitment: Floats) -> dict[str, Floats]:
        """Return a commitment as the values of each integer variable."""
        values = np.zeros(len(self.form.costs) + 1)
        values[self.form.integers] = commitment
        return {name: values[columns] for name, columns in self.integer_columns.items()}

    def from_names(self, variables: dict[str, Floats]) -> Floats:
        """Return the commitment that has these values of each integer variable."""
        values = np.zeros(len(self.form.costs) + 1)
        for name, columns in self.integer_columns.items():
            values[columns] = variables[name]
        return values[self.form.integers]

    def _search(self, wind_mw: Floats, seconds: float) -> Search:
        wind = Bounds(self.deterministic.labels[self.wind], upper=wind_mw)
        tentative = [*self.search.tentative_bounds, wind]
        return replace(self.search, solver=Solver(seconds), tentative_bounds=tentative)


def _capacity_weights(model: Model, form: MatrixForm, first_stage: Indices) -> sparse.csr_array:
    """Return, by period, the thermal units' maximum output in terms of the first stage."""
    if "thermal_output" not in model.constraints:
        return sparse.csr_array((0, len(form.costs)))
    labels = model.constraints["thermal_output"].labels.transpose("period", "unit").to_numpy()
    totals = np.array([-form.matrix[form.row_labels.searchsorted(own)].sum(0) for own in labels])
    return sparse.csr_array(totals * np.isin(np.arange(len(form.costs)), first_stage))


class Recourse:
    """The dispatch LP of one commitment.

    It stays in HiGHS, so each wind scenario takes only a few pivots. Limits and activities are
    arrays with one entry for each variable, then one for each constraint.
    """

    def __init__(self, model: TwoStageModel, commitment: Floats) -> None:
        form = model.form
        lower, upper = form.lower.copy(), form.upper.copy()
        lower[form.integers] = upper[form.integers] = commitment
        self.model, self.commitment = model, commitment
        self.form = replace(form, lower=lower, upper=upper).relaxed()
        self.lp = PersistentModel(self.form)
        self.lp.configure(DEVEX)
        self._loaded = self.limits(upper[model.wind])

    def limits(self, wind_mw: Floats) -> tuple[Floats, Floats]:
        """Return the lower and upper limits under one wind."""
        form, wind = self.form, self.model.wind
        lower, upper = np.r_[form.lower, form.row_lower], np.r_[form.upper, form.row_upper]
        lower[wind], upper[wind] = np.minimum(lower[wind], wind_mw), wind_mw
        return lower, upper

    def cost(self, wind_mw: Floats) -> float:
        """Return the minimum cost under one wind, which is infinite if there is no dispatch."""
        return self.cost_within(*self.limits(wind_mw))

    def cost_within(self, lower: Floats, upper: Floats) -> float:
        """Return the minimum cost within these limits, or infinity if there is no dispatch."""
        lp, count = self.lp, len(self.form.costs)
        changed = np.flatnonzero((lower != self._loaded[0]) | (upper != self._loaded[1]))
        columns, rows = changed[changed < count], changed[changed >= count]
        lp.set_bounds(columns, lower[columns], upper[columns])
        lp.set_row_bounds(rows - count, lower[rows], upper[rows])
        self._loaded = lower, upper
        if (cost := lp.optimal_value()) is None:
            lp.highs.clearSolver()  # confirm infeasibility without the warm start
            cost = lp.optimal_value()
        return np.inf if cost is None else cost

    def activities(self) -> Floats:
        """Return the value of each column and row in the last solve."""
        values = self.lp.column_values()
        return np.concatenate([values, self.form.matrix @ values])

    def deficit_mwh(self) -> float:
        """Return the unserved energy in the last solve."""
        return float(self.lp.column_values()[self.model.deficit].sum() * self.model.hours)
