"""A smaller LP that still bounds a model, and what its solution says about the integers.

Simplex slows with every row, and most rows about units say nothing until integers are asked for.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr
from linopy import Model

from tailrace.aliases import Mask
from tailrace.models.components.flow_limits import BY_HEAD
from tailrace.models.components.hydro import Hydro, can_idle_at_zero_flow, has_free_switching
from tailrace.models.solve.lagrangian import CouplingRows
from tailrace.models.solve.solution import Bounds, Solution


@dataclass(eq=False)
class Relaxation:
    """Drops the rows that tie flow to head, and the least flows of units that start for nothing.

    The number of such units is then read from their flow. Those of `counted` plants keep their
    rows, because something else depends on how many are on.
    """

    hydro: Hydro
    counted: frozenset[str] = frozenset()

    def rows(self, model: Model) -> np.ndarray:
        """The labels of the rows to drop."""
        if "unit_min_flow" not in model.constraints:
            return row_labels(model, BY_HEAD)
        least = model.constraints["unit_min_flow"].labels.to_numpy()[self._loose]
        return np.concatenate([row_labels(model, BY_HEAD), least.ravel()])

    @property
    def uncounted(self) -> np.ndarray:
        """The labels of the counts of units whose least flows are dropped."""
        return np.asarray(self.hydro.units.running[self._loose].ravel())

    def eased(self, start: Solution | None) -> list[Bounds]:
        """Bounds that grant the slack which `start` has paid for, so that no gap is made of it."""
        return []

    def bounds(self) -> list[Bounds]:
        """Columns that are held, on a guess that `stands` then checks."""
        return []

    def stands(self, model: Model, relaxed: Solution) -> bool:
        """Whether no held column could improve this solution. Any that could is freed."""
        return True

    def needs_lower_envelope(self, model: Model, relaxed: Solution) -> xr.DataArray:
        """By plant and period: where claiming less power than the water gives may come to pay."""
        return xr.zeros_like(self.hydro.production.at_equality)

    def ties(self, model: Model) -> CouplingRows | None:
        """What ties the model's blocks together, if it has any."""
        return None

    def held(self, relaxed: Solution) -> list[Bounds]:
        """Bounds that keep the slack on the rivers' limits from growing."""
        return [Bounds(slack.labels, upper=relaxed[slack]) for slack in self.hydro.slacks]

    def counts(self, relaxed: Solution) -> Solution:
        """The solution with a count of units that suits each flow: whole where one does."""
        units, limits, free = self.hydro.units, self.hydro.production.flow_limits, self._costless
        if not free.any():
            return relaxed
        flow, on = relaxed[units.flow_m3s].to_numpy(), relaxed.values[units.running]
        most, least = (np.maximum(limit, 1e-9) for limit in (limits.max_m3s, limits.min_m3s))
        loose = self._loose.reshape(-1, *[1] * (flow.ndim - 1))
        fewest = np.ceil(np.where(loose, flow / most, on) - 1e-6)
        at_most = np.minimum(np.floor(flow / least + 1e-6), units.available)
        # The middle of the range leaves room to move both ways.
        whole = np.rint(2 * flow / (most + least)).clip(fewest, np.maximum(at_most, fewest))
        values = relaxed.values.copy()
        values[units.running[free]] = np.where(fewest <= at_most, whole, fewest - 0.5)[free]
        return replace(relaxed, values=values)

    @cached_property
    def _costless(self) -> Mask:
        units = self.hydro.units
        by_scenario = units.running.shape == units.flow_m3s.shape
        costless = [
            has_free_switching(b.group) and not can_idle_at_zero_flow(b.group) for b in units.bands
        ]
        return np.array([by_scenario and each for each in costless])

    @cached_property
    def _loose(self) -> Mask:
        counted = [band.plant.plant in self.counted for band in self.hydro.units.bands]
        return np.array(self._costless & ~np.array(counted))


def row_labels(model: Model, names: tuple[str, ...]) -> np.ndarray:
    present = (model.constraints[name].labels for name in names if name in model.constraints)
    return np.concatenate([[], *(labels.to_numpy().ravel() for labels in present)])
