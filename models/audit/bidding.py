"""The audit of a day's offers: the markets' rules, the tree and the money, from the run's rows."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from tailrace.aliases import Floats, Tables
from tailrace.models.audit.cascade import Audit, audit
from tailrace.models.audit.findings import TOLERANCES
from tailrace.models.audit.portfolio import (
    Checks,
    audit_water,
    by_scenario,
    check_money,
    cube,
    signed,
)
from tailrace.models.case.cascade import Cascade
from tailrace.models.setup.cascade import Setup
from tailrace.transforms.curves.bands import Band
from tailrace.transforms.curves.physics import HM3_PER_M3S_HOUR

OFFERED = ("day_ahead_mw", "regulation_mw", "adjustment_mw", "contract_mw")


@dataclass(frozen=True, eq=False)
class Rules:
    """What the study says of each plant. `initial_mw` is NaN where it is unknown.

    If `ramped`, power is that at each period's end, and moves there in a straight line.
    """

    regulation_mw: Floats
    ramp_mw_per_h: Floats
    initial_mw: Floats
    ramped: bool
    bands: Mapping[str, tuple[Band, ...]]


@dataclass(frozen=True, eq=False)
class Running:
    """The running units' limits by plant, scenario and period, and their cost by scenario."""

    min_mw: Floats
    max_mw: Floats
    cost: Floats


def audit_bidding(setup: Setup, rules: Rules, tables: Tables) -> Audit:
    """`tables` holds the run's own, and `contracts`."""
    cascade, hydro, prices = setup.cascade, tables["hydro_schedule"], tables["scenario_prices"]
    checks, hours = Checks(cascade), cascade.horizon.hours
    if rules.bands:
        physical = audit_water(cascade, hydro, _tabled_power(checks, rules, hydro))
    else:
        physical = audit(cascade, hydro, tables["unit_schedule"])
    running = _running(checks, hydro, None if rules.bands else tables["unit_schedule"])

    power, turbined, spilled = cube(cascade, hydro, "power_mw", "turbined_m3s", "spilled_m3s")
    day_ahead, band, adjustment, contract = offers = cube(cascade, tables["offers"], *OFFERED)
    initial = rules.initial_mw[:, None, None]
    change = np.diff(power, prepend=np.where(np.isnan(initial), power[..., :1], initial))
    mean = power - change / 2 if rules.ramped else power
    regulating = band > TOLERANCES["MW"]
    for rule, excess in {
        "delivery of what is sold": abs(day_ahead + adjustment + contract - mean),
        "offer below zero": -offers[:3].min(axis=0),
        "widest regulation band": band - rules.regulation_mw[:, None, None],
        "room for the band above": (power + band / 2 - running.max_mw) * regulating,
        "room for the band below": (running.min_mw - power + band / 2) * regulating,
        "steady power while regulating": abs(change) * regulating,
        "ramp of power": abs(change) - rules.ramp_mw_per_h[:, None, None] * hours,
    }.items():
        checks.plants(rule, excess, "MW")
    owed_mw, revenue = signed(cascade.horizon, tables["contracts"])
    checks.scenarios("delivery of the contracts", abs(contract.sum(axis=0) - owed_mw), "MW")

    price, band_price, intercept, slope = (
        by_scenario(prices, cascade, column)
        for column in ("price", "regulation_price", "adjustment_price", "adjustment_slope")
    )
    _check_tree(checks, offers, price, band_price)
    checks.plants(
        "amount that the bid curve clears", abs(_cleared(cascade, tables, price) - day_ahead), "MW"
    )
    sold = adjustment.sum(axis=0)
    earned = price * day_ahead.sum(axis=0) + band_price * band.sum(axis=0)
    earned += (intercept + slope * sold) * sold
    water = _water_used(setup, (turbined + spilled).sum(axis=2) * hours * HM3_PER_M3S_HOUR)
    check_money(checks, tables, earned.sum(axis=1) * hours + revenue - running.cost - water)
    return checks.added_to(physical)


