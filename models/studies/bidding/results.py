"""The tables of a bidding run, and the file that goes to the trading desk."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from tailrace.models.portfolio.frontier import Point
from tailrace.models.studies.bidding.case import Case
from tailrace.models.studies.bidding.planners import Day
from tailrace.models.studies.bidding.tree import firsts

# A smaller step of a curve is the solver's rounding.
TRACE_MW = 1e-5
CURVE = ("point", "plant", "start")


def schedules(case: Case, day: Day) -> dict[str, pl.DataFrame]:
    """Each scenario gets the rows of the operation that it was merged into."""
    names, operation = case.scenarios.origins["scenario"], case.tree.operation
    merged = pl.DataFrame({"own": names, "scenario": names.gather(firsts(operation)[operation])})
    return {
        name: merged.join(rows, "scenario", maintain_order="left_right")
        .drop("scenario")
        .rename({"own": "scenario"})
        for name, rows in day.schedules.items()
    }


def bid_curves(case: Case, points: Sequence[Point[Day]]) -> pl.DataFrame:
    """A step at each scenario's price that sells more than the one below."""
    cascade, price = case.scenarios.setup.cascade, case.price("price")
    prices = np.broadcast_to(price, cascade.inflow_m3s.shape)
    offers = pl.concat(
        cascade.cube_rows(
            price=prices, power_mw=plan.decisions.offers["day_ahead_mw"]
        ).with_columns(point=number)
        for number, plan in enumerate((point.plan for point in points), 1)
        if plan
    )
    block = (pl.col("power_mw") - pl.col("power_mw").shift(fill_value=0)).over(CURVE)
    return (
        offers.sort(*CURVE, "price")
        .filter(block > TRACE_MW)
        .with_columns(block_mw=block, step=pl.int_range(1, pl.len() + 1).over(CURVE))
    )


def bid_sheet(case: Case, curves: pl.DataFrame) -> pl.DataFrame:
    """The plan's curves in local time, with periods counted from 1, in steps of 0.1 MW.

    Each total is rounded down and each price too, so that every scenario still clears its step and
    none sells power that it does not have.
    """
    cascade, curve = case.cascade, ("plant", "period")
    total = (((pl.col("power_mw") + TRACE_MW) * 10).floor() / 10).round(1)
    block = (pl.col("power_mw") - pl.col("power_mw").shift(fill_value=0)).over(curve).round(1)
    local = pl.col("start").dt.convert_time_zone(cascade.horizon.timezone)
    return (
        curves.filter(point=1)
        .with_columns(power_mw=total, price=((pl.col("price") * 100 + 1e-6).floor() / 100).round(2))
        .unique([*curve, "price"], keep="last", maintain_order=True)
        .filter(block > 0)
        .select(
            "plant",
            name=pl.col("plant").replace_strict({p.plant: p.name for p in cascade.plants}),
            date=local.dt.date(),
            period=pl.col("period") + 1,
            start=local,
            minutes=(pl.col("hours") * 60).cast(pl.Int64),
            step=pl.int_range(1, pl.len() + 1).over(curve),
            price="price",
            currency=pl.lit(case.scenarios.currency),
            block_mw=block,
            total_mw="power_mw",
        )
    )


def figures(case: Case, day: Day) -> dict[str, float]:
    """Expected revenue by market."""
    sold = {name: each.sum(axis=0) for name, each in day.offers.items()}
    paid = case.price("adjustment_price") + case.price("adjustment_slope") * sold["adjustment_mw"]
    earned = {
        "day-ahead revenue": case.price("price") * sold["day_ahead_mw"],
        "regulation revenue": case.price("regulation_price") * sold["regulation_mw"],
        "adjustment revenue": paid * sold["adjustment_mw"],
    }
    weights = case.scenarios.probability * case.cascade.horizon.hours
    return {name: float(weights @ each.sum(axis=1)) for name, each in earned.items() if each.any()}
