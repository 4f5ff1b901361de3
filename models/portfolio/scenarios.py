"""Draw a study's price and inflow paths, combine them into scenarios, and reduce those."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd
import polars as pl
import xarray as xr

from tailrace.aliases import Floats, Indices
from tailrace.errors import InputError, StudyError
from tailrace.models.case.horizon import Horizon
from tailrace.models.case.indexing import labelled
from tailrace.models.case.keys import Inputs
from tailrace.models.case.result import Result
from tailrace.models.portfolio.keys import PortfolioKeys
from tailrace.models.portfolio.size import check_crossing
from tailrace.models.results.tables import with_case
from tailrace.models.setup.cascade import Setup, set_up
from tailrace.models.setup.plants import chosen_ids, specs_by_id
from tailrace.models.setup.sum_limits import UNUSED_LIMITS, unused_limit_notes
from tailrace.transforms.curves.plants import build_plants
from tailrace.transforms.scenarios.paths import Paths, Periods, from_history, from_table
from tailrace.transforms.scenarios.reduction import representatives
from tailrace.warehouse.schemas.system import CHANNEL_FLOWS

PRICE_COLUMNS = ("price", "regulation_price", "adjustment_price", "adjustment_slope")
# More days show more kinds of day, but older prices say less about tomorrow.
DEFAULT_PRICE_DAYS = 30
# The name of the single inflow path that stands for the stored series.
STORED = "stored"


@dataclass(frozen=True, eq=False)
class Scenarios:
    """A study's cascade, inflows and prices in each of its scenarios."""

    setup: Setup  # its inflows have a scenario dimension
    prices: Mapping[str, Floats]  # each by scenario and period
    origins: pl.DataFrame  # the rows of `run_scenarios`
    currency: str

    @cached_property
    def index(self) -> pd.Index:
        return labelled("scenario", self.origins["scenario"])

    @property
    def probability(self) -> Floats:
        return self.origins["probability"].to_numpy()

    def with_coords(self, values: Floats) -> xr.DataArray:
        """Return the values with coordinates: by scenario, or by scenario and period."""
        return xr.DataArray(values, [self.index, self.setup.cascade.horizon.index][: values.ndim])

    def tables(self) -> dict[str, pl.DataFrame]:
        periods = self.setup.cascade.horizon.frame
        rows = self.origins[["scenario"]].join(periods, how="cross", maintain_order="left_right")
        prices = rows.with_columns(pl.Series(n, each.ravel()) for n, each in self.prices.items())
        return {"run_scenarios": self.origins, "scenario_prices": prices}

    def with_case_tables(self, result: Result, began: float, solve_seconds: float) -> Result:
        """Return the result with the case's plants, scenarios, notes, currency and timings."""
        notes = [*self.setup.notes, "Each scenario is operated knowing its own future."]
        result = result.with_tables(self.tables())
        return with_case(result, self.setup.cascade, notes, self.currency, began, solve_seconds)


def _periods(horizon: Horizon) -> Periods:
    return Periods(horizon.frame["start"], horizon.hours, horizon.timezone)


def draw_prices(
    study: PortfolioKeys, inputs: Inputs, unit: Literal["years", "days"], notes: list[str]
) -> tuple[Paths, str]:
    """Return the price paths and their currency. By default, history is replayed by `unit`."""
    periods, spec = _periods(study.build_horizon(inputs)), study.scenarios
    if not study.price:
        rows = inputs.tables["price_scenarios"]
        if rows.is_empty() or study.price_keys or spec.price_days or spec.price_years:
            raise InputError(
                "price is missing: name the series to draw prices from"
                + (", or ingest a table of price_scenarios" if rows.is_empty() else "")
            )
        series = {name: (pl.lit(True), name) for name in PRICE_COLUMNS if rows[name].count()}
        return from_table(rows, "price_scenarios", series, periods), _currency(rows)

    unit = "days" if spec.price_days else "years" if spec.price_years else unit
    stored = {
        key: inputs.tables["prices"].filter(pl.format("{}/{}", "market", "zone") == name)
        for key, name in study.price_keys.items()
    }
    paths = from_history(stored, "price", periods, unit)
    what = " and ".join(study.price_keys.values())
    paths = _latest_paths(paths, spec.price_days or spec.price_years, f"price_{unit}", what, unit)
    notes.append(_history_note(paths, "prices", unit, f"price_{unit}"))
    return paths, _currency(pl.concat(stored.values()))


