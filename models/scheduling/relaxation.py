"""A smaller LP that still bounds a model of a cascade.

The simplex method slows with every row, and most rows about units matter only to the integers.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr
from linopy import Model

from tailrace.aliases import Floats, Indices, Mask
from tailrace.models.components.flow_limits import MAX_FLOW_BY_HEAD_NAMES
from tailrace.models.components.hydro import HydroModel, can_idle_at_zero_flow, has_free_switching
from tailrace.models.components.sum_limits import LINKED_SUM_ROWS
from tailrace.models.solve.algebra import constraint_labels
from tailrace.models.solve.bound_tightening import implied_integer_bounds
from tailrace.models.solve.lagrangian import CouplingRows
from tailrace.models.solve.matrix_form import MatrixForm
from tailrace.models.solve.price_takers import PriceTakers
from tailrace.models.solve.solution import Bounds, Solution
from tailrace.models.solve.solver import Solver

# The constraints that link plants which share no water.
SHARED_ROWS = (
    *("power_balance", "reserve_up", "reserve_down", "units_synchronised"),
    *("island_balance", "grid_limits"),
    *("future_cuts", "water_used", "plant_released", "channel_released"),
    *("soft_slack", "target_slack", "contracted_energy"),
    *(*LINKED_SUM_ROWS, "gauge_flow"),
)


@dataclass(eq=False)
class Relaxation:
    """Drops the flow limits that depend on head, and the minimum flows of units that switch freely.

    The number of such units that run is then derived from their flow. The units of
    `counted_plants` keep their minimum flows, because another constraint counts those units. The
    methods that do nothing here are for a model of a whole power system.
    """

    model: Model
    hydro: HydroModel
    counted_plants: frozenset[str] = frozenset()

    @property
    def unit_mw(self) -> float:
        """The mean rating of the hydro units."""
        plants = self.hydro.cascade.plants
        return float(np.mean([unit.power_max_mw for plant in plants for unit in plant.units]))

    @property
    def commits_hydro_units(self) -> bool:
        return any(plant.commits_units for plant in self.hydro.cascade.plants)

    @property
    def free_counts(self) -> Indices:
        """The labels of the counts of running units that this relaxation leaves undetermined."""
        return np.asarray(self.hydro.units.running[self._drops_min_flow].ravel())

    def dropped_rows(self) -> Indices:
        dropped = constraint_labels(self.model, MAX_FLOW_BY_HEAD_NAMES)
        if "unit_min_flow" not in self.model.constraints:
            return dropped
        min_flow = self.model.constraints["unit_min_flow"].labels.to_numpy()
        return np.concatenate([dropped, min_flow[self._drops_min_flow].ravel()])

    def lp(
        self, form: MatrixForm, tentative: Sequence[Bounds], start: Solution | None = None
    ) -> tuple[MatrixForm, list[Bounds]]:
        """Return the LP that bounds a model, and the tentative bounds with all they imply."""
        implied = implied_integer_bounds(form.within(tentative))
        lp = form.relaxed().without(self.dropped_rows()).within(self.paid_slack(start))
        return lp, [*tentative, *implied]

    def paid_slack(self, schedule: Solution | None) -> list[Bounds]:
        """Return bounds that take at least a schedule's slack, so that its penalty is no gap."""
        return []

    def priced_out_columns(self) -> list[Bounds]:
        """Return bounds that fix at zero the columns that are unlikely to be used."""
        return []

    def price_in(self, relaxed: Solution) -> bool:
        """Free each priced-out column that could improve the LP. Return whether there was any."""
        return False

    def needs_lower_envelope(self, relaxed: Solution) -> xr.DataArray:
        """Return the plants and periods in which claiming less power than the water gives pays."""
        return xr.zeros_like(self.hydro.production.at_equality)

    def price_takers(self, form: MatrixForm, solver: Solver) -> PriceTakers | None:
        """Return the units whose commitments can be guessed from a price, if there are any."""
        return None

    def shared_rows(self) -> Indices:
        """Return the labels of the rows that link plants which share no water."""
        return constraint_labels(self.model, SHARED_ROWS)

    def coupling_rows(self) -> CouplingRows | None:
        """Return the rows that link the model's blocks, or None if it does not split."""
        return None

    def slack_caps(self, relaxed: Solution) -> list[Bounds]:
        """Return bounds that keep each slack on the rivers' limits at or below its LP value."""
        return [Bounds(slack.labels, upper=relaxed[slack]) for slack in self.hydro.slacks]

    def slack_costs(self, form: MatrixForm) -> Floats:
        """Return, by column, what each slack on the rivers' limits costs beyond the minimum."""
        costs = np.zeros(len(form.costs))
        for name, excess in self.hydro.excess.items():
            penalty = abs(form.costs[form.column_of[excess.labels.item()]])
            costs += penalty * form.minimising(self.hydro.shortfall_hm3(name)).costs
        return costs

    def with_unit_counts(self, relaxed: Solution) -> Solution:
        """Return the LP solution with a number of running units that suits each flow.

        Where no whole number suits the flow, the count lies halfway between the two nearest.
        """
        units, limits = self.hydro.units, self.hydro.production.flow_limits
        relaxed = self.hydro.spillways.with_gates_set(relaxed)
        if not (free := self._switches_freely).any():
            return relaxed
        flow, on = relaxed[units.flow_m3s].to_numpy(), relaxed.values[units.running]
        max_flow, min_flow = (np.maximum(m3s, 1e-9) for m3s in (limits.max_m3s, limits.min_m3s))
        dropped = self._drops_min_flow.reshape(-1, *[1] * (flow.ndim - 1))
        low = np.ceil(np.where(dropped, flow / max_flow, on) - 1e-6)
        high = np.minimum(np.floor(flow / min_flow + 1e-6), units.available)
        # Units in the middle of their range can move both ways.
        count = np.rint(2 * flow / (max_flow + min_flow)).clip(low, np.maximum(high, low))
        values = relaxed.values.copy()
        values[units.running[free]] = np.where(low <= high, count, low - 0.5)[free]
        return replace(relaxed, values=values)

    @cached_property
    def _switches_freely(self) -> Mask:
        """By band: whether its units have a minimum, but no rule that links periods."""
        units = self.hydro.units
        by_scenario = units.running.shape == units.flow_m3s.shape
        groups = (band.group for band in units.bands)
        free = [has_free_switching(group) and not can_idle_at_zero_flow(group) for group in groups]
        return np.logical_and(free, by_scenario)

    @cached_property
    def _drops_min_flow(self) -> Mask:
        counted = [band.plant.plant in self.counted_plants for band in self.hydro.units.bands]
        return np.array(self._switches_freely & ~np.array(counted))


def kept_bounds(tentative: list[Bounds], relaxed: Solution) -> list[Bounds]:
    """Return the tentative bounds if a solution has kept them all, and else none."""
    return tentative if relaxed.found and all(map(relaxed.satisfies, tentative)) else []
