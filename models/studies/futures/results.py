"""The tables of a futures run, and why there may be none."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from tailrace.aliases import Floats
from tailrace.models.case.result import Result
from tailrace.models.portfolio.frontier import Point
from tailrace.models.portfolio.water import flow_rows
from tailrace.models.studies.futures.decomposition import Fleet
from tailrace.models.studies.futures.model import Case

PERCENTILES = {"volume_low_hm3": 0.1, "volume_high_hm3": 0.9}


def positions(case: Case, points: Sequence[Point[Floats]]) -> pl.DataFrame:
    rows = case.offered.rows.with_columns(per_mw=case.offered.revenue_per_mw)
    taken, selling = pl.col("taken"), pl.col("side") == "sell"
    blocks = pl.concat(
        rows.with_columns(point=number, taken=point.plan.decisions)
        for number, point in enumerate(points, 1)
        if point.plan
    )
    return blocks.group_by("point", "contract", "start", "hours", maintain_order=True).agg(
        sold_mw=taken.filter(selling).sum(),
        bought_mw=taken.filter(~selling).sum(),
        price=pl.when(taken.sum() > 0).then(taken.dot("price") / taken.sum()),
        revenue=taken.dot("per_mw"),
    )


def schedule(case: Case, flows: Floats) -> pl.DataFrame:
    """Rows of `hydro_schedule`. No unit is committed, so as many run as the power needs."""
    cascade = case.cascade
    power = cascade.mw_per_m3s[:, None, None] * flows[0].clip(0)
    running = [
        np.cumsum([0, *sorted((u.power_max_mw for u in plant.units), reverse=True)])[
            :-1
        ].searchsorted(own - 1e-6)
        for plant, own in zip(cascade.plants, power, strict=True)
    ]
    return flow_rows(cascade, flows, power_mw=power, units_on=np.array(running))


def targets(case: Case, hydro: pl.DataFrame) -> pl.DataFrame:
    """Rows of `targets`, for each 24 hours from the start."""
    day = pl.col("period") // round(24 / case.cascade.horizon.hours)
    daily = (
        hydro.sort("period", maintain_order=True)
        .group_by("plant", "scenario", day, maintain_order=True)
        .agg(
            pl.first("start"),
            pl.sum("hours"),
            pl.last("volume_hm3"),
            energy=pl.col("power_mw").dot("hours"),
        )
        .join(case.scenarios.origins, "scenario")
    )
    weight, volume = pl.col("probability"), pl.col("volume_hm3")
    reached = weight.sort_by(volume).cum_sum()
    return (
        daily.group_by("plant", "start", "hours")
        .agg(
            volume.dot(weight),
            energy_mwh=weight.dot("energy"),
            **{
                n: volume.sort().filter(reached >= p - 1e-9).first() for n, p in PERCENTILES.items()
            },
        )
        .sort("plant", "start")
    )


def impossible_contracts(fleet: Fleet, min_cvar: float | None) -> Result:
    """Why no position works: the signed contracts, or else the least CVaR."""
    case = fleet.case
    least = case.owed_mw(case.offered.size_mw * (case.offered.rows["side"] == "buy").to_numpy())
    fleet.operate(range(len(fleet.latest)), least)
    short = least - fleet.firm_mw
    if short.max() <= 1e-3:
        asked = "meet the added constraints" if min_cvar is None else "reach min_cvar"
        return Result("infeasible", message=f"No positions {asked}.")
    scenario, span = np.unravel_index(short.argmax(), short.shape)
    horizon, periods = case.cascade.horizon, np.flatnonzero(case.span == span)
    first, last = (horizon.clock(horizon.edges[edge]) for edge in (periods[0], periods[-1] + 1))
    message = (
        f"The signed contracts cannot be delivered: scenario {case.scenarios.index[scenario]} "
        f"falls {short.max():,.6g} MW short between {first} and {last}. Offer more blocks to buy, "
        "or set pool_purchases = true."
    )
    return Result("infeasible", message=message)
