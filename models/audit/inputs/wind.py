"""The uncertain wind of a robust study: each farm's range, and each bus's budget."""

from collections.abc import Mapping
from datetime import UTC, date, datetime
from math import ceil, sqrt
from statistics import NormalDist
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from tailrace.aliases import Floats, Row, Tables
from tailrace.models.audit.inputs.series import Series, intervals
from tailrace.models.case.horizon import Horizon
from tailrace.transforms.timeline import HOUR


def wind_ranges(
    keys: Row, tables: Tables, horizon: Horizon, forecasts: Mapping[str, Floats]
) -> dict[str, tuple[Floats, Floats]]:
    """Return the lowest and highest power of each uncertain farm, which enclose its forecast."""
    history = {
        name: _past_winds(tables["wind"], own, horizon, forecasts[name])
        for name, own in keys["wind"].items()
        if "history" in own
    }
    known = {day for winds in history.values() for day in winds}
    days = sorted(day for day in known if all(day in winds for winds in history.values()))
    days = days[: len(days) - int(len(days) * keys["held_out_pct"] / 100)]
    ranges = {}
    for name, own in keys["wind"].items():
        forecast, share = forecasts[name], keys["quantile_pct"] / 100
        if "history" in own:
            low, high = np.quantile([history[name][d] for d in days], [share, 1 - share], axis=0)
        elif "deviation_pct" in own:
            low, high = (forecast * (1 + side * own["deviation_pct"] / 100) for side in (-1, 1))
        else:
            low, high = own["lowest_mw"], own.get("highest_mw", forecast)
        ranges[name] = np.minimum(low, forecast), np.maximum(high, forecast)
    return ranges


def wind_budget(keys: Row, bus: str, periods: int) -> int:
    """Return the number of periods in which a bus's wind may deviate (Viviescas 2019, eq. 2.6)."""
    by_probability = ceil(NormalDist().inv_cdf(keys.get("probability", 0.95)) * sqrt(periods))
    budget = keys.get("budget", by_probability)
    return int(budget[bus] if isinstance(budget, dict) else budget)


def _past_winds(
    table: pl.DataFrame, own: Row, horizon: Horizon, forecast_mw: Floats
) -> dict[date, Floats]:
    """Return the wind of each whole day outside the study: its output, or its forecast's error."""
    source, site = own["history"].split("/")
    rows, zone = table.filter(source=source, site=site), ZoneInfo(horizon.timezone)
    actual, predicted = rows.filter(kind="actual"), rows.filter(kind="forecast")
    days = actual["start"].dt.convert_time_zone(horizon.timezone).dt.date().unique().to_list()
    clock = horizon.start.astimezone(zone).time()
    starts = (datetime.combine(day, clock, zone).astimezone(UTC) for day in days)
    edges = np.add.outer([(start - horizon.start) / HOUR for start in starts], horizon.edges)

    def mean_mw(series: pl.DataFrame) -> Floats:
        steps = Series.whole(intervals(horizon, series, "power_mw"))
        return np.asarray(own["scale"] * steps.mean(edges[:, :-1], edges[:, 1:]))

    winds = mean_mw(actual) + (forecast_mw - mean_mw(predicted) if predicted.height else 0)
    usable = (abs(edges[:, 0]) >= horizon.edges[-1]) & ~np.isnan(winds).any(axis=1)
    return {days[place]: winds[place].clip(0) for place in np.flatnonzero(usable)}
