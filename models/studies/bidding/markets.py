"""Offers to the day-ahead, regulation and adjustment markets (Silva 2019, 8.1 to 8.13)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from linopy import LinearExpression, Model, Variable

from tailrace.aliases import Floats, Indices
from tailrace.models.components.risk import Risk, add_risk
from tailrace.models.solve.algebra import RowBuilder, gather
from tailrace.models.solve.solution import Solution
from tailrace.models.studies.bidding.case import Case
from tailrace.models.studies.bidding.tree import firsts

# The rows that tie one day-ahead node to another.
LINKS = ("rising_offers", "equal_offers", "contract_shares", "expectation", "tail")
# Each tangent touches at this multiple of the one before, from a small share of capacity upwards.
TANGENT_RATIO = 1.1
FIRST_TANGENT = 1e-3


@dataclass(frozen=True, eq=False)
class Supply:
    """What the markets need of the plants, by plant, operation and period.

    `steady` is at least one where a unit runs in this period and did in the last. `room_mw` is the
    widest band that the running units can swing through. `cost` is by operation alone.
    """

    power_mw: Variable
    steady: LinearExpression
    room_mw: LinearExpression
    cost: LinearExpression


@dataclass(frozen=True, eq=False)
class Markets:
    """`sold_mw` is all that goes to the adjustment market, and `square` stands for its square."""

    case: Case
    day_ahead_mw: Variable
    regulation_mw: Variable
    adjustment_mw: Variable
    contract_mw: Variable
    sold_mw: Variable
    square: Variable
    regulating: Variable
    risk: Risk

    def offers(self, solution: Solution) -> dict[str, Floats]:
        """Columns of `offers`, by plant, scenario and period."""
        tree = self.case.tree
        return {
            "day_ahead_mw": solution[self.day_ahead_mw].to_numpy()[:, tree.day_ahead].clip(0),
            "regulation_mw": solution[self.regulation_mw].to_numpy()[:, tree.day_ahead].clip(0),
            "adjustment_mw": solution[self.adjustment_mw].to_numpy()[:, tree.adjustment].clip(0),
            "contract_mw": solution[self.contract_mw].to_numpy()[:, tree.day_ahead],
        }

    def profits(self, solution: Solution) -> Floats:
        """Each scenario's true profit, with the exact square in place of its tangents."""
        case = self.case
        missed = (solution[self.sold_mw] ** 2 - solution[self.square]).to_numpy()
        error = (case.price("adjustment_slope") * missed[case.tree.adjustment]).sum(axis=1)
        return np.asarray(
            solution[self.risk.profit].to_numpy() + error * case.cascade.horizon.hours
        )


def add_markets(model: Model, case: Case, supply: Supply) -> Markets:
    """day-ahead + adjustment + contract = the period's mean power, for each plant"""
    cascade, tree, scenarios = case.cascade, case.tree, case.scenarios
    plants, periods, hours = cascade.index, cascade.horizon.index, cascade.horizon.hours
    first = [plants, pd.RangeIndex(tree.day_ahead.max() + 1, name="node"), periods]
    second = [plants, pd.RangeIndex(tree.adjustment.max() + 1, name="branch"), periods]
    capacity = cascade.by_plant(case.capacity_mw)
    band = cascade.by_plant(case.rules.regulation_mw * ("regulation_price" in scenarios.prices))
    day_ahead = model.add_variables(0, coords=first, name="day_ahead_mw")
    regulation = model.add_variables(0, band, first, name="regulation_mw")
    most = np.inf if "adjustment_price" in scenarios.prices else 0
    adjustment = model.add_variables(0, most, second, name="adjustment_mw")
    contract = _add_contract_shares(model, case, first)
    sold, square = _add_price_impact(model, adjustment, float(capacity.sum()))

    def in_operation(offer: Variable, node: Indices) -> LinearExpression:
        return _at(offer, node[firsts(tree.operation)], cascade.inflow_m3s.indexes["scenario"])

    power, before = supply.power_mw, _before(case, supply.power_mw)
    delivered = 0.5 * power + 0.5 * before if case.rules.ramped else power
    model.add_constraints(
        in_operation(day_ahead, tree.day_ahead)
        + in_operation(contract, tree.day_ahead)
        + in_operation(adjustment, tree.adjustment)
        == delivered,
        name="delivery",
    )
    _rise_with_price(model, day_ahead, case.price("price")[firsts(tree.day_ahead)])
    regulating = _add_regulation(
        model, case, supply, in_operation(regulation, tree.day_ahead), band
    )

    def revenue(price: str, amount: Variable, node: Indices) -> LinearExpression:
        each = scenarios.labelled(hours * case.price(price)) * _at(amount, node, scenarios.index)
        return each.sum([dim for dim in ("plant", "period") if dim in amount.dims])

    risk = add_risk(model, scenarios.labelled(scenarios.probability), case.alpha)
    model.add_constraints(
        risk.profit
        - revenue("price", day_ahead, tree.day_ahead)
        - revenue("regulation_price", regulation, tree.day_ahead)
        - revenue("adjustment_price", sold, tree.adjustment)
        - revenue("adjustment_slope", square, tree.adjustment)
        + supply.cost.isel(scenario=tree.operation).assign_coords(scenario=scenarios.index)
        == float(case.signed.revenue_per_mw @ case.signed.size_mw),
        name="profit",
    )
    return Markets(
        case, day_ahead, regulation, adjustment, contract, sold, square, regulating, risk
    )


