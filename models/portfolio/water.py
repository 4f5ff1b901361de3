"""A cascade's water and limits, for studies that bring their own production."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl
import xarray as xr
from linopy import LinearExpression, Model, Variable
from numpy.typing import NDArray

from tailrace.aliases import Floats
from tailrace.models.audit.portfolio import audit_water
from tailrace.models.case.cascade import Cascade
from tailrace.models.case.result import Result
from tailrace.models.components.hydro import SLACK_PRICES
from tailrace.models.components.limits import HARD, add_limits
from tailrace.models.components.water import Water, add_water
from tailrace.models.scheduling.infeasibility import explain
from tailrace.models.solve.algebra import new_model
from tailrace.models.solve.solver import Solver

PLAIN_VOLUME = HARD & (pl.col("quantity") == "volume_hm3") & (pl.col("rule") != "end volume")


@dataclass(frozen=True, eq=False)
class Operation:
    """`slack` is what the limits give way by, as water weighted by their firmness."""

    water: Water
    slack: Variable

    @property
    def labels(self) -> NDArray[np.int64]:
        """Of the variables that `flow_rows` wants: by variable, plant, scenario and period."""
        water = self.water
        return np.array(
            [v.labels for v in (water.turbined_m3s, water.spilled_m3s, water.stored_hm3)]
        )


def add_operation(model: Model, cascade: Cascade, elastic: bool = False) -> Operation:
    """With `elastic`, every limit but the size of a reservoir may give way."""
    water = add_water(model, cascade)
    # As bounds, the limits on volume cost the solver nothing.
    low, high = volume_range_hm3(cascade, cascade.limits.filter(PLAIN_VOLUME))
    like, initial = water.stored_hm3.labels, cascade.initial_volume_hm3
    water.stored_hm3.update(
        lower=(low - initial).broadcast_like(like), upper=(high - initial).broadcast_like(like)
    )
    slack = model.add_variables(0, coords=[like.indexes["scenario"]], name="slack")
    rows = cascade.limits.filter(~PLAIN_VOLUME)
    total: LinearExpression = 0 * slack
    if rows.height:
        limits = add_limits(model, replace(water, cascade=replace(cascade, limits=rows)), elastic)
        prices = SLACK_PRICES | {"hard": SLACK_PRICES["soft"] ** 2 * elastic}
        weight = pl.col("firmness").replace_strict(prices) / SLACK_PRICES["soft"]
        total = (limits.hm3_per_slack(weight) * limits.slack).sum("limit")
    model.add_constraints(slack == total, name="total_slack")
    return Operation(water, slack)


def volume_range_hm3(cascade: Cascade, rows: pl.DataFrame) -> tuple[xr.DataArray, xr.DataArray]:
    """The tightest of these limits on volume, by plant and period."""
    coords = [cascade.index, cascade.horizon.index]
    ends = []
    for side, tightest, start in (("lower", np.maximum, -np.inf), ("upper", np.minimum, np.inf)):
        own = rows.filter(side=side, quantity="volume_hm3")
        values = np.full((len(cascade.plants), cascade.horizon.periods), start)
        plants = own["plant"].replace_strict(cascade.position, return_dtype=pl.Int64)
        tightest.at(values, (plants.to_numpy(), own["period"].to_numpy()), own["value"].to_numpy())
        ends.append(xr.DataArray(values, coords))
    return ends[0], ends[1]


def flow_rows(cascade: Cascade, flows: Floats, **cubes: np.ndarray) -> pl.DataFrame:
    """Rows of `hydro_schedule`, from the values of an operation's `labels`."""
    turbined, spilled, stored = flows
    volume = stored + cascade.initial_volume_hm3.to_numpy()[:, None, None]
    own = {"turbined_m3s": turbined.clip(0), "spilled_m3s": spilled.clip(0), "volume_hm3": volume}
    return cascade.cube_rows(**own, **cubes)


def only(cascade: Cascade, scenarios: list[int] | np.ndarray) -> Cascade:
    return replace(cascade, inflow_m3s=cascade.inflow_m3s.isel(scenario=scenarios))


def conflict(cascade: Cascade, advice: str = "") -> Result | None:
    """The first scenario that cannot meet its limits on water, and what would have to give way."""
    for place, name in enumerate(cascade.inflow_m3s.indexes["scenario"]):
        own, model = only(cascade, [place]), new_model()
        operation = add_operation(model, own, elastic=True)
        turbined = operation.water.turbined_m3s
        turbined.update(upper=max_turbined_m3s(own).broadcast_like(turbined.labels))
        model.add_objective(operation.slack.sum())
        if not (eased := Solver().solve(model)).found:
            message = f"In scenario {name}, a reservoir cannot be kept between its volume limits."
            return Result("infeasible", message=message)
        rows = flow_rows(own, eased.values[operation.labels]).with_columns(power_mw=0.0)
        missed = audit_water(own, rows).findings.filter(kind="violation")
        if missed.height:
            remedy = missed.with_columns(kind=pl.lit("conflict"), remedy=1)
            message = f"In scenario {name}: {explain(remedy, own.labels, own.horizon)}{advice}"
            return Result("infeasible", {"findings": remedy}, message=message)
    return None


def max_turbined_m3s(cascade: Cascade) -> xr.DataArray:
    """The flow of the available units at the initial head, within their generators' limits."""
    most = np.zeros((len(cascade.plants), cascade.horizon.periods))
    for place, (plant, at) in enumerate(zip(cascade.plants, cascade.initial_points, strict=True)):
        rate = cascade.mw_per_m3s[place]
        head = plant.net_head_m(replace(at, turbined_m3s=cascade.full_flow_m3s[place]))
        for unit in plant.units if rate > 0 else ():
            flow = min(float(plant.turbine_limit_m3s(unit, head)), unit.power_max_mw / rate)
            most[place] += flow * cascade.available(plant.plant, unit.unit)
    return xr.DataArray(most, [cascade.index, cascade.horizon.index])
