"""What a power system adds to the relaxation of a cascade: sleeping units, and blocks."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
import xarray as xr
from linopy import Model

from tailrace.aliases import Mask
from tailrace.models.case.grid import Thermal
from tailrace.models.components.hydro import Hydro
from tailrace.models.components.power_system import PowerSystem
from tailrace.models.scheduling.relaxation import Relaxation, row_labels
from tailrace.models.solve.lagrangian import CouplingRows
from tailrace.models.solve.solution import Bounds, Solution
from tailrace.transforms.curves.physics import HM3_PER_M3S_HOUR

# A unit sleeps at first if it costs this many times what water is worth.
DEAR = 1.25
# A reservoir that holds this many hours of full flow takes whatever rounding upstream sends it.
AMPLE_HOURS = 24.0
SHARED = (
    *("power_balance", "reserve_up", "reserve_down", "units_synchronised"),
    *("future_cuts", "soft_slack", "target_slack"),
)


@dataclass(eq=False)
class SystemRelaxation(Relaxation):
    """Also keeps dear thermal units off, until a price shows that one of them would pay."""

    system: PowerSystem = field(kw_only=True)
    asleep: Mask = field(kw_only=True)

    @classmethod
    def of(cls, hydro: Hydro, system: PowerSystem, water_price: float) -> Self:
        grid = system.grid
        # A unit may sleep only if energy at its bus is all that anything could want of it.
        wanted = {unit for area in grid.areas for unit in area.thermal}
        for limit in grid.limits:
            if limit.lower_mw.max() > 0 or not limit.sums_thermal:
                wanted.update(term.member for term in limit.terms if term.kind == "thermal")
        asleep = [
            not (unit.initially_on or unit.must_run.any() or unit.unit in wanted)
            and 0 < DEAR * water_price < _cheapest(unit).min()
            for unit in grid.thermal
        ]
        counted = frozenset(plant for area in grid.areas for plant in area.plants)
        return cls(hydro, counted, system=system, asleep=np.array(asleep, bool))

    def eased(self, start: Solution | None) -> list[Bounds]:
        slacks = (each.variable for each in self.system.slacks)
        return [Bounds(slack.labels, start[slack]) for slack in slacks] if start else []

    def bounds(self) -> list[Bounds]:
        thermal = self.system.thermal
        return [Bounds(thermal.commitment.on.labels[self.asleep], upper=0)] if thermal else []

    def needs_lower_envelope(self, model: Model, relaxed: Solution) -> xr.DataArray:
        """Where upward reserve has a price, since less power is more reserve."""
        needs_lower_envelope = super().needs_lower_envelope(model, relaxed)
        if "reserve_up" in model.constraints:
            scarce = relaxed.dual(model.constraints["reserve_up"]) > 1e-6
            for area in self.system.grid.areas:
                needs_lower_envelope |= needs_lower_envelope.plant.isin(
                    list(area.plants)
                ) & scarce.sel(area=area.area, drop=True)
        return needs_lower_envelope

    def ties(self, model: Model) -> CouplingRows:
        """A river comes apart above each ample reservoir, and where only a level ties it."""
        cascade, water = self.hydro.cascade, self.hydro.water
        plants = cascade.plants
        order = np.argsort([-len(cascade.downstream_path(plant)) for plant in plants], stable=True)
        fed = {below.plant for below in map(cascade.receiver, plants) if below}
        fed |= {end for way in cascade.channels for end in (way.from_plant, way.to_plant) if end}
        pond_hm3 = np.array([plant.volume_max_hm3 - plant.volume_min_hm3 for plant in plants])
        hours = pond_hm3 / HM3_PER_M3S_HOUR / np.maximum(cascade.full_flow_m3s, 1)
        cuts = {
            "water_balance": cascade.index.isin(fed) & (hours >= AMPLE_HOURS),
            "downstream_level": np.array([bool(cascade.drowned_by(plant)) for plant in plants]),
        }
        rows = (
            np.where(cut[:, None], model.constraints[name].labels.transpose("plant", "period"), -1)
            for name, cut in cuts.items()
        )
        own = [water.stored_hm3, *self.hydro.production.axes.values()]
        own += [] if water.unmet_m3s is None else [water.unmet_m3s]
        return CouplingRows(
            shared=row_labels(model, SHARED),
            step=float(np.mean([unit.power_max_mw for plant in plants for unit in plant.units])),
            columns=np.hstack([variable.labels.to_numpy() for variable in own])[order],
            rows=np.hstack(list(rows))[order],
        )

    def stands(self, model: Model, relaxed: Solution) -> bool:
        grid, woken = self.system.grid, self.asleep
        if relaxed.found and woken.any():
            duals = relaxed.dual(model.constraints["power_balance"]).transpose("bus", "period")
            prices = dict(zip(grid.buses, duals.to_numpy() / grid.horizon.hours, strict=True))
            woken = woken & [(prices[u.bus] > _cheapest(u) + 1e-6).any() for u in grid.thermal]
        self.asleep = self.asleep & ~woken
        return not woken.any()


def _cheapest(unit: Thermal) -> np.ndarray:
    """The least that a MWh costs at any output, by period; infinite in an outage."""
    corners = [unit.min_mw, unit.max_mw, *(power + 0 * unit.max_mw for power, _ in unit.curve)]
    powers = np.clip(corners, np.maximum(unit.min_mw, 1e-6), np.maximum(unit.max_mw, 1e-6))
    return np.where(unit.available, (unit.hourly_cost(powers) / powers).min(axis=0), np.inf)
