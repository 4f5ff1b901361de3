"""From a solution to the rows of `hydro_schedule` and `unit_schedule`."""

from collections.abc import Mapping

import numpy as np
from linopy import Variable
from numpy.typing import ArrayLike

from tailrace.aliases import Floats, Mask
from tailrace.models.case.schedule import Schedule
from tailrace.models.case.unit_groups import Group
from tailrace.models.components.hydro import Hydro
from tailrace.models.solve.solution import Solution

# Below this, a flow is the solver's rounding.
TRACE_M3S = 1e-7


def read_schedule(hydro: Hydro, solution: Solution) -> Schedule:
    cascade, horizon, water = hydro.cascade, hydro.cascade.horizon, hydro.water
    scenarios = [str(name) for name in water.turbined_m3s.indexes.get("scenario", ["base"])]

    def cube(values: ArrayLike) -> Floats:
        """By plant, group or band, then scenario and period."""
        array = np.asarray(values, float)
        array = array if array.ndim == 3 else array[:, None]
        return np.broadcast_to(array, (len(array), len(scenarios), horizon.periods))

    def flows(variable: Variable) -> Floats:
        values = cube(solution[variable])
        return np.where(values > TRACE_M3S, values, 0.0)

    turbined, band_flow = flows(water.turbined_m3s), flows(hydro.units.flow_m3s)
    power = np.where(turbined > 0, cube(solution[hydro.production.power_mw]), 0.0)
    owners = hydro.production.flow_limits.owners
    band_power = band_flow * (power / np.where(turbined > 0, turbined, 1))[owners]
    if each := hydro.production.unit_power:
        band_power[each.places] = cube(solution[each.power_mw]) * (band_flow[each.places] > 0)
    counts = np.rint(cube(solution.values[hydro.units.running]))
    units_on = np.zeros(turbined.shape, int)
    np.add.at(units_on, owners, counts.astype(int))

    idle = {state: cube(solution[each.on]) > 0.5 for state, each in hydro.units.idle.items()}
    named, first = [], 0
    for place, group in enumerate(hydro.units.groups):
        own = slice(first, first := first + len(group.bands))
        idling = {state: flags[place] for state, flags in idle.items()}
        named.append(_name_units(group, counts[own], band_flow[own], band_power[own], idling))
    states, unit_flows, unit_powers = map(np.concatenate, zip(*named, strict=True))
    units = [(g.plant.plant, unit.unit) for g in hydro.units.groups for unit in g.units]

    withdrawn = cube(cascade.by_period(cascade.withdrawals_m3s))
    channels = None
    if water.channel_m3s is not None:
        ways = {"channel": [way.channel for way in cascade.channels]}
        channels = horizon.rows(ways, scenarios, flow_m3s=flows(water.channel_m3s))
    return Schedule(
        hydro=horizon.rows(
            {"plant": list(cascade.position)},
            scenarios,
            units_on=units_on,
            turbined_m3s=turbined,
            spilled_m3s=flows(water.spilled_m3s),
            volume_hm3=cube(solution[water.stored_hm3] + cascade.initial_volume_hm3),
            power_mw=power,
            withdrawn_m3s=withdrawn - (0 if water.unmet_m3s is None else flows(water.unmet_m3s)),
        ),
        units=horizon.rows(
            dict(zip(("plant", "unit"), zip(*units, strict=True), strict=True)),
            scenarios,
            state=states,
            turbined_m3s=unit_flows,
            power_mw=unit_powers,
        ),
        channels=channels,
    )


def _name_units(
    group: Group, counts: Floats, flows: Floats, powers: Floats, idling: Mapping[str, Mask]
) -> tuple[np.ndarray, Floats, Floats]:
    """Each unit's state, flow and power, from the totals of the group's bands."""
    running = np.stack([group.running(each) for each in counts.sum(axis=0)], axis=1)
    rank, ends = running.cumsum(axis=0), counts.cumsum(axis=0)
    shares = [
        running * ((end - count < rank) & (rank <= end)) / np.maximum(count, 1)
        for count, end in zip(counts, ends, strict=True)
    ]
    state = np.where(running, "generating", np.where(group.available, "off", "maintenance"))
    for name, flags in idling.items():
        state = np.where(flags, name, state)
    return (
        state,
        np.einsum("bust,bst->ust", shares, flows),
        np.einsum("bust,bst->ust", shares, powers),
    )
