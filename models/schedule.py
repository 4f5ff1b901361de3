"""From a solution to the rows of `hydro_schedule` and `unit_schedule`."""

from dataclasses import dataclass

import numpy as np
import polars as pl
import xarray as xr

from tailrace.models.components.hydro import Hydro
from tailrace.models.horizon import Horizon
from tailrace.models.solver import Solution
from tailrace.transforms.curves.tailrace import Floats

# Below this, a flow is the solver's rounding.
TRACE_M3S = 1e-7


@dataclass(frozen=True)
class Schedule:
    """What the model planned. The audit adds what the physics says."""

    hydro: pl.DataFrame
    units: pl.DataFrame


def read_schedule(hydro: Hydro, solution: Solution) -> Schedule:
    cascade, water = hydro.cascade, hydro.water
    scenarios = [str(name) for name in water.turbined_m3s.indexes.get("scenario", ["base"])]

    def cube(values: xr.DataArray, first: str = "plant") -> Floats:
        """By plant or group, scenario and period."""
        full = values if "scenario" in values.dims else values.expand_dims(scenario=len(scenarios))
        return full.transpose(first, "scenario", "period").to_numpy()

    def flows(values: Floats) -> Floats:
        return np.where(values > TRACE_M3S, values, 0.0)

    on = np.rint(cube(solution[hydro.units.commitment.on], "group"))
    unit_flow = flows(cube(solution[hydro.units.flow_m3s], "group")) / np.maximum(on, 1)
    turbined = flows(cube(solution[water.turbined_m3s]))
    power = np.where(turbined > 0, cube(solution[hydro.production.power_mw]), 0.0)
    mw_per_m3s = power / np.where(turbined > 0, turbined, 1)

    units_on = np.zeros(turbined.shape, int)
    names: list[tuple[str, str]] = []
    states, unit_flows, unit_powers = [], [], []
    for group, counts, flow in zip(hydro.units.groups, on, unit_flow, strict=True):
        place = cascade.position[group.plant.plant]
        running = np.stack([group.running(each) for each in counts], axis=1)
        units_on[place] += running.sum(axis=0)
        names += [(group.plant.plant, unit.unit) for unit in group.units]
        states.append(
            np.where(running, "generating", np.where(group.available, "off", "maintenance"))
        )
        unit_flows.append(running * flow)
        unit_powers.append(running * flow * mw_per_m3s[place])

    return Schedule(
        hydro=_rows(
            pl.DataFrame({"plant": list(cascade.position)}),
            scenarios,
            cascade.horizon,
            units_on=units_on,
            turbined_m3s=turbined,
            spilled_m3s=flows(cube(solution[water.spilled_m3s])),
            volume_hm3=cube(solution[water.stored_hm3] + cascade.initial_volume_hm3),
            power_mw=power,
        ),
        units=_rows(
            pl.DataFrame(names, ["plant", "unit"], orient="row"),
            scenarios,
            cascade.horizon,
            state=np.concatenate(states),
            turbined_m3s=np.concatenate(unit_flows),
            power_mw=np.concatenate(unit_powers),
        ),
    )


def _rows(
    owners: pl.DataFrame, scenarios: list[str], horizon: Horizon, **cubes: np.ndarray
) -> pl.DataFrame:
    keys = owners.join(
        pl.DataFrame({"scenario": scenarios}), how="cross", maintain_order="left_right"
    )
    rows = keys.join(horizon.frame, how="cross", maintain_order="left_right")
    return rows.with_columns(pl.Series(name, cube.ravel()) for name, cube in cubes.items())
