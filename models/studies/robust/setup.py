"""The case of a robust study, with its uncertainty set from the keys and the stored wind."""

from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from math import ceil, sqrt
from statistics import NormalDist
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from tailrace.aliases import Floats, Mask, Tables
from tailrace.errors import InputError, StudyError, did_you_mean
from tailrace.models.case.grid import DeficitTier, Grid
from tailrace.models.case.horizon import Horizon
from tailrace.models.case.keys import Inputs
from tailrace.models.studies.commitment.model import Case
from tailrace.models.studies.commitment.setup import set_up_case
from tailrace.models.studies.robust.keys import RobustKeys, WindSpec
from tailrace.models.studies.robust.uncertainty import WindSet

# With fewer days of history, a quantile says nothing.
MIN_DAYS = 5
DEFAULT_PROBABILITY = 0.95
# More names of wind farms make an error message more complete, but harder to read.
MAX_LISTED = 8


def set_up_robust_case(
    keys: RobustKeys, inputs: Inputs, wind: WindSet | None = None
) -> tuple[Case, WindSet, list[Floats]]:
    """Return the case, its uncertainty set unless that is given, and the held-out days of wind."""
    case = set_up_case(keys, inputs)
    notes, held_out_days = [*case.notes], list[Floats]()
    if wind is None:
        wind, held_out_days = _set_up_wind(keys, case.grid, inputs.tables, notes)
    grid = _with_wind_deficits(case.grid, wind, notes)
    return replace(case, grid=grid, notes=notes), wind, held_out_days


def with_wind(case: Case, wind: WindSet, low: Mask) -> Case:
    """Return the case with the wind of one vertex of the set."""
    max_mw = dict(zip(wind.farms, wind.at(low), strict=True))
    renewables = (replace(r, max_mw=max_mw.get(r.unit, r.max_mw)) for r in case.grid.renewables)
    return replace(case, grid=replace(case.grid, renewables=tuple(renewables)))


