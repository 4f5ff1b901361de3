"""From a study's keys and the stored wind to its uncertainty set."""

from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from math import ceil, sqrt
from statistics import NormalDist
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from tailrace.aliases import Floats, Tables
from tailrace.errors import InputError, StudyError, suggest
from tailrace.models.case.grid import Grid, Tier
from tailrace.models.case.horizon import Horizon
from tailrace.models.studies.robust.keys import RobustKeys, WindSpec
from tailrace.models.studies.robust.uncertainty import WindSet

MIN_DAYS = 5
USUAL_PROBABILITY = 0.95


def set_up_wind(study: RobustKeys, grid: Grid, tables: Tables) -> tuple[WindSet, list[Floats]]:
    """The set, and the real days that were kept out of it."""
    known = {each.unit: each for each in grid.renewables if each.kind != "solar"}
    listed = f" There are {', '.join(list(known)[:8])}." if known else " The system has none."
    if not study.wind:
        raise StudyError(f"wind must name at least one uncertain wind farm.{listed}", ("wind",))
    for name in sorted(study.wind.keys() - known):
        hint = suggest(name, known) or listed
        raise StudyError(f"there is no wind farm '{name}'.{hint}", ("wind", name))
    forecast = {name: known[name].max_mw for name in study.wind}
    past = {
        name: _past(tables["wind"], spec, grid.horizon, forecast[name])
        for name, spec in study.wind.items()
        if spec.history
    }
    days = sorted(set.intersection(*map(set, past.values()))) if past else []
    used = len(days) - int(len(days) * study.held_out_pct / 100)
    if past and used < MIN_DAYS:
        message = (
            f"the wind's history leaves {used} whole days for its bounds, of {MIN_DAYS} needed"
        )
        raise StudyError(message, ("wind",))
    bounds = []
    for name, spec in study.wind.items():
        if name in past:
            shares = [study.quantile_pct, 100 - study.quantile_pct]
            low, high = np.percentile([past[name][day] for day in days[:used]], shares, axis=0)
        else:
            low, high = _stated(name, spec, forecast[name])
        bounds.append((np.minimum(low, forecast[name]), np.maximum(high, forecast[name])))
    lowest, highest = np.array(bounds).swapaxes(0, 1)
    buses = tuple(known[name].bus for name in forecast)
    wind = WindSet(tuple(forecast), buses, np.array([*forecast.values()]), lowest, highest)
    held_out = [
        np.array([past[name][day] if name in past else own for name, own in forecast.items()])
        for day in days[used:]
    ]
    return replace(wind, budgets=_budgets(study, wind), total=study.total_budget), held_out


def exposed(grid: Grid, wind: WindSet) -> Grid:
    """Any lost wind may become deficit at its own bus, so that every plan has a dispatch."""
    if not grid.tiers:
        message = "deficit_cost is missing, and the system has no deficit tiers"
        raise StudyError(message, ("deficit_cost",))
    dearest = max(tier.cost_per_mwh for tier in grid.tiers)
    most = wind.forecast_mw.sum(0) + sum(load.clip(0) for load in grid.demand_mw.values())
    lowest = dict(zip(wind.farms, wind.lowest_mw, strict=True))
    renewables = (
        replace(each, min_mw=np.minimum(each.min_mw, lowest.get(each.unit, np.inf)))
        for each in grid.renewables
    )
    tiers = (*grid.tiers, *(Tier(bus, most, dearest) for bus in wind.buses))
    return replace(grid, tiers=tiers, renewables=tuple(renewables))


def _budgets(study: RobustKeys, wind: WindSet) -> tuple[int, ...]:
    """Equation 2.6: budget = Φ⁻¹(probability) · √periods, rounded up."""
    budget = study.budget
    if budget is None:
        spread = NormalDist().inv_cdf(study.probability or USUAL_PROBABILITY)
        budget = ceil(spread * sqrt(wind.calm.shape[1]))
    if isinstance(budget, int):
        return (budget,) * len(wind.buses)
    if set(budget) != set(wind.buses):
        message = f"budget must name exactly the wind's buses: {', '.join(wind.buses)}"
        raise StudyError(message, ("budget",))
    return tuple(budget[bus] for bus in wind.buses)


def _stated(name: str, spec: WindSpec, forecast_mw: Floats) -> tuple[Floats, Floats]:
    if spec.deviation_pct is not None:
        reach = spec.deviation_pct / 100 * forecast_mw
        return forecast_mw - reach, forecast_mw + reach
    bounds = []
    for key, given in (("lowest_mw", spec.lowest_mw), ("highest_mw", spec.highest_mw)):
        if isinstance(given, list) and len(given) != len(forecast_mw):
            message = f"{key} has {len(given)} values for {len(forecast_mw)} periods"
            raise StudyError(message, ("wind", name, key))
        bounds.append(forecast_mw if given is None else 0 * forecast_mw + np.array(given))
    return bounds[0], bounds[1]


def _past(
    table: pl.DataFrame, spec: WindSpec, horizon: Horizon, forecast_mw: Floats
) -> dict[date, Floats]:
    """The wind that each whole stored day implies: the forecast plus that day's error where the
    series has forecasts, and else that day's output. The study's own days are left out."""
    rows = table.filter(**spec.series)
    actual, foreseen = rows.filter(kind="actual"), rows.filter(kind="forecast")
    zone = ZoneInfo(horizon.timezone)
    clock = horizon.start.astimezone(zone).time()
    length = timedelta(hours=horizon.periods * horizon.hours)
    longest = timedelta(hours=rows["hours"].to_numpy().max(initial=0))

    def mean(own: pl.DataFrame, then: Horizon) -> Floats:
        near = own.filter(pl.col("start").is_between(then.start - longest, then.start + length))
        return spec.scale * then.mean(near, "power_mw", "wind")

    winds = {}
    for day in actual["start"].dt.convert_time_zone(horizon.timezone).dt.date().unique():
        then = replace(horizon, start=datetime.combine(day, clock, zone).astimezone(UTC))
        if abs(then.start - horizon.start) < length:
            continue
        try:
            power = mean(actual, then)
            if foreseen.height:
                power += forecast_mw - mean(foreseen, then)
        except InputError:
            continue  # a day with a gap
        winds[day] = power.clip(0)
    return winds
