"""The price and inflow paths from which a futures or bidding study may take its scenarios."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timedelta
from itertools import count

import numpy as np
import polars as pl

from tailrace.aliases import Floats, Row, Tables
from tailrace.models.audit.inputs.river import River
from tailrace.models.audit.inputs.series import (
    Series,
    elapsed_hours,
    grouped,
    intervals,
    period_means,
)
from tailrace.models.case.horizon import Horizon

PRICES = ("price", "regulation_price", "adjustment_price", "adjustment_slope")
# The manual's default for `scenarios.price_days`.
PRICE_DAYS = 30
# What `run_scenarios` calls the stored inflows.
STORED = "stored"


@dataclass(frozen=True, eq=False)
class Path:
    """Some series by name and period, with their weight relative to the other paths."""

    values: Mapping[str, Floats]
    weight: float = 1.0


def price_paths(keys: Row, tables: Tables, horizon: Horizon, unit: str) -> dict[str, Path]:
    """Return the price paths by name. `unit` is the study's default, "years" or "days"."""
    if "price" not in keys:
        rows = tables["price_scenarios"]
        given = [name for name in PRICES if rows[name].count()]
        return {
            name: Path({each: period_means(horizon, own, each) for each in given}, _weight(own))
            for name, own in grouped(rows, "scenario").items()
        }
    drawn = keys["scenarios"]
    unit = next((each for each in ("days", "years") if f"price_{each}" in drawn), unit)
    wanted = drawn.get(f"price_{unit}", PRICE_DAYS if unit == "days" else None)
    series = {name: price_rows(tables, keys[name]) for name in PRICES[:3] if name in keys}
    return _from_history(horizon, series, "price", unit, wanted)


def price_rows(tables: Tables, name: str) -> pl.DataFrame:
    """Return the stored prices that a key names as MARKET/ZONE."""
    market, zone = name.split("/")
    return tables["prices"].filter(market=market, zone=zone)


def inflow_paths(keys: Row, river: River, history: bool) -> dict[str, Path]:
    """Return the inflow paths by name. With `history`, earlier years replace the stored inflows."""
    horizon, years = river.horizon, keys["scenarios"].get("inflow_years")
    table, stored = river.tables["inflow_scenarios"], river.tables["inflows"]
    gauged = {*stored["site"].unique(), *table["plant"].unique()}

    def reaches_study(name: str | None) -> bool:
        return bool(
            name and (name in river.studied or reaches_study(river.plants[name].downstream))
        )

    sites = [
        name
        for name in river.plants
        if name in river.studied or (name in gauged and reaches_study(name))
        if "inflow_m3s" not in river.keys[name]
    ]
    if table.height and not years:
        given = [site for site in sites if site in table["plant"]]
        return {
            name: Path(
                {site: period_means(horizon, own.filter(plant=site), "flow_m3s") for site in given},
                _weight(own),
            )
            for name, own in grouped(table, "scenario").items()
        }
    series = {site: stored.filter(site=site) for site in sites} if years or history else {}
    return _from_history(horizon, series, "flow_m3s", "years", years) or {STORED: Path({})}


def _weight(rows: pl.DataFrame) -> float:
    return float(next(iter(rows["probability"].drop_nulls()), 1))


def _from_history(
    horizon: Horizon, tables: Tables, column: str, unit: str, wanted: int | None
) -> dict[str, Path]:
    """Return the latest `wanted` years or days that have no gap, the oldest first.

    Each period takes the value of the same local time, from rows that end before the study starts.
    """
    spans = {name: intervals(horizon, rows, column) for name, rows in tables.items()}
    series = {name: Series.whole(rows[rows[:, 1] <= 0]) for name, rows in spans.items()}
    known_from = max((each.steps.edges[0] for each in series.values()), default=0)
    local = horizon.frame["start"].dt.convert_time_zone(horizon.timezone).dt.replace_time_zone(None)
    paths: dict[str, Path] = {}
    for back in count(1):
        begins = _elapsed_at(horizon, local.dt.offset_by(f"-{back}{unit[0]}"))
        if len(paths) == wanted or begins[0] < known_from:
            break
        values = {name: each.mean(begins, begins + horizon.hours) for name, each in series.items()}
        if not np.isnan([*values.values()]).any():
            name = local[0].year - back if unit == "years" else local[0].date() - timedelta(back)
            paths[str(name)] = Path(values)
    return dict(reversed(paths.items()))


def _elapsed_at(horizon: Horizon, local: pl.Series) -> Floats:
    """Return local times in hours from the start. A skipped hour means the hour after it."""
    exact, later = (
        times.dt.replace_time_zone(horizon.timezone, ambiguous="earliest", non_existent="null")
        for times in (local, local + timedelta(hours=1))
    )
    return elapsed_hours(horizon, exact.fill_null(later).dt.convert_time_zone("UTC"))
