"""What a commitment study assumes where a DESSEM deck is silent."""

from collections.abc import Container
from dataclasses import replace

import numpy as np
import polars as pl

from tailrace.aliases import Tables
from tailrace.models.case.cascade import Cascade
from tailrace.models.case.grid import Thermal
from tailrace.models.case.horizon import Horizon
from tailrace.models.components.water import known_arrivals
from tailrace.models.setup.thermal import thermal_units

# Rough running begins about here, in % of a unit's limit.
MIN_POWER_PCT = {"francis": 50.0, "kaplan": 30.0, "pelton": 10.0}
# The room left below what the deck asks of a plant, for changes in head.
ROOM = 0.9
MINIMUMS_NOTE = (
    "Units with no minimum in the deck generate at least "
    + ", ".join(f"{pct:g}% ({name.title()})" for name, pct in MIN_POWER_PCT.items())
    + " of their limit, or less where their plant's river or its own minimums call for less."
)


def with_minimums(cascade: Cascade, tables: Tables, exempt: Container[str]) -> Cascade:
    """Minimums for units that have none. An assumed one never contradicts the deck: a single unit
    can always take its plant's natural flow, its minimum outflow and its minimum generation."""
    plants = []
    for plant, max_mw in zip(cascade.plants, ROOM * _least_asked_mw(cascade, tables), strict=True):
        units = (
            unit
            if unit.power_min_mw or unit.flow_min_m3s or plant.plant in exempt
            else replace(
                unit,
                power_min_mw=min(MIN_POWER_PCT[unit.turbine] / 100 * unit.power_max_mw, max_mw),
            )
            for unit in plant.units
        )
        plants.append(replace(plant, units=tuple(units)))
    return cascade if tuple(plants) == cascade.plants else replace(cascade, plants=tuple(plants))


def _least_asked_mw(cascade: Cascade, tables: Tables) -> np.ndarray:
    gained = cascade.inflow_m3s - cascade.by_period(cascade.withdrawals_m3s)
    natural = np.zeros(len(cascade.plants))
    for plant, flow in zip(cascade.plants, gained.mean("period").to_numpy(), strict=True):
        natural[[cascade.position[passed.plant] for passed in cascade.downstream_path(plant)]] += (
            flow
        )
    arriving = (gained + known_arrivals(cascade)).isel(period=0).to_numpy()
    pondless = [plant.volume_min_hm3 == plant.volume_max_hm3 for plant in cascade.plants]
    flows = cascade.limits.filter(
        pl.col("quantity").is_in(["outflow_m3s", "turbined_m3s"]), side="lower"
    )
    alone = tables["power_limit_terms"].filter(pl.len().over("limit_id") == 1, kind="hydro")
    powers = alone.join(tables["power_limits"], "limit_id").select(
        plant="member", value=pl.col("lower_mw") / pl.col("factor")
    )

    def least(rows: pl.DataFrame) -> np.ndarray:
        found = dict(rows.filter(pl.col("value") > 0).group_by("plant").agg(pl.min("value")).rows())
        return np.array([found.get(name, np.inf) for name in cascade.position])

    candidates = np.array([natural, np.where(pondless, arriving, np.inf), least(flows)])
    flow = np.where(candidates > 0, candidates, np.inf).min(axis=0)
    return np.asarray(np.fmin(flow * np.maximum(cascade.mw_per_m3s, 1e-9), least(powers)))


def price_revealed(tables: Tables, horizon: Horizon) -> float | None:
    """The price at which a merit order gets the least capacity wrong, on or off, at the start.

    A unit with an inflexibility says nothing of prices. Of a set of configurations, the one that is
    on counts, or else the largest.
    """
    bound = tables["power_limits"].filter(pl.col("lower_mw") > 0)
    terms = tables["power_limit_terms"].filter(kind="thermal").join(bound, "limit_id", how="semi")
    units, forced = (
        thermal_units(tables, horizon, {}, lambda bus, _: bus or ""),
        set(terms["member"]),
    )
    plants: dict[str, Thermal] = {}
    for unit in sorted(units, key=lambda unit: (unit.initially_on, unit.max_mw[0])):
        if unit.available[0] and unit.unit not in forced:
            plants[unit.exclusive or unit.unit] = unit
    order = sorted(plants.values(), key=lambda unit: unit.cost_per_mwh[0])
    if not any(unit.initially_on for unit in order):
        return None
    explained = np.cumsum([u.max_mw[0] * (1 if u.initially_on else -1) for u in order])
    last = int(explained.argmax())
    return float(np.mean([unit.cost_per_mwh[0] for unit in order[last : last + 2]]))
