"""Thermal units, in the tight formulation of Knueven, Ostrowski and Watson (2020).

With u on, v starting, w stopping, p power and r upward reserve.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from linopy import LinearExpression, Model, Variable
from numpy.typing import ArrayLike

from tailrace.aliases import Floats
from tailrace.models.case.grid import Thermal
from tailrace.models.case.horizon import Horizon
from tailrace.models.case.indexing import labelled, shifted
from tailrace.models.components.commitment import (
    Commitment,
    add_commitment,
    add_min_down_time,
    add_min_up_time,
)
from tailrace.models.solve.algebra import RowBuilder, Term, sum_by, window_sum

# Later periods of a ramp from a start would tighten little, and lengthen every row.
MAX_RAMP_PERIODS = 4


@dataclass(frozen=True, eq=False)
class Thermals:
    commitment: Commitment
    power_mw: Variable
    reserve_mw: Variable
    min_mw: xr.DataArray
    cost: LinearExpression


@dataclass(frozen=True, eq=False)
class _Fleet:
    """The units, and their attributes as arrays."""

    units: Sequence[Thermal]
    horizon: Horizon
    index: pd.Index

    def each(self, value: Callable[[Thermal], ArrayLike]) -> xr.DataArray:
        values = np.array([value(unit) for unit in self.units], float)
        return xr.DataArray(values, [self.index, self.horizon.index][: values.ndim])

    def array(self, name: str) -> Floats:
        return np.array([getattr(unit, name) for unit in self.units], float)


def add_thermal(
    model: Model, horizon: Horizon, units: Sequence[Thermal], in_reserve: Collection[str]
) -> Thermals:
    fleet = _Fleet(units, horizon, labelled("unit", (unit.unit for unit in units)))
    commitment = _add_commitment(model, fleet)
    most = fleet.each(lambda unit: unit.max_mw)
    coords = [fleet.index, horizon.index]
    power = model.add_variables(0, most, coords, name="thermal_mw")
    spare = most * fleet.each(lambda unit: unit.unit in in_reserve)
    reserve = model.add_variables(0, spare, coords, name="thermal_reserve_mw")
    _limit_output(model, fleet, commitment, power, reserve)
    _limit_ramps(model, fleet, commitment, power, reserve)
    cost = _running_cost(model, fleet, commitment, power) + _switching_cost(
        model, fleet, commitment
    )
    return Thermals(commitment, power, reserve, fleet.each(lambda unit: unit.min_mw), cost)


def _add_commitment(model: Model, fleet: _Fleet) -> Commitment:
    horizon = fleet.horizon

    def held_on(unit: Thermal) -> np.ndarray:
        held = horizon.held(unit.min_up_hours, unit.initial_hours)
        held[0] |= not unit.may_stop_at_once
        return unit.initially_on * held * np.cumprod(unit.available)

    def allowed(unit: Thermal) -> np.ndarray:
        return 1 - (not unit.initially_on) * horizon.held(unit.min_down_hours, unit.initial_hours)

    available = fleet.each(lambda unit: unit.available * allowed(unit))
    commitment = add_commitment(model, "thermal", available, fleet.each(lambda u: u.initially_on))
    commitment.on.update(lower=fleet.each(lambda unit: np.maximum(held_on(unit), unit.must_run)))
    # Even a time of one period is stated, as it is what makes starts and stops whole.
    up = fleet.each(lambda unit: max(horizon.covering(unit.min_up_hours), 1))
    down = fleet.each(lambda unit: max(horizon.covering(unit.min_down_hours), 1))
    add_min_up_time(model, commitment, up, 0 * available)
    add_min_down_time(model, commitment, down, 1 + 0 * available)
    owners = [unit.exclusive for unit in fleet.units]
    if sets := sorted({owner for owner in owners if owner}):
        running = sum_by(commitment.on, "unit", owners, labelled("exclusive", sets))
        model.add_constraints(running <= 1, name="thermal_exclusive")
    return commitment


def _stops_next(commitment: Commitment) -> np.ndarray:
    return shifted(commitment.stops.labels, -1, -1)


def _brief(fleet: _Fleet) -> np.ndarray:
    """The units that may start and stop around a single period."""
    return np.array([[fleet.horizon.covering(unit.min_up_hours) <= 1] for unit in fleet.units])


def _limit_output(
    model: Model, fleet: _Fleet, commitment: Commitment, power: Variable, reserve: Variable
) -> None:
    """p + r ≤ most · u − Σ (most − reach[k]) · v[t−k] − (most − last) · w[t+1]

    reach[k] is how far a unit can have ramped k periods after a start. A unit that may run for one
    period cannot have the deductions for a start and a stop whole, and gets two rows.
    """
    most, first, last = (
        fleet.array(name) for name in ("max_mw", "startup_limit_mw", "shutdown_limit_mw")
    )
    rows, brief = RowBuilder(model), _brief(fleet)
    stop = np.where(brief, (first - last).clip(0), most - last)
    for name, changes, on_stop, where in (
        (
            "thermal_output",
            [(most - first, commitment.starts), *_ramping(fleet, commitment)],
            stop,
            True,
        ),
        (
            "thermal_last_output",
            [((last - first).clip(0), commitment.starts)],
            most - last,
            brief & (last < most),
        ),
    ):
        terms = [(1, power), (1, reserve), (-most, commitment.on), *changes]
        rows.add(name, power.labels, [*terms, (on_stop, _stops_next(commitment))], "<=", 0, where)


def _ramping(fleet: _Fleet, commitment: Commitment) -> Iterator[Term]:
    """The terms of earlier starts, while the minimum time rules out a stop in the next period."""
    most, reach, rise = map(fleet.array, ("max_mw", "startup_limit_mw", "ramp_up_mw"))
    up = np.array([[fleet.horizon.covering(unit.min_up_hours)] for unit in fleet.units])
    for lag in range(1, min(MAX_RAMP_PERIODS, fleet.horizon.periods)):
        reach = np.minimum(shifted(reach, 1, np.inf) + rise, most)
        if (short := (most - reach) * (lag + 1 < up)).any():
            yield short, shifted(commitment.starts.labels, lag, -1)


def _limit_ramps(
    model: Model, fleet: _Fleet, commitment: Commitment, power: Variable, reserve: Variable
) -> None:
    """p[t] + r[t] − p[t−1] ≤ rise · (u − v) + first · v − least[t−1] · w

    p[t−1] − p[t] ≤ fall · (u − v) + last[t−1] · w − least · v
    """
    least, most, first, last = map(
        fleet.array, ("min_mw", "max_mw", "startup_limit_mw", "shutdown_limit_mw")
    )
    initial = np.array([u.initial_power_mw or 0.0 for u in fleet.units])
    known = np.ones(least.shape, bool)
    known[:, 0] = [unit.initial_power_mw is not None for unit in fleet.units]
    before, constant = shifted(power.labels, 1, -1), np.zeros(least.shape)
    constant[:, 0] = initial
    least_before, most_before = shifted(least, 1, initial), shifted(most, 1, initial)
    on, starts, stops, rows = commitment.on, commitment.starts, commitment.stops, RowBuilder(model)

    rise = np.minimum(fleet.array("ramp_up_mw"), most)
    terms = [(1, power), (1, reserve), (-1, before), (-rise, on), (rise - first, starts)]
    binds = known & (rise < most - least_before)
    rows.add("thermal_rise", power.labels, [*terms, (least_before, stops)], "<=", constant, binds)

    fall = np.minimum(fleet.array("ramp_down_mw"), most_before)
    terms = [(-1, power), (1, before), (-fall, on), (fall + least, starts)]
    terms += [(-shifted(last, 1, initial), stops)]
    rows.add(
        "thermal_fall", power.labels, terms, "<=", -constant, known & (fall < most_before - least)
    )


def _running_cost(
    model: Model, fleet: _Fleet, commitment: Commitment, power: Variable
) -> LinearExpression:
    """p = least · u + Σ segments, each at its own marginal cost and at most its width · u."""
    count = max(max(len(unit.curve) - 1, 1) for unit in fleet.units)

    def edges(unit: Thermal) -> Floats:
        inner = [power for power, _ in unit.curve[1:-1]]
        points = np.array([-np.inf, *inner, *[np.inf] * (count - len(inner))])
        return points[:, None].clip(unit.min_mw, unit.max_mw)

    points = np.array([edges(unit) for unit in fleet.units])
    values = np.array([u.hourly_cost(each) for u, each in zip(fleet.units, points, strict=True)])
    widths = np.diff(points, axis=1)
    coords = [fleet.index, pd.RangeIndex(count, name="segment"), fleet.horizon.index]
    segment = model.add_variables(
        0, xr.DataArray(widths, coords), coords, name="thermal_segment_mw"
    )
    least = fleet.each(lambda unit: unit.min_mw)
    model.add_constraints(
        power - least * commitment.on == segment.sum("segment"), name="thermal_segments"
    )

    def beyond(name: str) -> Floats:
        """How much of each segment lies above a unit's limit on starting, or on stopping."""
        return np.asarray((points[:, 1:] - fleet.array(name)[:, None]).clip(0, widths))

    on, starts = (v.labels.to_numpy()[:, None] for v in (commitment.on, commitment.starts))
    terms = [(1, segment), (-widths, on), (beyond("startup_limit_mw"), starts)]
    terms += [
        (beyond("shutdown_limit_mw") * ~_brief(fleet)[:, None], _stops_next(commitment)[:, None])
    ]
    several = (widths > 0) & ((widths > 0).sum(axis=1, keepdims=True) > 1)
    RowBuilder(model).add("thermal_segment_width", segment.labels, terms, "<=", 0, several)

    slopes = np.diff(values, axis=1) / np.where(widths > 0, widths, 1)
    fixed = least.copy(data=values[:, 0]) * commitment.on
    return fleet.horizon.hours * (fixed.sum() + (xr.DataArray(slopes, coords) * segment).sum())