def _check_tree(checks: Checks, offers: Floats, price: Floats, band_price: Floats) -> None:
    """Each scenario against every other: no offer may know more than its market has shown."""
    day_ahead, band, adjustment, contract = offers
    excess = np.zeros((4, *band.shape))
    for own in range(len(price)):
        same = (price == price[own]).all(axis=1)
        alike = same & (band_price == band_price[own]).all(axis=1)
        at = np.s_[:, own : own + 1]
        # Where its price is no higher, a scenario sells no more; so equal prices sell the same.
        excess[0, :, own] = ((day_ahead[at] - day_ahead) * (price[own] <= price)).max(axis=1)
        excess[1, :, own] = abs(band[at] - band[:, same]).max(axis=1)
        excess[2, :, own] = abs(adjustment[at] - adjustment[:, alike]).max(axis=1)
        excess[3, :, own] = abs(contract[at] - contract).max(axis=1)
    rules = ("regulation band", "adjustment offer", "share of the contracts")
    names = ("offers that rise with price", *(f"non-anticipative {rule}" for rule in rules))
    for name, each in zip(names, excess, strict=True):
        checks.plants(name, each, "MW")


def _cleared(cascade: Cascade, tables: Tables, price: Floats) -> Floats:
    """What the stored curves would sell at each scenario's price."""
    cleared = np.zeros(cascade.inflow_m3s.shape)
    periods = dict(cascade.horizon.frame["start", "period"].rows())
    steps = tables["bid_curves"].filter(point=1)["plant", "start", "price", "block_mw"]
    for plant, start, asked, block in steps.rows():
        period = periods[start]
        cleared[cascade.position[plant], :, period] += block * (price[:, period] >= asked)
    return cleared


def _tabled_power(checks: Checks, rules: Rules, hydro: pl.DataFrame) -> Floats:
    """The power of the curve that each volume selects. On the edge of two bands, either holds."""
    cascade = checks.cascade
    columns = "turbined_m3s", "volume_hm3", "power_mw", "units_on"
    turbined, volume, power, on = cube(cascade, hydro, *columns)
    exact, outside, edge = np.zeros_like(power), abs(turbined), TOLERANCES["hm³"]
    for place, plant in enumerate(cascade.plants):
        flow, nearest = turbined[place], np.where(on[place] > 0, np.inf, -1)
        for band in rules.bands.get(plant.plant, ()):
            given = np.interp(flow, band.turbined_m3s, band.power_mw)
            beyond = abs(flow - flow.clip(band.turbined_m3s[0], band.turbined_m3s[-1]))
            within = (band.from_hm3 - edge <= volume[place]) & (volume[place] <= band.to_hm3 + edge)
            missed = abs(given - power[place]) + beyond
            best = within & (missed < nearest)
            nearest[best], exact[place][best], outside[place][best] = (
                missed[best],
                given[best],
                beyond[best],
            )
    checks.plants("range of the power curve", outside, "m³/s")
    checks.plants("power that the water gives", abs(power - exact), "MW")
    return np.asarray(exact)


def _running(checks: Checks, hydro: pl.DataFrame, units: pl.DataFrame | None) -> Running:
    """With no rows of units, all of a plant's units run together, as one."""
    cascade = checks.cascade
    power, together = cube(cascade, hydro, "power_mw", "units_on")
    least, most = np.zeros((2, *power.shape))
    cost = np.zeros(power.shape[1])
    for place, plant in enumerate(cascade.plants):
        for unit in plant.units:
            on, before = together[place] > 0, any(each.initially_on for each in plant.units)
            if units is not None:
                own = units.filter(plant=plant.plant, unit=unit.unit)
                own = own.with_columns(on=pl.col("state") == "generating")
                on, before = cube(cascade, own, "on")[0, place] > 0, unit.initially_on
            least[place] += on * unit.power_min_mw
            most[place] += on * unit.power_max_mw * cascade.available(plant.plant, unit.unit)
            steps = np.diff(on.astype(int), prepend=before)
            starts, stops = (steps > 0).sum(axis=1), (steps < 0).sum(axis=1)
            cost += starts * unit.start_cost + stops * unit.stop_cost
            if units is None and unit.max_starts is not None:
                checks.scenarios("limit on starts", starts - unit.max_starts, "starts", plant.plant)
    if units is None:
        checks.plants("generator's limit", power - most, "MW")
        checks.plants("unit's least power", least - power, "MW")
    return Running(least, most, cost)


def _water_used(setup: Setup, released_hm3: Floats) -> Floats:
    """Its worth by scenario: a release leaves one reservoir, and sooner or later fills the next."""
    cascade, values = setup.cascade, setup.water_value_per_hm3.to_numpy()
    used = released_hm3.copy()
    for plant, released in zip(cascade.plants, released_hm3, strict=True):
        if below := cascade.receiver(plant):
            used[cascade.position[below.plant]] -= released
    return np.asarray(values @ used)
