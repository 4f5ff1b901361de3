"""The future cost of the water that is used within the horizon."""

import xarray as xr
from linopy import LinearExpression, Model

from tailrace.models.case.cascade import FutureCostCuts
from tailrace.models.components.water import WaterModel, known_arrivals
from tailrace.transforms.curves.physics import HM3_PER_M3S_HOUR


def add_water_cost(
    model: Model, water: WaterModel, value_per_hm3: xr.DataArray, cuts: FutureCostCuts | None
) -> LinearExpression:
    """Return the cost of the water used: at constant water values, plus that by any cuts."""
    cost = water.cost(value_per_hm3)
    return cost if cuts is None else cost + _add_future_cost_cuts(model, water, cuts)


def _add_future_cost_cuts(
    model: Model, water: WaterModel, cuts: FutureCostCuts
) -> LinearExpression:
    """Add the Benders cuts of the cost-to-go function, and return the increase in that cost.

        increase ≥ base[cut] − max(base) + Σ over plants of value_per_hm3[cut] · used

    `base` is the value of each cut if no plant releases anything, and `used` is
    `WaterModel.used_hm3`. Measuring from `base` is this project's own. It leaves only the horizon's
    own cost in the objective, so that a relative gap is meaningful.
    """
    cascade = water.cascade
    withdrawn = cascade.by_period(cascade.withdrawals_m3s)
    net_inflow = (cascade.inflow_m3s + known_arrivals(cascade) - withdrawn).sum("period")
    end_volume = cascade.initial_volume_hm3 + HM3_PER_M3S_HOUR * cascade.horizon.hours * net_inflow
    base = cuts.constant - (cuts.value_per_hm3 * end_volume).sum("plant")

    used = model.add_variables(coords=end_volume.coords, name="used_hm3")
    model.add_constraints(used == water.used_hm3(), name="water_used")
    # Money is in multiples of the highest water value, which keeps the coefficients near one.
    scale = max(float(abs(cuts.value_per_hm3).max()), 1.0)
    increase = model.add_variables(coords=base.max("cut").coords or None, name="future_cost")
    model.add_constraints(
        increase - (cuts.value_per_hm3 / scale * used).sum("plant")
        >= (base - base.max("cut")) / scale,
        name="future_cuts",
    )
    return scale * increase