def _set_up_wind(
    study: RobustKeys, grid: Grid, tables: Tables, notes: list[str]
) -> tuple[WindSet, list[Floats]]:
    """Return the uncertainty set, and the days of history that were held out of it."""
    known = {each.unit: each for each in grid.renewables if each.kind != "solar"}
    names = ", ".join(list(known)[:MAX_LISTED]) + (" and more" if len(known) > MAX_LISTED else "")
    listed = f" There are {names}." if known else " The system has none."
    if not study.wind:
        raise StudyError(f"wind must name at least one uncertain wind farm.{listed}", ("wind",))
    for name in sorted(study.wind.keys() - known):
        hint = did_you_mean(name, known) or listed
        raise StudyError(f"there is no wind farm '{name}'.{hint}", ("wind", name))
    forecast = {name: known[name].max_mw for name in study.wind}
    past = {
        name: _historical_winds(tables["wind"], spec, grid.horizon, forecast[name], notes)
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
    if past:
        notes.append(
            f"The wind's bounds come from {used} whole days of history, from {days[0]} to "
            f"{days[used - 1]}. The {len(days) - used} days after them are held out."
        )
    bounds = []
    for name, spec in study.wind.items():
        if name in past:
            shares = [study.quantile_pct, 100 - study.quantile_pct]
            low, high = np.percentile([past[name][day] for day in days[:used]], shares, axis=0)
        else:
            low, high = _stated_bounds(name, spec, forecast[name])
        if outside := np.count_nonzero((low > forecast[name]) | (high < forecast[name])):
            notes.append(
                f"The forecast of wind farm {name} is outside its range in {outside} of "
                f"{len(low)} periods, so the range is widened to hold it."
            )
        bounds.append((np.minimum(low, forecast[name]), np.maximum(high, forecast[name])))
    lowest, highest = np.array(bounds).swapaxes(0, 1)
    buses = tuple(known[name].bus for name in forecast)
    wind = WindSet(tuple(forecast), buses, np.array([*forecast.values()]), lowest, highest)
    held_out = [
        np.array([past[name][day] if name in past else own for name, own in forecast.items()])
        for day in days[used:]
    ]
    return replace(wind, budgets=_budgets(study, wind, notes), total=study.total_budget), held_out


def _with_wind_deficits(grid: Grid, wind: WindSet, notes: list[str]) -> Grid:
    """Return the grid with a deficit allowed at each wind bus, so that a dispatch always exists."""
    if not grid.tiers:
        message = "deficit_cost is missing, and the system has no deficit tiers"
        raise StudyError(message, ("deficit_cost",))
    max_cost = max(tier.cost_per_mwh for tier in grid.tiers)
    notes.append(
        f"Each wind bus may have an unlimited deficit at {max_cost:,.2f} per MWh, the cost of the "
        "most expensive tier."
    )
    max_mw = wind.forecast_mw.sum(0) + sum(load.clip(0) for load in grid.demand_mw.values())
    lowest = dict(zip(wind.farms, wind.lowest_mw, strict=True))
    renewables = (
        replace(each, min_mw=np.minimum(each.min_mw, lowest.get(each.unit, np.inf)))
        for each in grid.renewables
    )
    tiers = (*grid.tiers, *(DeficitTier(bus, max_mw, max_cost) for bus in wind.buses))
    return replace(grid, tiers=tiers, renewables=tuple(renewables))


def _budgets(study: RobustKeys, wind: WindSet, notes: list[str]) -> tuple[int, ...]:
    """Return the budgets, by default ⌈Φ⁻¹(probability) · √periods⌉ (Viviescas 2019, eq. 2.6)."""
    budget = study.budget
    if budget is None:
        probability = study.probability or DEFAULT_PROBABILITY
        budget = ceil(NormalDist().inv_cdf(probability) * sqrt(wind.no_drops.shape[1]))
        notes.append(
            f"The budget is {budget} periods for each bus, from a probability of {probability:g}. "
            "Set budget or probability to change it."
        )
    if isinstance(budget, int):
        return (budget,) * len(wind.buses)
    if set(budget) != set(wind.buses):
        message = f"budget must name exactly the wind's buses: {', '.join(wind.buses)}"
        raise StudyError(message, ("budget",))
    return tuple(budget[bus] for bus in wind.buses)


def _stated_bounds(name: str, spec: WindSpec, forecast_mw: Floats) -> tuple[Floats, Floats]:
    if spec.deviation_pct is not None:
        deviation = spec.deviation_pct / 100 * forecast_mw
        return forecast_mw - deviation, forecast_mw + deviation
    bounds = []
    for key, given in (("lowest_mw", spec.lowest_mw), ("highest_mw", spec.highest_mw)):
        if isinstance(given, list) and len(given) != len(forecast_mw):
            message = f"{key} has {len(given)} values for {len(forecast_mw)} periods"
            raise StudyError(message, ("wind", name, key))
        bounds.append(forecast_mw if given is None else 0 * forecast_mw + np.array(given))
    return bounds[0], bounds[1]


def _historical_winds(
    table: pl.DataFrame, spec: WindSpec, horizon: Horizon, forecast_mw: Floats, notes: list[str]
) -> dict[date, Floats]:
    """Return a wind for each whole day of history, except the study's own days.

    If the series has forecasts, it is the study's forecast plus that day's forecast error.
    Otherwise it is that day's output.
    """
    rows = table.filter(**spec.series)
    actual, predicted = rows.filter(kind="actual"), rows.filter(kind="forecast")
    zone = ZoneInfo(horizon.timezone)
    clock = horizon.start.astimezone(zone).time()
    length = timedelta(hours=horizon.periods * horizon.hours)
    longest = timedelta(hours=rows["hours"].to_numpy().max(initial=0))

    def mean(own: pl.DataFrame, then: Horizon) -> Floats:
        near = own.filter(pl.col("start").is_between(then.start - longest, then.start + length))
        return spec.scale * then.mean(near, "power_mw", "wind")

    winds, incomplete = {}, 0
    for day in actual["start"].dt.convert_time_zone(horizon.timezone).dt.date().unique():
        then = replace(horizon, start=datetime.combine(day, clock, zone).astimezone(UTC))
        if abs(then.start - horizon.start) < length:
            continue
        try:
            power = mean(actual, then)
            if predicted.height:
                power += forecast_mw - mean(predicted, then)
        except InputError:
            incomplete += 1
            continue
        winds[day] = power.clip(0)
    if incomplete:
        notes.append(f"Days of {spec.history} that have gaps are left out: {incomplete}.")
    if not predicted.height:
        notes.append(f"{spec.history} has no forecasts, so its past output gives the bounds.")
    return winds
