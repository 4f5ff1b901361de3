"""The audit of a plan over scenarios: its water, its contracts and its money, from its rows."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from tailrace.aliases import Floats, Tables
from tailrace.models.audit.cascade import Audit, power_error_pct
from tailrace.models.audit.findings import Findings
from tailrace.models.audit.water import Flows, check_balance, check_limits, follow_releases
from tailrace.models.case.cascade import Cascade
from tailrace.models.case.horizon import Horizon
from tailrace.models.setup.cascade import Setup
from tailrace.warehouse.schemas.results import FINDINGS

PORTFOLIO = "portfolio"
MONEY_TOLERANCE = 1e-7


def cube(cascade: Cascade, rows: pl.DataFrame, *columns: str) -> Floats:
    """Columns by plant, scenario and period. A missing row is NaN, which fails every check."""
    scenarios = cascade.inflow_m3s.indexes["scenario"]
    places = rows.select(
        pl.col("plant").replace_strict(cascade.position),
        pl.col("scenario").replace_strict(list(scenarios), list(range(len(scenarios)))),
        pl.lit(cascade.horizon.frame["start"].search_sorted(rows["start"])),
    )
    values = np.full((len(columns), *cascade.inflow_m3s.shape), np.nan)
    values[:, *places.to_numpy().T] = rows.select(columns).to_numpy().T
    return values


def by_scenario(prices: pl.DataFrame, cascade: Cascade, column: str) -> Floats:
    """A column of `scenario_prices` by scenario and period; zero if the study has no such price."""
    if column not in prices.columns:
        return np.zeros(cascade.inflow_m3s.shape[1:])
    rows = prices.with_columns(plant=pl.lit(cascade.plants[0].plant))
    return np.asarray(cube(cascade, rows, column)[0, 0])


class Checks:
    """Findings that know their scenario."""

    def __init__(self, cascade: Cascade) -> None:
        self.cascade = cascade
        self.common = Findings(cascade.horizon)
        self.each = {
            name: Findings(cascade.horizon) for name in cascade.inflow_m3s.indexes["scenario"]
        }

    def plants(self, rule: str, excess: Floats, measure: str) -> None:
        """`excess` is by plant, scenario and period."""
        for plant, own in zip(self.cascade.position, excess, strict=True):
            self.scenarios(rule, own, measure, plant)

    def scenarios(self, rule: str, excess: Floats, measure: str, who: str = PORTFOLIO) -> None:
        for findings, own in zip(self.each.values(), excess, strict=True):
            findings.check(who, rule, own, measure)

    def money(self, rule: str, stated: float, true: float, size: float, scenario: str = "") -> None:
        if not abs(stated - true) <= MONEY_TOLERANCE * size + 0.01:
            horizon = self.cascade.horizon
            row = {"kind": "violation", "plant": PORTFOLIO, "rule": rule, "measure": "money"}
            when = {"start": horizon.start, "hours": horizon.edges[-1]}
            amount = {"amount": float(np.nan_to_num(abs(stated - true)))}
            self.each.get(scenario, self.common).rows.append(row | when | amount)

    def added_to(self, audit: Audit) -> Audit:
        named = [row | {"scenario": name} for name, own in self.each.items() for row in own.rows]
        findings = FINDINGS.from_rows(self.common.rows + named)
        return replace(audit, findings=pl.concat([audit.findings, findings]))


def audit_water(cascade: Cascade, hydro: pl.DataFrame, exact_mw: Floats | None = None) -> Audit:
    """Each scenario's balance and limits. `exact_mw` stands in for the plants' own physics."""
    turbined, spilled, volume = cube(cascade, hydro, "turbined_m3s", "spilled_m3s", "volume_hm3")
    checks, inflow = Checks(cascade), cascade.inflow_m3s.to_numpy()
    limits = {name: cascade.limits.filter(plant=name) for name in cascade.position}
    arriving, transit = np.zeros((2, *inflow.shape))
    for case, findings in enumerate(checks.each.values()):
        flows = {
            name: Flows(turbined[place, case], spilled[place, case], volume[place, case])
            for name, place in cascade.position.items()
        }
        followed = follow_releases(cascade, flows)
        for place, plant in enumerate(cascade.plants):
            name, at = plant.plant, (place, case)
            arriving[at], transit[at] = (each[name] for each in followed)
            check_balance(findings, plant, flows[name], inflow[at] + arriving[at])
            check_limits(findings, plant, flows[name], limits[name])

    initial = cascade.initial_volume_hm3.to_numpy()[:, None, None]
    mean = volume - np.diff(volume, prepend=initial + 0 * volume[..., :1]) / 2
    points = list(zip(cascade.plants, cascade.points(mean, turbined, spilled), strict=True))
    exact = np.array([p.power_mw(at) for p, at in points]) if exact_mw is None else exact_mw
    replayed = {
        "forebay_m": [plant.forebay_m(at.volume_hm3) for plant, at in points],
        "tailrace_m": [plant.tailrace_m(at) + 0 * mean[0] for plant, at in points],
        "exact_power_mw": exact,
        "inflow_m3s": inflow,
        "arriving_m3s": arriving,
        "transit_hm3": transit,
    }
    rows = cascade.cube_rows(**{name: np.asarray(own) for name, own in replayed.items()})
    hydro = hydro.drop(replayed, strict=False).join(
        rows.drop("period", "hours"), ["plant", "scenario", "start"], maintain_order="left"
    )
    return checks.added_to(Audit(hydro, FINDINGS.empty(), power_error_pct(hydro)))


def contracted(horizon: Horizon, rows: pl.DataFrame) -> tuple[Floats, float]:
    """The power owed in each period and the revenue, from rows with a `price` and `net_mw` sold."""
    owed, revenue, edges = np.zeros(horizon.periods), 0.0, horizon.edges
    for begin, end, net, price in horizon.spans(rows)["begin", "end", "net_mw", "price"].rows():
        hours = (np.minimum(edges[1:], end) - np.maximum(edges[:-1], begin)).clip(0)
        owed += net * hours / horizon.hours
        revenue += net * hours.sum() * (price or 0)
    return owed, revenue


def signed(horizon: Horizon, contracts: pl.DataFrame) -> tuple[Floats, float]:
    net = pl.when(pl.col("side") == "sell").then("size_mw").otherwise(-pl.col("size_mw"))
    return contracted(horizon, contracts.filter("signed").with_columns(net_mw=net))


def check_money(checks: Checks, tables: Tables, profits: Floats) -> None:
    """The plan's profit in each scenario, and each point's mean and CVaR from its profits."""
    stated, size = tables["scenario_profits"], float(np.nan_to_num(abs(profits)).max())
    own = dict(stated.filter(point=1)["scenario", "profit"].rows())
    for name, true in zip(checks.each, profits, strict=True):
        checks.money("profit", own.get(name, np.nan), true, size, name)
    for row in tables["frontier"].iter_rows(named=True):
        profit, weight = stated.filter(point=row["point"])["profit", "probability"].to_numpy().T
        # CVaR is the greatest of ζ − E[(ζ − profit)⁺] / (1 − α), and some profit is the best ζ.
        cvar = max(z - weight @ (z - profit).clip(0) / (1 - row["alpha"]) for z in profit)
        checks.money(f"CVaR of point {row['point']}", row["cvar"], cvar, size)
        checks.money(f"mean of point {row['point']}", row["expected_profit"], weight @ profit, size)
        least = cvar if row["min_cvar"] is None else max(row["min_cvar"], cvar)
        checks.money(f"least CVaR of point {row['point']}", least, cvar, size)


def audit_futures(setup: Setup, tables: Tables, pool_purchases: bool) -> Audit:
    """`tables` holds the run's own, and `contracts`. Power error is measured but breaks no rule."""
    cascade, hydro, contracts = setup.cascade, tables["hydro_schedule"], tables["contracts"]
    checks, horizon = Checks(cascade), cascade.horizon
    turbined, power, volume = cube(cascade, hydro, "turbined_m3s", "power_mw", "volume_hm3")
    checks.plants("productivity", abs(power - cascade.mw_per_m3s[:, None, None] * turbined), "MW")
    for place, plant in enumerate(cascade.plants):
        ready = [(unit, cascade.available(plant.plant, unit.unit)) for unit in plant.units]
        max_mw = sum(unit.power_max_mw * on for unit, on in ready)
        max_m3s = sum(np.where(on, unit.flow_max_m3s or np.inf, 0) for unit, on in ready)
        checks.scenarios("generator's limit", power[place] - max_mw, "MW", plant.plant)
        checks.scenarios("greatest turbined flow", turbined[place] - max_m3s, "m³/s", plant.plant)

    positions = tables["positions"]
    for row in positions.iter_rows(named=True):
        _check_position(checks, row, contracts.filter(contract=row["contract"], signed=False))
    taken = positions.filter(point=1).with_columns(net_mw=pl.col("sold_mw") - pl.col("bought_mw"))
    (new_mw, new), (old_mw, old) = contracted(horizon, taken), signed(horizon, contracts)
    pool_mw = power.sum(axis=0) - new_mw - old_mw
    if not pool_purchases:
        checks.scenarios("delivery of the contracts", -pool_mw, "MW")

    price = by_scenario(tables["scenario_prices"], cascade, "price")
    kept = volume[..., -1].T - cascade.initial_volume_hm3.to_numpy()
    water = kept @ setup.water_value_per_hm3.to_numpy()
    check_money(checks, tables, (price * pool_mw).sum(axis=1) * horizon.hours + new + old + water)
    return checks.added_to(audit_water(cascade, hydro))


def _check_position(checks: Checks, row: Mapping[str, float], blocks: pl.DataFrame) -> None:
    """One side only, within the blocks, at the price that its best blocks give."""
    name, selling = str(row["contract"]), row["sold_mw"] > row["bought_mw"]
    both = min(row["sold_mw"], row["bought_mw"])
    checks.common.check(name, "one side of a contract", abs(both), "MW")
    left, paid = max(row["sold_mw"], row["bought_mw"]), 0.0
    claimed = left * (row["price"] or 0)
    side = blocks.filter(side="sell" if selling else "buy").sort("price", descending=selling)
    for size, price in side["size_mw", "price"].rows():
        left, paid = left - min(left, size), paid + min(left, size) * price
    checks.common.check(name, "size of a contract", left, "MW")
    checks.money(f"price of contract {name}", claimed, paid, abs(paid))
