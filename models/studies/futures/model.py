"""The futures problem as arrays, and the two halves of its model (Silva 2019, chapter 7)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import polars as pl
import xarray as xr
from linopy import LinearExpression, Model, Variable

from tailrace.aliases import Floats, Indices
from tailrace.models.case.cascade import Cascade
from tailrace.models.components.risk import Risk, add_risk
from tailrace.models.portfolio.contracts import SIGN, Blocks
from tailrace.models.portfolio.frontier import Plan
from tailrace.models.portfolio.scenarios import Scenarios
from tailrace.models.portfolio.water import Operation, add_operation, max_turbined_m3s
from tailrace.models.solve.algebra import gather
from tailrace.transforms.scenarios.reduction import nodes


@dataclass(frozen=True, eq=False)
class Case:
    """A span is the set of periods in which the same contracts deliver. The power owed in each
    span is all that the contracts ask of a scenario's operation.
    """

    scenarios: Scenarios
    offered: Blocks
    signed: Blocks
    alpha: float
    pool_purchases: bool

    @property
    def cascade(self) -> Cascade:
        return self.scenarios.setup.cascade

    @cached_property
    def span(self) -> Indices:
        """Each period's span."""
        return nodes(self.offered.delivery.T, self.signed.size_mw @ self.signed.delivery)

    @cached_property
    def spans(self) -> pd.Index:
        return pd.RangeIndex(int(self.span.max()) + 1, name="span")

    @cached_property
    def worth(self) -> Floats:
        """What the pool pays for one MW, by scenario and period."""
        return self.scenarios.prices["price"] * self.cascade.horizon.hours

    @cached_property
    def span_worth(self) -> Floats:
        """The same by scenario and span."""
        return np.array([np.bincount(self.span, worth) for worth in self.worth])

    @cached_property
    def money_unit(self) -> float:
        """About what one MW earns over the study."""
        return max(float(abs(self.worth).sum(axis=1).mean()), 1.0)

    def by_span(self, blocks: Blocks) -> Floats:
        """Power owed for each MW taken, by block and span."""
        return blocks.delivery[:, np.unique(self.span, return_index=True)[1]]

    def owed_mw(self, taken_mw: Floats) -> Floats:
        signed = self.signed.size_mw @ self.by_span(self.signed)
        return np.asarray(signed + taken_mw @ self.by_span(self.offered))

    def plan(self, taken_mw: Floats, values: Floats) -> Plan[Floats]:
        """`values` is what each scenario's operation would earn by selling all to the pool."""
        revenue = self.offered.revenue_per_mw @ taken_mw
        revenue += self.signed.revenue_per_mw @ self.signed.size_mw
        profits = values + revenue - self.span_worth @ self.owed_mw(taken_mw)
        return Plan.earning(taken_mw, profits, self.scenarios.probability, self.alpha)


@dataclass(frozen=True, eq=False)
class Portfolio:
    """`value` stands for each scenario's operation, in the risk's unit of money."""

    taken_mw: Variable
    owed_mw: Variable
    value: Variable
    risk: Risk


def add_portfolio(model: Model, case: Case) -> Portfolio:
    """profit = value + Σ contract price · energy − Σ pool price · energy owed"""
    scenarios, offered, unit = case.scenarios, case.offered, case.money_unit
    risk = add_risk(model, scenarios.labelled(scenarios.probability), case.alpha, unit)
    blocks = pd.RangeIndex(offered.rows.height, name="block")
    taken = model.add_variables(0, xr.DataArray(offered.size_mw, [blocks]), name="taken_mw")
    owed = model.add_variables(coords=[case.spans], name="owed_mw")
    value = model.add_variables(coords=[scenarios.index], name="operation_value")

    nothing = 0 * offered.size_mw
    delivered = owed.to_linexpr()
    earned = value - (
        xr.DataArray(case.span_worth / unit, [scenarios.index, case.spans]) * owed
    ).sum("span")
    if len(blocks):
        delivered -= (xr.DataArray(case.by_span(offered), [blocks, case.spans]) * taken).sum(
            "block"
        )
        earned += (xr.DataArray(offered.revenue_per_mw / unit, [blocks]) * taken).sum()
        _one_side(model, offered.rows, taken)
    model.add_constraints(
        delivered == xr.DataArray(case.owed_mw(nothing), [case.spans]), name="owed"
    )
    signed = float(case.signed.revenue_per_mw @ case.signed.size_mw)
    model.add_constraints(risk.profit - earned == signed / unit, name="profit")
    model.add_objective(1 * risk.expected, sense="max")
    return Portfolio(taken, owed, value, risk)


def _one_side(model: Model, rows: pl.DataFrame, taken: Variable) -> None:
    """Never both sides of one contract (7.7 to 7.9).

    That needs a binary only where a sale is priced above a purchase. Elsewhere taking both gains
    nothing, and `netted` cancels them.
    """
    price, selling = pl.col("price"), pl.col("side") == "sell"
    crossed = (price.filter(selling).max() > price.filter(~selling).min()).over("contract")
    own = rows.with_row_index().filter(crossed).with_columns(selling=selling)
    if own.is_empty():
        return
    names, contract = np.unique(own["contract"].to_list(), return_inverse=True)
    sells = model.add_variables(
        coords=[pd.Index(names, name="contract")], name="sells", binary=True
    )

    def along(values: pl.Series | np.ndarray) -> xr.DataArray:
        return xr.DataArray(np.asarray(values), [pd.RangeIndex(own.height, name="crossed")])

    size, sale = along(own["size_mw"]), along(own["selling"])
    block = gather(taken, xr.ones_like(size), block=along(own["index"]).astype(int))
    side = gather(sells, xr.where(sale, -size, size), contract=along(contract))
    model.add_constraints(block + side <= size * ~sale, name="one_side")


def netted(offered: Blocks, taken_mw: Floats) -> Floats:
    """The same net positions, each on one side and filled from its best price."""
    size = pl.col("size_mw")
    wanted = SIGN * (SIGN * pl.col("taken")).sum().over("contract")
    better = size.cum_sum().over("contract", "side", order_by=-SIGN * pl.col("price")) - size
    rows = offered.rows.with_columns(taken=taken_mw.round(9))
    return rows.select((wanted - better).clip(0, size)).to_series().to_numpy()


@dataclass(frozen=True, eq=False)
class Production:
    """`power_mw` is the whole cascade's."""

    operation: Operation
    power_mw: LinearExpression


def add_production(
    model: Model, cascade: Cascade, span: Indices, owed_mw: Variable | None, elastic: bool = False
) -> Production:
    """power = Σ productivity · turbined ≥ the power owed, unless the pool may make up the rest."""
    operation = add_operation(model, cascade, elastic)
    turbined = operation.water.turbined_m3s
    turbined.update(upper=max_turbined_m3s(cascade).broadcast_like(turbined.labels))
    power = (cascade.by_plant(cascade.mw_per_m3s) * turbined).sum("plant")
    if owed_mw is not None:
        own = xr.DataArray(span, [cascade.horizon.index])
        owed = gather(owed_mw, xr.ones_like(own), span=own)
        model.add_constraints(power - owed >= 0, name="delivery")
    return Production(operation, power)
