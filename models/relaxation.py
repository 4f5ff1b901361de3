"""A smaller LP that still bounds a model, and what its solution says about the integers.

Simplex slows with every row, and most rows about units say nothing until integers are asked for.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from linopy import Model

from tailrace.models.components.flow_limits import BY_HEAD
from tailrace.models.components.hydro import Hydro, is_carefree, is_costless
from tailrace.models.components.power_system import PowerSystem
from tailrace.models.grid import Thermal
from tailrace.models.horizon import Flags
from tailrace.models.solver import Bounds, Solution

# A unit sleeps at first if it costs this many times what water is worth.
DEAR = 1.25
COUPLING = (
    *("power_balance", "reserve_up", "reserve_down", "units_synchronised"),
    *("future_cuts", "soft_slack", "target_slack"),
)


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
        if "unit_least_flow" not in model.constraints:
            return _labels(model, BY_HEAD)
        least = model.constraints["unit_least_flow"].labels.to_numpy()[self._loose]
        return np.concatenate([_labels(model, BY_HEAD), least.ravel()])

    def eased(self, start: Solution) -> list[Bounds]:
        """Bounds that grant the slack which `start` has paid for, so that no gap is made of it."""
        return []

    def bounds(self) -> list[Bounds]:
        """Columns that are held, on a guess that `stands` then checks."""
        return []

    def stands(self, model: Model, relaxed: Solution) -> bool:
        """Whether no held column could improve this solution. Any that could is freed."""
        return True

    def coupling(self, model: Model, relaxed: Solution) -> tuple[np.ndarray, list[Bounds]]:
        """The labels of the rows that tie the model's parts together, and bounds to use instead."""
        return np.empty(0), []

    def unconfined(self) -> np.ndarray:
        """The labels of integers whose blocks are small enough to search far from the LP."""
        return np.empty(0)

    def counts(self, relaxed: Solution) -> Solution:
        """The solution with a count of units that suits each flow: whole where one does."""
        units, limits, free = self.hydro.units, self.hydro.production.flow_limits, self._costless
        if not free.any():
            return relaxed
        flow, on = relaxed[units.flow_m3s].to_numpy(), relaxed.values[units.running]
        most, least = (np.maximum(limit, 1e-9) for limit in (limits.most_m3s, limits.least_m3s))
        loose = self._loose.reshape(-1, *[1] * (flow.ndim - 1))
        fewest = np.ceil(np.where(loose, flow / most, on) - 1e-6)
        at_most = np.minimum(np.floor(flow / least + 1e-6), units.available)
        # The middle of the range leaves room to move both ways.
        whole = np.rint(2 * flow / (most + least)).clip(fewest, np.maximum(at_most, fewest))
        values = relaxed.values.copy()
        values[units.running[free]] = np.where(fewest <= at_most, whole, fewest - 0.5)[free]
        return replace(relaxed, values=values)

    @cached_property
    def _costless(self) -> Flags:
        units = self.hydro.units
        by_scenario = units.running.shape == units.flow_m3s.shape
        costless = [is_costless(b.group) and not is_carefree(b.group) for b in units.bands]
        return np.array([by_scenario and each for each in costless])

    @cached_property
    def _loose(self) -> Flags:
        counted = [band.plant.plant in self.counted for band in self.hydro.units.bands]
        return np.array(self._costless & ~np.array(counted))


@dataclass(eq=False)
class SystemRelaxation(Relaxation):
    """Also keeps dear thermal units off, until a price shows that one of them would pay."""

    system: PowerSystem = field(kw_only=True)
    asleep: Flags = field(kw_only=True)

    @classmethod
    def of(cls, hydro: Hydro, system: PowerSystem, water_price: float) -> Self:
        grid = system.grid
        # A unit may sleep only if energy at its bus is all that anything could want of it.
        wanted = {unit for area in grid.areas for unit in area.thermal}
        for limit in grid.limits:
            plain = limit.lower_mw.max() <= 0 and all(
                t.kind == "thermal" and t.factor > 0 for t in limit.terms
            )
            wanted.update(
                term.member for term in limit.terms if not plain and term.kind == "thermal"
            )
        asleep = [
            not (unit.initially_on or unit.must_run.any() or unit.unit in wanted)
            and 0 < DEAR * water_price < _cheapest(unit).min()
            for unit in grid.thermal
        ]
        counted = frozenset(plant for area in grid.areas for plant in area.plants)
        return cls(hydro, counted, system=system, asleep=np.array(asleep, bool))

    def eased(self, start: Solution) -> list[Bounds]:
        return [Bounds(each.variable.labels, start[each.variable]) for each in self.system.slacks]

    def bounds(self) -> list[Bounds]:
        thermal = self.system.thermal
        return [Bounds(thermal.commitment.on.labels[self.asleep], upper=0)] if thermal else []

    def coupling(self, model: Model, relaxed: Solution) -> tuple[np.ndarray, list[Bounds]]:
        slacks = (self.hydro.limits.slack, self.hydro.water.unmet_m3s)
        held = [Bounds(s.labels, upper=relaxed[s]) for s in slacks if s is not None]
        return _labels(model, COUPLING), held

    def unconfined(self) -> np.ndarray:
        thermal = self.system.thermal
        return thermal.commitment.on.labels.to_numpy()[~self.asleep] if thermal else np.empty(0)

    def stands(self, model: Model, relaxed: Solution) -> bool:
        grid, woken = self.system.grid, self.asleep
        if relaxed.found and woken.any():
            duals = relaxed.dual(model.constraints["power_balance"]).transpose("bus", "period")
            prices = dict(zip(grid.buses, duals.to_numpy() / grid.horizon.hours, strict=True))
            woken = woken & [(prices[u.bus] > _cheapest(u) + 1e-6).any() for u in grid.thermal]
        self.asleep = self.asleep & ~woken
        return not woken.any()


def _labels(model: Model, names: tuple[str, ...]) -> np.ndarray:
    present = (model.constraints[name].labels for name in names if name in model.constraints)
    return np.concatenate([[], *(labels.to_numpy().ravel() for labels in present)])


def _cheapest(unit: Thermal) -> np.ndarray:
    """The least that a MWh costs at any output, by period; infinite in an outage."""
    corners = [unit.least_mw, unit.most_mw, *(power + 0 * unit.most_mw for power, _ in unit.curve)]
    powers = np.clip(corners, np.maximum(unit.least_mw, 1e-6), np.maximum(unit.most_mw, 1e-6))
    return np.where(unit.available, (unit.hourly_cost(powers) / powers).min(axis=0), np.inf)