def _switching_cost(model: Model, fleet: _Fleet, commitment: Commitment) -> LinearExpression:
    """Every start pays the coldest cost, and gets back what a stop recent enough has earned it."""
    coldest = fleet.each(lambda unit: unit.start_costs[-1][1])
    cost = commitment.cost(coldest, fleet.each(lambda unit: unit.stop_cost))
    horizon, warm_starts = fleet.horizon, []
    count = max(len(unit.start_costs) for unit in fleet.units)
    tiers = np.array([(*u.start_costs, *[u.start_costs[-1]] * count)[:count] for u in fleet.units])
    so_far = fleet.each(
        lambda u: np.inf if u.initially_on or u.initial_hours is None else u.initial_hours
    )
    for tier in range(count - 1):
        # A start is at least this warm until the next tier's time off.
        ends, saved = coldest.copy(data=tiers[:, tier + 1, 0]), coldest - tiers[:, tier, 1]
        from_before = so_far + xr.DataArray(horizon.edges[:-1], [horizon.index]) < ends - 1e-9
        coords = [fleet.index, horizon.index]
        warm = model.add_variables(0, 1.0 * (saved > 0), coords, name=f"thermal_warm_starts_{tier}")
        lags = ends.copy(data=[horizon.covering(hours) for hours in ends.to_numpy()])
        stopped = window_sum(commitment.stops, 1 + 0 * lags, lags)
        model.add_constraints(warm - stopped <= 1.0 * from_before, name=warm.name, mask=saved > 0)
        cost -= (saved * warm).sum()
        warm_starts.append(warm)
    if warm_starts:
        model.add_constraints(
            sum(warm_starts, -1 * commitment.starts) <= 0, name="thermal_one_start"
        )
    return cost