def _at(offer: Variable, node: Indices, scenarios: pd.Index) -> LinearExpression:
    """An offer as each scenario sees it."""
    own = xr.DataArray(node, [scenarios])
    return gather(offer, xr.ones_like(own), **{str(offer.dims[-2]): own})


def _before(case: Case, power: Variable) -> LinearExpression:
    """Power a period earlier. Where that before the start is unknown, the first period's own."""
    periods, initial = case.cascade.horizon.index, case.cascade.by_plant(case.rules.initial_mw)
    earlier = xr.DataArray(np.arange(len(periods)) - 1, [periods])
    shifted = gather(power, initial.isnull() | (earlier >= 0), period=earlier.clip(0))
    return shifted + initial.fillna(0) * (earlier < 0)


def _rise_with_price(model: Model, offer: Variable, price: Floats) -> None:
    """In each period, nodes are put in order of that period's price (8.3). Equal prices clear
    equal amounts."""
    order = price.argsort(axis=0, kind="stable")
    labels = np.take_along_axis(offer.labels.to_numpy(), order[None], axis=1)
    rises = np.diff(np.take_along_axis(price, order, axis=0), axis=0) > 0
    rows, like = RowBuilder(model), offer.labels[:, 1:]
    terms = [(1, labels[:, 1:]), (-1, labels[:, :-1])]
    rows.add("rising_offers", like, terms, ">=", where=rises)
    rows.add("equal_offers", like, terms, "==", where=~rises)


def _add_contract_shares(model: Model, case: Case, coords: list[pd.Index]) -> Variable:
    """Signed contracts are shared among the plants before any price is known."""
    owed = xr.DataArray(case.signed.size_mw @ case.signed.delivery, [coords[-1]])
    share = model.add_variables(owed.clip(max=0), owed.clip(min=0), coords, name="contract_mw")
    model.add_constraints(share.sum("plant") == owed, name="contracts")
    labels = share.labels.to_numpy()
    terms = [(1, labels[:, 1:]), (-1, labels[:, :1])]
    RowBuilder(model).add(
        "contract_shares", share.labels[:, 1:], terms, "==", where=owed.to_numpy() != 0
    )
    return share


def _add_price_impact(
    model: Model, adjustment: Variable, capacity_mw: float
) -> tuple[Variable, Variable]:
    """square ≥ 2 · a · sold − a², for tangents at a = 0 and at a geometric series of sales.

    Their envelope is written as blocks of rising slope, which are bounds and cost no rows. It
    understates the square by at most ((ratio − 1) / (ratio + 1))², or 0.23%.
    """
    count = int(np.log(1 / FIRST_TANGENT) / np.log(TANGENT_RATIO)) + 2
    touch = np.r_[0, capacity_mw * FIRST_TANGENT * TANGENT_RATIO ** np.arange(count)]
    widths = np.diff((touch[1:] + touch[:-1]) / 2, prepend=0, append=np.inf)
    tangents = pd.RangeIndex(len(touch), name="tangent")
    coords = [adjustment.indexes["branch"], adjustment.indexes["period"]]
    sold = model.add_variables(0, coords=coords, name="adjustment_sold_mw")
    square = model.add_variables(0, coords=coords, name="adjustment_square")
    blocks = model.add_variables(
        0, xr.DataArray(widths, [tangents]), [*coords, tangents], name="adjustment_blocks"
    )
    model.add_constraints(sold == adjustment.sum("plant"), name="adjustment_sold")
    model.add_constraints(sold == blocks.sum("tangent"), name="adjustment_split")
    envelope = (xr.DataArray(2 * touch, [tangents]) * blocks).sum("tangent")
    model.add_constraints(square >= envelope, name="price_impact")
    return sold, square


def _add_regulation(
    model: Model, case: Case, supply: Supply, band: LinearExpression, widest: xr.DataArray
) -> Variable:
    """A band needs room, and a plant that regulates holds its power:

    |power[t] − power[t−1]| ≤ ramp · (1 − regulating[t])  and  band ≤ widest · regulating
    """
    cascade, power = case.cascade, supply.power_mw
    coords = [power.indexes[dim] for dim in power.dims]
    regulating = model.add_variables(0, 1.0 * (widest > 0), coords, name="regulating", integer=True)
    model.add_constraints(band <= widest * regulating, name="regulation_band")
    model.add_constraints(band <= supply.room_mw, name="room_for_band")
    model.add_constraints(regulating <= supply.steady, name="regulating_runs")
    step = case.rules.ramp_mw_per_h * cascade.horizon.hours
    ramp = cascade.by_plant(np.minimum(step, case.capacity_mw))
    change, limited = power - _before(case, power), (widest > 0) | (step < np.inf)
    for name, sign in (("power_ramp_up", 1), ("power_ramp_down", -1)):
        model.add_constraints(sign * change + ramp * regulating <= ramp, name=name, mask=limited)
    return regulating
