"""Limits on volumes, levels, flows and ramps, each with a slack that only some may use."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import polars as pl
import xarray as xr
from linopy import LinearExpression, Model, Variable

from tailrace.models.case.cascade import Cascade
from tailrace.models.components.linearisation import slope
from tailrace.models.components.water import Water
from tailrace.models.solve.algebra import gather, sum_by
from tailrace.transforms.curves.physics import HM3_PER_M3S_HOUR, Plant
from tailrace.warehouse.schemas.system import CHANNEL_FLOWS, LEVEL_RAMP, LEVELS, RAMPS

QUANTITY, HARD = pl.col("quantity"), pl.col("firmness") == "hard"
# A shortfall upstream counts for more, so that no reservoir is drained to make good a lower one.
WEIGHT_PER_PLANT_BELOW = 0.1


@dataclass(frozen=True, eq=False)
class Limits:
    cascade: Cascade
    slack: Variable

    def column(self, values: pl.Expr) -> xr.DataArray:
        """An expression of the cascade's limits, along the slack's dimension."""
        return _along(self.cascade.limits, values)

    def shortfall_hm3(self, rows: pl.Expr) -> LinearExpression:
        """The slack of some rows, as a volume of water."""
        return (self.hm3_per_slack(rows) * self.slack).sum()

    def hm3_per_slack(self, rows: pl.Expr) -> xr.DataArray:
        cascade = self.cascade
        hours = cascade.horizon.hours
        below = {plant.plant: len(cascade.downstream_path(plant)) - 1 for plant in cascade.plants}
        weight = (
            pl.when(pl.col("firmness") == "target")
            .then(1 + WEIGHT_PER_PLANT_BELOW * pl.col("plant").replace_strict(below))
            # Water that is missing from a reservoir is missing in every period: count it once.
            .when(QUANTITY.is_in(LEVELS))
            .then(0.5 / cascade.horizon.periods)
            .otherwise(HM3_PER_M3S_HOUR * hours)
        )
        return self.column(weight * rows)


def add_limits(model: Model, water: Water, elastic: bool = False) -> Limits:
    """quantity + slack ≥ lower and quantity − slack ≤ upper.

    A ramp's quantity is (flow[t] − flow[t−1]) / hours. Hard limits have no slack unless `elastic`.
    """
    cascade = water.cascade
    rows = _as_stored_volumes(cascade)
    ramp, period = QUANTITY.is_in(RAMPS), pl.col("period")
    sign = pl.when(pl.col("side") == "lower").then(1.0).otherwise(-1.0)
    scale = pl.when(ramp).then(sign / cascade.horizon.hours).otherwise(sign)
    plant = _along(rows, pl.col("plant").replace_strict(cascade.position))

    def term(
        variable: Variable | LinearExpression, weight: pl.Expr, when: pl.Expr = period
    ) -> LinearExpression:
        return gather(
            variable, _along(rows, scale * weight), plant=plant, period=_along(rows, when)
        )

    rise = QUANTITY.eq(LEVEL_RAMP)
    quantity = term(water.stored_hm3, QUANTITY.is_in(LEVELS) | rise)
    if LEVEL_RAMP in rows["quantity"]:
        quantity -= term(water.stored_hm3, rise & (period > 0), period - 1)
    for name, kind in zip(CHANNEL_FLOWS, ("diversion", "pump"), strict=True):
        if water.channel_m3s is not None and name in rows["quantity"]:
            owners = [way.from_plant if way.kind == kind else None for way in cascade.channels]
            total = sum_by(water.channel_m3s, "channel", owners, cascade.index)
            quantity += term(total, QUANTITY.eq(name))
    for flow, name in ((water.turbined_m3s, "turbined"), (water.spilled_m3s, "spilled")):
        counts = QUANTITY.str.starts_with(name) | QUANTITY.str.starts_with("outflow")
        quantity += term(flow, counts) - term(flow, counts & ramp & (period > 0), period - 1)

    yields = _along(rows, ~HARD | elastic)
    most = xr.where(yields, np.inf, 0).broadcast_like(quantity.const)
    slack = model.add_variables(0, most, name="limit_slack")
    bound = sign * pl.col("value") + scale * pl.col("before_m3s").fill_null(0)
    model.add_constraints(quantity + slack >= _along(rows, bound), name="limits")
    return Limits(cascade, slack)


def _along(rows: pl.DataFrame, values: pl.Expr) -> xr.DataArray:
    column = rows.with_columns(result=values)["result"].to_numpy()
    return xr.DataArray(column, [pd.RangeIndex(rows.height, name="limit")])


def _as_stored_volumes(cascade: Cascade) -> pl.DataFrame:
    """The limits, with volumes and levels restated as changes in volume since the start."""

    def stored(plant_id: str, quantity: str, side: str, value: float) -> float:
        plant = cascade.plants[cascade.position[plant_id]]
        if quantity == LEVEL_RAMP:
            return value / _steepest(plant, abs(value) * cascade.horizon.edges[-1])
        volume = plant.volume_hm3(value, side == "upper") if quantity == "forebay_m" else value
        return volume - (plant.initial_volume_hm3 or 0)

    key = ("plant", "quantity", "side", "value")
    distinct = cascade.limits.filter(QUANTITY.is_in([*LEVELS, LEVEL_RAMP])).select(key).unique()
    restated = distinct.with_columns(
        stored=pl.Series([stored(*row) for row in distinct.iter_rows()], dtype=pl.Float64)
    )
    rows = cascade.limits.join(restated, key, how="left", maintain_order="left")
    return rows.with_columns(value=pl.coalesce("stored", "value"))


def _steepest(plant: Plant, reach_m: float) -> float:
    """The most metres per hm³ within reach of the initial level: a ramp errs on the safe side."""
    level = float(plant.forebay_m(plant.initial_volume_hm3 or 0))
    volumes = np.linspace(plant.volume_hm3(level - reach_m), plant.volume_hm3(level + reach_m), 9)
    return max(float(slope(plant.forebay_m, volumes, 1e-3).max()), 1e-9)
