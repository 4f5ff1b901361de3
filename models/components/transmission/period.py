"""A grid in one period, as linear functions of the model's variables."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
import polars as pl
from scipy import sparse

from tailrace.aliases import Floats, Indices
from tailrace.models.case.transmission import GridState, Topology, Transmission
from tailrace.models.components.transmission.injections import Injections
from tailrace.models.components.transmission.shift_factors import ShiftFactors


@dataclass(frozen=True, eq=False)
class SumWeights:
    """The weights of the limited sums of one topology, on its branches, buses and variables."""

    branches: sparse.csr_array
    buses: sparse.csr_array
    variables: sparse.csr_array

    @classmethod
    def of(cls, grid: Transmission, topology: Topology, injections: Injections) -> Self:
        """Return the weights. A term on a branch that is out of service is left out."""
        terms, count = grid.sums.terms, len(grid.sums.ids)

        def matrix(rows: pl.DataFrame, columns: Indices, width: int) -> sparse.csr_array:
            sums, factors = (rows[name].to_numpy()[columns >= 0] for name in ("sum", "factor"))
            return sparse.csr_array((factors, (sums, columns[columns >= 0])), (count, width))

        def on(kind: str, index: pd.Index) -> sparse.csr_array:
            rows = terms.filter(kind=kind)
            return matrix(rows, index.get_indexer(rows["member"].to_list()), len(index))

        powers = injections.members.with_row_index("column").filter("is_power")
        own = terms.join(powers, ["kind", "member"])
        variables = matrix(own, own["column"].to_numpy().astype(int), injections.members.height)
        return cls(on("branch", topology.branches), on("bus", grid.buses), variables)


@dataclass(frozen=True, eq=False)
class GridPeriod:
    """The monitored flows of one period: first the sums, and then the branches.

    `labels`, `lower` and `upper` describe the variables that inject power. `at_buses` has the MW
    that each injects at each bus. `min_mw` and `max_mw` are the limits of the monitored flows.
    """

    state: GridState
    factors: ShiftFactors
    sums: SumWeights
    at_buses: sparse.csr_array
    labels: Indices
    lower: Floats
    upper: Floats
    min_mw: Floats
    max_mw: Floats

    @cached_property
    def in_islands(self) -> sparse.csr_array:
        """The MW that each variable injects in each island."""
        island = self.factors.island
        members = sparse.csr_array((np.ones(len(island)), (island, np.arange(len(island)))))
        return sparse.csr_array(members @ self.at_buses)

    @cached_property
    def island_load_mw(self) -> Floats:
        return np.asarray(np.bincount(self.factors.island, self.state.load_mw), float)

    @cached_property
    def balanced_islands(self) -> Indices:
        """The islands that have a load or a variable, and so need a balance."""
        return np.flatnonzero(abs(self.in_islands).sum(axis=1) + abs(self.island_load_mw))

    def flows_mw(self, values: Floats) -> Floats:
        """Return the monitored flows of a solution."""
        own, sums = values[self.labels], self.sums
        injected = self.at_buses @ own - self.state.load_mw
        flows = self.factors.flows_mw(injected)
        totals = sums.branches @ flows + sums.buses @ injected + sums.variables @ own
        return np.concatenate([totals, flows])

    def bus_factors(self, monitored: int) -> Floats:
        """Return a monitored flow's shift factor at each bus.

        Since an island's injections add up to zero, any constant may be added to its factors. The
        largest island's median is made zero, which leaves a radial line with only a few factors.
        """
        on_branches, on_buses, _ = self._weights(monitored)
        factors, main = self.factors.of_sum(on_branches) + on_buses, self.factors.island == 0
        return np.asarray(factors - main * np.median(factors[main]))

    def linear_form(self, monitored: int) -> tuple[Floats, float]:
        """Return a monitored flow's weight on each variable, and its constant."""
        on_branches, _, on_variables = self._weights(monitored)
        factors = self.bus_factors(monitored)
        # BLAS would spend longer on starting its threads than on these two dot products.
        loop_mw, load_mw = on_branches * self.factors.loop_flow_mw, factors * self.state.load_mw
        return factors @ self.at_buses + on_variables, float(loop_mw.sum() - load_mw.sum())

    def max_of(self, weights: Floats) -> float:
        """Return the maximum of weights · variables, in their bounds and the main island's balance.

        The variables are raised in order of their weight per MW until the load is met. The weight
        of the last one is the balance's multiplier, at which the dual is evaluated.
        """
        per_unit = self.in_islands[[0]].toarray()[0]
        inside = np.flatnonzero(per_unit)
        ends = per_unit[inside] * np.array([self.lower[inside], self.upper[inside]])
        ratios, multiplier = weights[inside] / per_unit[inside], 0.0
        if inside.size and np.isfinite(ends).all():
            order = np.argsort(-ratios)
            supplied = ends.min(axis=0).sum() + np.cumsum(np.ptp(ends, axis=0)[order])
            last = min(int(supplied.searchsorted(self.island_load_mw[0])), inside.size - 1)
            multiplier = ratios[order[last]]
        reduced = weights - multiplier * per_unit
        best = np.where(reduced > 0, self.upper, self.lower)[reduced != 0]
        return float(reduced[reduced != 0] @ best + multiplier * self.island_load_mw[0])

    def _weights(self, monitored: int) -> tuple[Floats, Floats | float, Floats | float]:
        sums, (count, branches) = self.sums, self.sums.branches.shape
        if monitored >= count:
            return 1.0 * (np.arange(branches) == monitored - count), 0.0, 0.0
        matrices = sums.branches, sums.buses, sums.variables
        on_branches, on_buses, on_variables = (each[[monitored]].toarray()[0] for each in matrices)
        return on_branches, on_buses, on_variables
