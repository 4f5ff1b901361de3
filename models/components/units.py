"""Hydro units: their states, and their share of each plant's turbined flow.

After Diniz, Silva and Saboia (2022), section 6, with counts of identical units for binaries.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import xarray as xr
from linopy import LinearExpression, Model, Variable

from tailrace.models.case.horizon import Horizon
from tailrace.models.case.indexing import labelled
from tailrace.models.case.unit_groups import Band, Group
from tailrace.models.components.commitment import (
    Commitment,
    add_commitment,
    add_min_down_time,
    add_min_up_time,
    add_start_limit,
)
from tailrace.models.components.water import Water
from tailrace.models.solve.algebra import axes_of, sum_by
from tailrace.transforms.curves.physics import HM3_PER_M3S_HOUR
from tailrace.transforms.curves.rules import Mode
from tailrace.warehouse.schemas.operation import IDLE_STATES


@dataclass(frozen=True, eq=False)
class Units:
    """`commitment` counts the generating units of each group, and `idle` those in other states.

    Flow is by band, and `running` holds the label of the count of units in each band. How much
    such a unit can take depends on head, so `flow_limits` sets that.
    """

    horizon: Horizon
    groups: tuple[Group, ...]
    bands: tuple[Band, ...]
    commitment: Commitment
    idle: dict[str, Commitment]
    flow_m3s: Variable
    running: np.ndarray

    def by_group(self, value: Callable[[Group], float]) -> xr.DataArray:
        values = [float(value(group)) for group in self.groups]
        return xr.DataArray(values, [self.commitment.on.indexes["group"]])

    @property
    def available(self) -> np.ndarray:
        """How many units could run, shaped to broadcast with flow."""
        counts = np.array([len(band.group.units) * band.group.available for band in self.bands])
        return counts if self.flow_m3s.ndim == 2 else counts[:, None]

    def by_mode(self, state: str, attribute: str) -> xr.DataArray:
        return self.by_group(lambda group: getattr(_mode(group, state) or Mode(state), attribute))

    @property
    def cost(self) -> LinearExpression:
        """Of starts, stops and idling."""
        cost = self.commitment.cost(
            self.by_group(lambda group: group.unit.start_cost),
            self.by_group(lambda group: group.unit.stop_cost),
        )
        for state, idle in self.idle.items():
            hourly = self.horizon.hours * self.by_mode(state, "cost_per_h") * idle.on
            cost += (hourly + self.by_mode(state, "start_cost") * idle.starts).sum(
                ["group", "period"]
            )
        return cost


def add_units(model: Model, water: Water, groups: tuple[Group, ...], shared: bool = False) -> Units:
    """turbined = Σ flow of the plant's units. If `shared`, all scenarios have one commitment."""
    cascade, horizon = water.cascade, water.cascade.horizon
    times = axes_of(cascade.inflow_m3s)[1:]
    bands = tuple(band for group in groups for band in group.bands)
    names = labelled("band", (f"{band.group.name}@{n}" for n, band in enumerate(bands)))
    flow = model.add_variables(0, coords=[names, *times], name="unit_flow_m3s")
    owners = [band.plant.plant for band in bands]
    model.add_constraints(
        water.turbined_m3s == sum_by(flow, "band", owners, cascade.index), name="turbined_flow"
    )

    index = labelled("group", (group.name for group in groups))
    available = xr.DataArray([len(g.units) * g.available for g in groups], [index, horizon.index])
    if not shared and len(times) > 1:
        available = available.expand_dims(scenario=times[0], axis=1)
    before = xr.DataArray([group.initially_on for group in groups], [index])
    commitment = add_commitment(model, "units", available, before)
    idle = _add_idle_states(model, groups, commitment)
    running = _running(model, bands, groups, commitment.on)
    if running.ndim < flow.ndim:
        running = running[:, None]
    units = Units(horizon, groups, bands, commitment, idle, flow, running)
    add_start_limit(model, commitment, units.by_group(_most_starts), *idle.values())
    _add_minimum_times(model, units)
    _add_idle_water(model, water, units)
    return units


def _mode(group: Group, state: str) -> Mode | None:
    return next((mode for mode in group.unit.rules.modes if mode.mode == state), None)


