"""What a power system adds to the relaxation of a cascade: column pricing, and coupling rows."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
import xarray as xr

from tailrace.aliases import Floats, Indices, Mask
from tailrace.models.case.grid import ThermalUnit
from tailrace.models.components.power_system import PowerSystemModel
from tailrace.models.scheduling.relaxation import Relaxation
from tailrace.models.solve.lagrangian import CouplingRows
from tailrace.models.solve.matrix_form import MatrixForm
from tailrace.models.solve.price_takers import PriceTakers
from tailrace.models.solve.solution import Bounds, Solution
from tailrace.models.solve.solver import Solver
from tailrace.models.studies.commitment.model import CommitmentModel
from tailrace.transforms.curves.physics import HM3_PER_M3S_HOUR

# A thermal unit is priced out at first if it costs this many times the value of water. A lower
# ratio gives a smaller LP, but more often needs a second solve with the unit back in.
PRICE_OUT_RATIO = 1.25
# A river is split above a reservoir that holds this many hours of full flow. A smaller reservoir
# may not absorb what rounding changes upstream, and a larger threshold gives larger blocks.
SPLIT_STORAGE_HOURS = 24.0


@dataclass(eq=False)
class SystemRelaxation(Relaxation):
    """A relaxation that also keeps expensive thermal units off until prices show that they pay."""

    system: PowerSystemModel = field(kw_only=True)
    priced_out: Mask = field(kw_only=True)
    water_price: float = field(kw_only=True)

    @classmethod
    def of(cls, built: CommitmentModel, water_price: float) -> Self:
        assert built.hydro
        grid = built.system.grid
        # The energy price cannot show the value of a unit that gives reserve or meets a limit,
        # or that a user's constraint may involve.
        needed = {unit for area in grid.areas for unit in area.thermal}
        needed.update(unit for a in grid.areas if a.net_load for unit in a.net_load.thermal)
        for limit in grid.limits:
            if limit.lower_mw.max() > 0 or not limit.sums_thermal:
                needed.update(term.member for term in limit.terms if term.kind == "thermal")
        expensive = [
            not (unit.initially_on or unit.must_run.any() or unit.unit in needed)
            and not built.is_extended
            and 0 < PRICE_OUT_RATIO * water_price < _min_average_cost(unit).min()
            for unit in grid.thermal
        ]
        counted = frozenset(plant for area in grid.areas for plant in area.plants)
        return cls(
            built.model,
            built.hydro,
            counted,
            system=built.system,
            priced_out=np.array(expensive, bool),
            water_price=water_price,
        )

    def paid_slack(self, schedule: Solution | None) -> list[Bounds]:
        if schedule is None or not schedule.found:
            return []
        slacks = list(self.system.slack_variables)
        # In a small model, the penalty on the rivers' slack drives the search for less of it.
        if self.hydro.water.is_large:
            slacks += self.hydro.excess.values()
        return [Bounds(each.labels, schedule[each]) for each in slacks]

    def priced_out_columns(self) -> list[Bounds]:
        thermal = self.system.thermal
        return [Bounds(thermal.commitment.on.labels[self.priced_out], upper=0)] if thermal else []

    def price_in(self, relaxed: Solution) -> bool:
        grid, freed = self.system.grid, self.priced_out
        if relaxed.found and freed.any():
            prices = zip(grid.thermal, self.system.thermal_prices(relaxed), strict=True)
            pays = [(price > _min_average_cost(unit) + 1e-6).any() for unit, price in prices]
            freed = freed & pays
        self.priced_out = self.priced_out & ~freed
        return bool(freed.any())

    def price_takers(self, form: MatrixForm, solver: Solver) -> PriceTakers | None:
        """Return the thermal units, each committed as if every MWh were worth the water's price."""
        if (thermal := self.system.thermal) is None:
            return None
        duals, constraints = np.zeros(form.row_labels.max() + 2), self.model.constraints
        for name in {"power_balance", "island_balance"} & set(constraints):
            rows = constraints[name].labels.transpose(..., "period")
            duals[rows] = self.water_price * self.system.grid.horizon.durations
        variables = self.model.variables.items()
        own = [v.labels.to_numpy().ravel() for name, v in variables if name.startswith("thermal_")]
        on = thermal.commitment.on.labels.to_numpy()
        return PriceTakers.at(form, np.concatenate(own), on, duals[form.row_labels], solver)

    def needs_lower_envelope(self, relaxed: Solution) -> xr.DataArray:
        """Return where claiming less power saves a plant's cost, or gives scarce upward reserve."""
        needed, grid = super().needs_lower_envelope(relaxed), self.system.grid
        prices = xr.DataArray(self.system.prices(relaxed), [grid.buses, grid.horizon.index])
        for plant in (plant for plant in self.hydro.cascade.plants if plant.cost_per_mwh):
            for bus in {grid.bus(unit.rules.bus or plant.bus) for unit in plant.units}:
                below_cost = prices.sel(bus=bus, drop=True) < plant.cost_per_mwh - 1e-6
                needed |= (needed.plant == plant.plant) & below_cost
        if "reserve_up" in self.model.constraints:
            scarce = relaxed.dual(self.model.constraints["reserve_up"]) > 1e-6
            for area in self.system.grid.areas:
                in_area = needed.plant.isin(list(area.plants))
                needed |= in_area & scarce.sel(area=area.area, drop=True)
        return needed

    def coupling_rows(self) -> CouplingRows:
        """Return the system's rows, and those that link plants at large or drowning reservoirs."""
        cascade, water = self.hydro.cascade, self.hydro.water
        plants, constraints = cascade.plants, self.model.constraints
        order = np.argsort([-len(cascade.downstream_path(plant)) for plant in plants], stable=True)
        linked = {below.plant for below in map(cascade.downstream_plant, plants) if below}
        linked |= {end for way in cascade.channels for end in (way.from_plant, way.to_plant) if end}
        useful_hm3 = np.array([plant.volume_max_hm3 - plant.volume_min_hm3 for plant in plants])
        hours = useful_hm3 / HM3_PER_M3S_HOUR / np.maximum(cascade.full_flow_m3s, 1)
        # A reservoir that may be unable to spill cannot absorb what rounding changes upstream.
        for gate, _ in self.hydro.spillways.thresholds:
            hours[gate.places[self.hydro.spillways.is_near_top(gate)]] = 0
        splits = {
            "water_balance": cascade.index.isin(linked) & (hours >= SPLIT_STORAGE_HOURS),
            "downstream_level": np.array([bool(cascade.drowned_by(plant)) for plant in plants]),
        }
        rows = [
            np.where(split[:, None], constraints[name].labels.transpose("plant", "period"), -1)
            for name, split in splits.items()
        ]
        variables = [water.stored_hm3, *self.hydro.production.axes.values()]
        variables += [] if water.unmet_m3s is None else [water.unmet_m3s]
        columns = np.hstack([variable.labels.to_numpy() for variable in variables])
        return CouplingRows(self.shared_rows(), columns[order], np.hstack(rows)[order])

    def shared_rows(self) -> Indices:
        """Add the limits on power that stand in for a grid, and so would join most blocks."""
        grid, constraints = self.system.grid, self.model.constraints
        links = [len(limit.terms) > 1 and not limit.sums_thermal for limit in grid.limits]
        names = [n for n in ("power_lower_limit", "power_upper_limit") if n in constraints]
        rows = (
            constraints[name].labels.isel(power_limit=links) for name in names if grid.contracts
        )
        return np.concatenate([super().shared_rows(), *map(np.ravel, rows)])


def _min_average_cost(unit: ThermalUnit) -> Floats:
    """Return the lowest cost of a MWh at any output, by period. It is infinite in an outage."""
    corners = [unit.min_mw, unit.max_mw, *(power + 0 * unit.max_mw for power, _ in unit.curve)]
    powers = np.clip(corners, np.maximum(unit.min_mw, 1e-6), np.maximum(unit.max_mw, 1e-6))
    return np.where(unit.available, (unit.hourly_cost(powers) / powers).min(axis=0), np.inf)