def draw_inflows(study: PortfolioKeys, inputs: Inputs, history: bool, notes: list[str]) -> Paths:
    """Return the inflow paths by site. A single path with no values stands for the stored series.

    With `history`, earlier years are preferred to the stored series, which may be hindsight.
    """
    periods, years = _periods(study.build_horizon(inputs)), study.scenarios.inflow_years
    own, stored = inputs.tables["inflow_scenarios"], inputs.tables["inflows"]
    sites = _inflow_sites(study, inputs)
    if own.height and not years:
        given = [site for site in sites if site in own["plant"]]
        if others := ", ".join(site for site in sites if site not in given):
            notes.append(f"Plants that inflow_scenarios lacks keep their stored inflow: {others}.")
        series = {site: (pl.col("plant") == site, "flow_m3s") for site in given}
        return from_table(own, "inflow_scenarios", series, periods)
    if sites and (years or history):
        by_site = {site: stored.filter(site=site) for site in sites}
        paths = from_history(by_site, "flow_m3s", periods, "years")
        if years or paths.names:
            paths = _latest_paths(paths, years, "inflow_years", "these plants' inflows", "years")
            notes.append(_history_note(paths, "inflows", "years", "inflow_years"))
            return paths
        notes.append("No earlier year of inflows is whole, so every scenario has the stored ones.")
    return Paths((STORED,), np.ones(1), {})


def combine_scenarios(
    study: PortfolioKeys,
    inputs: Inputs,
    prices: Paths,
    inflows: Paths,
    currency: str,
    notes: list[str],
) -> Scenarios:
    """Return the reduced scenarios. Those of one price path are adjacent, for warm starts."""
    spec = study.scenarios
    price, inflow, probability = _pair_paths(prices, inflows, spec.combine)
    used, inflow = np.unique(inflow, return_inverse=True)
    if unpaired := len(prices.names) - len(set(price)) + len(inflows.names) - len(used):
        notes = [*notes, f"Paths of price or inflow with no partner are left out: {unpaired}."]
    inflows = inflows.take(used)
    setup, water = _set_up_paths(study, inputs, inflows)
    notes = [*setup.notes, *notes]
    if spec.count and spec.count < len(probability):
        energy = np.einsum("p,pit->it", setup.cascade.mwh_per_hm3.to_numpy(), water)
        all_prices = np.hstack([v for name, v in prices.values.items() if name.endswith("price")])
        features = np.hstack([_normalise(all_prices)[price], _normalise(energy)[inflow]])
        nearest = representatives(features, probability, spec.count, spec.seed)
        kept = np.unique(nearest)
        notes.append(f"{len(probability)} scenarios are reduced to {len(kept)}, seed {spec.seed}.")
        price, inflow = price[kept], inflow[kept]
        probability = np.bincount(nearest, probability)[kept].astype(float)

    origins = [(prices.names[p], inflows.names[i]) for p, i in zip(price, inflow, strict=True)]
    names = [p if i in (p, STORED) else f"{p} × {i}" for p, i in origins]
    frame = pl.DataFrame(origins, ["prices", "inflows"], orient="row").with_columns(
        scenario=pl.Series(names), probability=probability
    )
    cascade = setup.cascade
    coords = [cascade.index, labelled("scenario", names), cascade.horizon.index]
    cascade = replace(cascade, inflow_m3s=xr.DataArray(water[:, inflow], coords))
    values = {name: each[price] for name, each in prices.values.items()}
    return Scenarios(replace(setup, cascade=cascade, notes=notes), values, frame, currency)


def _pair_paths(prices: Paths, inflows: Paths, mode: str) -> tuple[Indices, Indices, Floats]:
    """Return each scenario's price path, inflow path and probability."""
    if mode == "crossed" or inflows.names == (STORED,):
        check_crossing(len(prices.names), len(inflows.names))
        total = len(prices.names) * len(inflows.names)
        price, inflow = np.divmod(np.arange(total), len(inflows.names))
        return price, inflow, prices.probability[price] * inflows.probability[inflow]
    common = [name for name in prices.names if name in inflows.names]
    if not common:
        raise StudyError(
            f"scenarios are paired by name, but prices such as '{prices.names[-1]}' and inflows "
            f"such as '{inflows.names[-1]}' have none in common",
            ("scenarios", "combine"),
        )
    price, inflow = (np.array([p.names.index(n) for n in common]) for p in (prices, inflows))
    stated = [paths.take(own).probability for paths, own in ((prices, price), (inflows, inflow))]
    uneven = [each for each in stated if np.ptp(each) > 1e-12] or stated
    if not np.allclose(uneven[0], uneven[-1]):
        cause = "paired scenarios have one probability in their prices and another in their inflows"
        raise StudyError(cause, ("scenarios", "combine"))
    return price, inflow, uneven[0]