def _most_starts(group: Group) -> float:
    return np.inf if group.unit.max_starts is None else group.unit.max_starts * len(group.units)


def _add_idle_states(
    model: Model, groups: tuple[Group, ...], generating: Commitment
) -> dict[str, Commitment]:
    """generating + condenser + no-load ≤ available"""
    index, available, idle = generating.on.indexes["group"], generating.on.upper, {}
    for state in IDLE_STATES:
        able = xr.DataArray([_mode(group, state) is not None for group in groups], [index])
        if able.any():
            before = able.copy(data=[group.unit.rules.initial_mode == state for group in groups])
            name = f"units_{state.replace('-', '_')}"
            idle[state] = add_commitment(model, name, available * able, 1 * before)
    if idle:
        busy = sum((state.on for state in idle.values()), 1 * generating.on)
        model.add_constraints(busy <= available, name="one_state")
    return idle


def _running(
    model: Model, bands: tuple[Band, ...], groups: tuple[Group, ...], on: Variable
) -> np.ndarray:
    """on = Σ units in each band. A group with one band needs no other count."""
    position = {group: place for place, group in enumerate(groups)}
    owners = np.array([position[band.group] for band in bands])
    labels = on.labels.to_numpy()[owners]
    zoned = np.bincount(owners) > 1
    if zoned.any():
        split = owners[zoned[owners]]
        index = labelled("zone", map(str, range(len(split))))
        most = on.upper.isel(group=split).rename(group="zone").assign_coords(zone=index)
        counts = model.add_variables(0, most, axes_of(most), name="units_in_band", integer=True)
        total = sum_by(counts, "zone", on.indexes["group"][split], on.indexes["group"])
        mask = xr.DataArray(zoned, [on.indexes["group"]])
        model.add_constraints(total - on == 0, name="bands", mask=mask)
        labels[zoned[owners]] = counts.labels.to_numpy()
    return np.asarray(labels)


def _add_minimum_times(model: Model, units: Units) -> None:
    horizon = units.horizon

    def periods(hours: xr.DataArray) -> xr.DataArray:
        """One period binds nothing."""
        covering = np.array([horizon.covering(each) for each in hours.to_numpy()])
        return hours.copy(data=covering * (covering > 1))

    def held(hours: xr.DataArray, state: str | None, on: bool) -> xr.DataArray:
        """Units still bound to their initial state. Maintenance releases one that is on."""
        counts = np.zeros((len(units.groups), horizon.periods))
        for row, group, least in zip(counts, units.groups, hours.to_numpy(), strict=True):
            for unit in group.units:
                if (unit.rules.initial_mode == state) if state else (unit.initially_on == on):
                    row += horizon.held(least, unit.rules.initial_hours)
            row *= np.cumprod(group.available) if on else 1
        return xr.DataArray(counts, [hours.indexes["group"], horizon.index])

    up = units.by_group(lambda group: group.unit.rules.min_up_hours)
    add_min_up_time(model, units.commitment, periods(up), held(up, None, on=True))
    down = units.by_group(lambda group: group.unit.rules.min_down_hours)
    allowed = units.by_group(lambda group: len(group.units)) - held(down, None, on=False)
    add_min_down_time(model, units.commitment, periods(down).clip(down > 0), allowed)
    for state, idle in units.idle.items():
        least = units.by_mode(state, "min_hours")
        add_min_up_time(model, idle, periods(least), held(least, state, on=True))


def _add_idle_water(model: Model, water: Water, units: Units) -> None:
    """spilled ≥ the water of starts and of idling, which goes downstream and gives no power."""
    per_start = units.by_group(lambda group: group.unit.rules.start_water_hm3)
    per_start /= HM3_PER_M3S_HOUR * units.horizon.hours
    flows = [(units.commitment.starts, per_start)]
    flows += [(idle.on, units.by_mode(state, "water_m3s")) for state, idle in units.idle.items()]
    if "no-load" in units.idle:
        flows.append((units.idle["no-load"].starts, per_start))
    owners = [group.plant.plant for group in units.groups]
    passed = [
        sum_by(count, "group", owners, water.cascade.index, each)
        for count, each in flows
        if each.any()
    ]
    if passed:
        model.add_constraints(
            water.spilled_m3s - sum(passed[1:], passed[0]) >= 0, name="idle_water"
        )
