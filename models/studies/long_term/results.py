"""A policy simulated on the test inflows, replayed, and costed from the replay."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from tailrace.models.audit.cascade import Audit
from tailrace.models.studies.long_term.audit import replay
from tailrace.models.studies.long_term.cost_to_go import Simulation
from tailrace.models.studies.long_term.model import Basin
from tailrace.models.studies.long_term.setup import Setup


@dataclass(frozen=True, eq=False)
class Trial:
    """`row` is its row of `policies`, and `supply` its rows of `monthly_supply`."""

    row: dict[str, Any]
    audit: Audit
    supply: pl.DataFrame


def judged(setup: Setup, simulation: Simulation, thermal_capacity_mw: float) -> Trial:
    audit = replay(setup, trajectory_rows(simulation, setup.scenarios))
    supply = _supply(setup.basin, audit.hydro, thermal_capacity_mw)
    years = supply.group_by("scenario", maintain_order=True).agg(
        pl.sum("cost"),
        hydro_mw=pl.col("hydro_mw").dot("hours") / pl.sum("hours"),
        deficit_mwh=pl.col("deficit_mw").dot("hours"),
    )
    costs = years["cost"].to_numpy() + simulation.water_cost + simulation.penalty
    row = {
        "cost": costs.mean(),
        "thermal_cost": years["cost"].mean(),
        "water_cost": simulation.water_cost.mean(),
        "penalty": simulation.penalty.mean(),
        "worst_cost": costs.max(),
        "hydro_mw": years["hydro_mw"].mean(),
        "deficit_mwh": years["deficit_mwh"].mean(),
        "violations": audit.violations,
        "power_error_pct": audit.power_error_pct,
    }
    return Trial(row, audit, supply)


def trajectory_rows(simulation: Simulation, scenarios: list[str]) -> pl.DataFrame:
    basin, stages = simulation.basin, simulation.stages
    volumes = dict(zip(basin.reservoirs, simulation.volumes_hm3[1:].swapaxes(0, 1), strict=True))
    index = basin.months.frame.drop("period").join(
        pl.DataFrame({"scenario": scenarios}), how="cross", maintain_order="left_right"
    )
    return pl.concat(
        index.with_columns(
            plant=pl.lit(plant.plant),
            turbined_m3s=np.ravel([stage.points[place].turbined_m3s for stage in stages]),
            spilled_m3s=np.ravel([stage.points[place].spilled_m3s for stage in stages]),
            volume_hm3=volumes[place].ravel() if place in volumes else float(plant.volume_max_hm3),
            power_mw=np.ravel([stage.power_mw[place] for stage in stages]),
        )
        for place, plant in enumerate(basin.plants)
    )


def _supply(basin: Basin, hydro: pl.DataFrame, thermal_capacity_mw: float) -> pl.DataFrame:
    rows = hydro.group_by("scenario", "start", "hours", maintain_order=True).agg(
        hydro_mw=pl.sum("exact_power_mw")
    )
    demand = np.resize(basin.demand_mw, rows.height)
    rest = np.maximum(demand - rows["hydro_mw"].to_numpy(), 0)
    deficit = np.maximum(rest - thermal_capacity_mw, 0)
    return rows.with_columns(
        demand_mw=demand,
        thermal_mw=rest - deficit,
        deficit_mw=deficit,
        # Rounding must not switch on a step of the merit order.
        marginal_cost=basin.thermal.marginal(rest - 1e-3) * (rest > 1e-3),
        cost=pl.col("hours") * basin.thermal.cost(rest),
    )
