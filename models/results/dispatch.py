"""A solution as rows of the power system's result tables."""

import numpy as np
from linopy import Variable

from tailrace.aliases import Floats
from tailrace.models.case.schedule import Dispatch
from tailrace.models.components.power_system import PowerSystemModel
from tailrace.models.results.thermal_trajectories import thermal_rows
from tailrace.models.solve.solution import Solution


def read_dispatch(system: PowerSystemModel, solution: Solution) -> Dispatch:
    """Return a solution's generation, line flows, deficits and contracts."""
    grid, thermal, rows = system.grid, system.thermal, system.grid.horizon.rows

    def values(variable: Variable | None) -> Floats:
        return np.empty(0) if variable is None else solution[variable].to_numpy()

    on = values(thermal.commitment.on if thermal else None) > 0.5
    power = values(thermal.power_mw if thermal else None)
    deficit = solution[system.balance.deficit_mw].transpose("bus", "period").to_numpy()
    contracts = None
    if system.contracts:
        names = [each.contract for each in grid.contracts]
        contracts = rows({"contract": names}, power_mw=values(system.contracts.power_mw))
    flows = np.zeros((len(grid.lines), grid.horizon.periods))
    meshed = np.array([grid.uses_shift_factors and k.has_reactance for k in grid.lines], bool)
    flows[~meshed] = values(system.line_mw).reshape(-1, grid.horizon.periods)
    if system.network and meshed.any():
        periods = system.network.periods.values()
        flows[meshed] = np.transpose([period.flows_mw(solution.values) for period in periods])
    sites = system.network.sites if system.network else None
    return Dispatch(
        thermal_rows(grid, on, power),
        rows({"unit": [r.unit for r in grid.renewables]}, power_mw=values(system.renewable_mw)),
        rows({"line": [line.line for line in grid.lines]}, flow_mw=flows),
        rows({"bus": list(grid.buses)}, deficit_mw=np.where(deficit > 1e-7, deficit, 0.0)),
        contracts,
        sites.curtailment(grid, solution) if sites else None,
    )
