"""The trust region of successive linear programming, whose radius is a share of full flow."""

import numpy as np
import polars as pl
import xarray as xr

from tailrace.models.components.hydro import HydroModel
from tailrace.models.solve.solution import Bounds, Solution

# A plant may move by this multiple of the flow that its error in power amounts to. Near full flow
# a m³/s gives less than its average, so a smaller multiple could leave the error in place.
ERROR_MULTIPLE = 3.0


def trust_region(
    hydro: HydroModel, centre: Solution, radius: float, audited: pl.DataFrame | None = None
) -> list[Bounds]:
    """Return bounds on each plant's flows around a solution. A radius of 1 limits nothing.

    With that solution's `audited` schedule, the units' flows are bounded too, and each flow may
    move as far as its error in power needs. A plant at the limit of a line cannot take that error
    in its power.
    """
    if radius == 1:
        return []
    water, cascade, region = hydro.water, hydro.cascade, []
    full_m3s = cascade.by_plant(np.maximum(cascade.full_flow_m3s, 1))
    shares = radius if audited is None else _error_radii(hydro, audited).clip(radius, 1)
    min_width = (shares * full_m3s).broadcast_like(water.turbined_m3s.labels)
    for flow in (water.turbined_m3s, water.spilled_m3s):
        width = np.maximum(radius * centre[flow], min_width)
        region.append(Bounds(flow.labels, centre[flow] - width, centre[flow] + width))
    if audited is not None and (unit_power := hydro.production.unit_power):
        labels = hydro.units.flow_m3s.labels.to_numpy()[unit_power.band_positions]
        flows, widths = centre.values[labels], min_width.to_numpy()[unit_power.plant_positions]
        region.append(Bounds(labels, flows - widths, flows + widths))
    return region


def _error_radii(hydro: HydroModel, audited: pl.DataFrame) -> xr.DataArray:
    """Return, by plant and period, the radius that makes up the error in power."""
    errors = (pl.col("power_mw") - pl.col("exact_power_mw")).abs()
    by_period = audited.group_by("plant", "period").agg(error_mw=errors.max()).sort("period")
    error_mw, cascade = dict(by_period.group_by("plant").agg("error_mw").rows()), hydro.cascade
    shares = {p.plant: np.divide(error_mw[p.plant], max(p.capacity_mw, 1)) for p in cascade.plants}
    return ERROR_MULTIPLE * cascade.by_period(shares)
