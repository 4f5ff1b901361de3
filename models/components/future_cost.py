"""What the water used today costs afterwards."""

import xarray as xr
from linopy import LinearExpression, Model

from tailrace.models.case.cascade import Cuts
from tailrace.models.components.water import Water, known_arrivals
from tailrace.transforms.curves.physics import HM3_PER_M3S_HOUR


def add_water_cost(
    model: Model, water: Water, value_per_hm3: xr.DataArray, cuts: Cuts | None
) -> LinearExpression:
    """Constant water values, plus the rise in future cost over that of releasing nothing.

    Taking the untouched future cost away leaves the day's own, so that a gap means something.
    """
    cost = water.cost(value_per_hm3)
    if cuts is None:
        return cost
    cascade = water.cascade
    gained = (
        cascade.inflow_m3s + known_arrivals(cascade) - cascade.by_period(cascade.withdrawals_m3s)
    )
    untouched = cascade.initial_volume_hm3 + HM3_PER_M3S_HOUR * cascade.horizon.hours * gained.sum(
        "period"
    )
    at_rest = cuts.constant - (cuts.value_per_hm3 * untouched).sum("plant")

    used = model.add_variables(coords=untouched.coords, name="used_hm3")
    model.add_constraints(used == water.used_hm3(), name="water_used")
    # In units of the dearest hm³, which keeps the cuts' coefficients near one.
    scale = max(float(abs(cuts.value_per_hm3).max()), 1.0)
    rise = model.add_variables(coords=at_rest.max("cut").coords or None, name="future_cost")
    model.add_constraints(
        rise - (cuts.value_per_hm3 / scale * used).sum("plant")
        >= (at_rest - at_rest.max("cut")) / scale,
        name="future_cuts",
    )
    return cost + scale * rise