def _set_up_paths(study: PortfolioKeys, inputs: Inputs, inflows: Paths) -> tuple[Setup, Floats]:
    """Return the first path's cascade, and the inflows by plant, path and period."""
    periods = study.build_horizon(inputs).frame.select("start", "hours")
    stored = inputs.tables["inflows"].select("site", "start", "hours", "flow_m3s")
    others = stored.filter(~pl.col("site").is_in(list(inflows.values)))

    def set_up_one(path: int) -> Setup:
        rows = (
            periods.with_columns(site=pl.lit(site), flow_m3s=values[path]).select(stored.columns)
            for site, values in inflows.values.items()
        )
        tables = {**inputs.tables, "inflows": pl.concat([others, *rows])}
        tables["future_cuts"] = tables["future_cuts"].clear()
        tables |= {name: tables[name].clear() for name in UNUSED_LIMITS}
        return set_up(study, replace(inputs, tables=tables))

    first = set_up_one(0)
    if inputs.tables["future_cuts"].height:
        first.notes.append(
            "This kind of study does not use the system's future-cost cuts. A reservoir with no "
            "water value or end volume in the study ends at least as full as it began."
        )
    cascade = first.cascade
    water = np.repeat(cascade.inflow_m3s.to_numpy()[:, None], len(inflows.names), axis=1)
    for site in inflows.values.keys() & cascade.position.keys():
        water[cascade.position[site]] = inflows.values[site]
    if inflows.values.keys() - cascade.position.keys():
        # A plant that is outside the study may pass on its inflow, which differs between paths.
        for path in range(len(inflows.names)):
            for name, flow in set_up_one(path).cascade.outside_m3s.items():
                water[cascade.position[name], path] += flow
        cascade = replace(cascade, outside_m3s={})
    if study.operating_limits:
        first.notes.extend(unused_limit_notes(inputs.tables, cascade.position))
    if cascade.channels:
        first.notes.append("Diversions and pumps are left idle.")
    if cascade.withdrawals_m3s:
        first.notes.append("Withdrawals are taken in full, out of the inflows.")
        water -= cascade.by_period(cascade.withdrawals_m3s).to_numpy()[:, None]
    limits = cascade.limits.filter(~pl.col("quantity").is_in(CHANNEL_FLOWS))
    cascade = replace(cascade, channels=(), withdrawals_m3s={}, limits=limits)
    return replace(first, cascade=cascade), water


def _inflow_sites(study: PortfolioKeys, inputs: Inputs) -> Sequence[str]:
    """Return the study's plants and gauged plants upstream, except those of constant inflow."""
    tables = inputs.tables
    system = build_plants(tables)
    specs = specs_by_id(system, study)
    chosen = set(chosen_ids(system, study))
    gauged = {*tables["inflows"]["site"].unique(), *tables["inflow_scenarios"]["plant"]}

    def reaches_study(name: str | None) -> bool:
        return name is not None and (name in chosen or reaches_study(system[name].downstream))

    sites = (name for name in system if name in chosen or (name in gauged and reaches_study(name)))
    return [name for name in sites if specs[name].inflow_m3s is None]


def _latest_paths(paths: Paths, asked: int | None, key: str, what: str, unit: str) -> Paths:
    found = len(paths.names)
    if found < (asked or 1):
        hint = "; price_days replays days instead" if key == "price_years" else ""
        raise StudyError(
            f"the history of {what} covers the study's periods in {found or 'none'} of the {unit} "
            f"before its start{f', not in {asked}' if asked and found else ''}{hint}",
            ("scenarios", key),
        )
    count = asked or (DEFAULT_PRICE_DAYS if unit == "days" else found)
    return paths.take(np.arange(found)[-count:])


def _history_note(paths: Paths, what: str, unit: str, key: str) -> str:
    return (
        f"The scenarios replay the {what} of earlier {unit} without gaps: {len(paths.names)}, from "
        f"{paths.names[0]} to {paths.names[-1]}. Set scenarios.{key} to change their number."
    )


def _normalise(values: Floats) -> Floats:
    """Return paths divided by their mean norm, so that prices and inflows count equally."""
    return values / (np.linalg.norm(values, axis=1).mean() or 1)


def _currency(rows: pl.DataFrame) -> str:
    currency, *others = rows["currency"].unique().sort()
    if others:
        raise InputError(f"the study's prices mix {currency} and {others[0]}")
    return str(currency)
