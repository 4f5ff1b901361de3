"""The limits of a grid, as lazy constraints."""

import logging
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from linopy import Model

from tailrace.aliases import Floats
from tailrace.models.case.transmission import FlowSums
from tailrace.models.components.transmission.period import GridPeriod
from tailrace.models.solve.lazy_rows import LazyModel, LazyRows
from tailrace.models.solve.matrix_form import NEGLIGIBLE_COEFFICIENT

log = logging.getLogger(__name__)

# The model has room for this many limits. Each place costs a little time in every solve, and a
# limit that finds no place is not enforced.
MAX_ROWS = 20_000
# A period's first round adds this many of its most violated limits, and each later round may double
# them. Fewer need more rounds. More add dense rows for limits that the others would have met.
FIRST_ROWS = 8
# A smaller excess is rounding. It is a tenth of what the audit allows.
VIOLATION_MW = 1e-4
# A soft limit that no dispatch can meet is left out, unless some member has this shift factor. With
# less, its penalty would move distant plants for almost no relief. With more, an overload would
# stay larger than a nearby plant could make it.
MIN_RELIEF_FACTOR = 0.1
# A violated limit is added in other periods too: in all if it has at most this many terms, and else
# where the flow is within this share of it. Each row slows a solve a little, and may save one.
MAX_SPARSE_TERMS, NEAR_SHARE = 50, 0.1

# The monitored flows and their bounds in one period, by a limit's `sign` and `is_ramp`.
Sides = dict[tuple[int, bool], tuple[Floats, Floats]]


@dataclass(frozen=True)
class Limit:
    """One side of a limit in one period:  sign · flow ≥ sign · bound.

    With `is_ramp`, the flow is the change since the period before.
    """

    period: int
    monitored: int
    sign: int
    is_ramp: bool = False


class GridLimits:
    """Finds the violated limits of a grid, and adds them to a model's pool of lazy constraints.

        hours · sign · (Σ over buses of shift factor · (injection − load) − bound) + slack ≥ 0

    The slack is in MWh, and zero unless the limits are `soft`. `added` lists the limits in the
    order of `slack_mwh` and `rows`. `left_out` has those that no dispatch can meet or relieve.

    Source: Viviescas 2019, eqs. 3.54 and 3.55. Adding them only when violated is not from there.
    """

    def __init__(
        self,
        model: Model,
        periods: Mapping[int, GridPeriod],
        sums: FlowSums,
        hours: Floats,
        soft: bool,
    ) -> None:
        assert isinstance(model, LazyModel)
        self.periods, self.sums, self.hours, self.soft = periods, sums, hours, soft
        self.added, self.left_out, self.overflowed = list[Limit](), set[Limit](), False
        sides = [np.r_[each.min_mw, each.max_mw] for each in periods.values()]
        bounds = np.concatenate([*sides, sums.ramp_down_mw.ravel(), sums.ramp_up_mw.ravel()])
        index = pd.RangeIndex(np.isfinite(bounds).sum().clip(1, MAX_ROWS), name="grid_limit")
        self.slack_mwh = model.add_variables(0, np.inf if soft else 0, [index], name="grid_slack")
        self.rows = model.add_constraints(self.slack_mwh >= -1, name="grid_limits")
        self._pool = model.lazy_rows = LazyRows(self.rows.labels.to_numpy(), self._separate)

    def terms(self, limit: Limit) -> list[tuple[int, int]]:
        """Return each period whose flow is in a limit's constraint, with its sign there."""
        before = [(limit.period - 1, -limit.sign)] * (limit.is_ramp and limit.period > 0)
        return [(limit.period, limit.sign), *before]

    def _separate(self, values: Floats) -> None:
        known, before = {*self.added, *self.left_out}, len(self.added)
        counts = Counter(limit.period for limit in self.added)
        flows = {period: each.flows_mw(values) for period, each in self.periods.items()}
        sides = {period: self._sides(period, flows) for period in self.periods}
        for period in self.periods:
            last = len(self.added) + max(FIRST_ROWS, counts[period])
            for _, limit, bound in sorted(_violated(period, sides[period]), key=lambda v: -v[0]):
                if limit not in known and len(self.added) < last:
                    self._add(limit, bound)
        self._add_in_other_periods(self.added[before:], sides)
        if count := len(self.added) - before:
            log.info(f"Adding {count:,} limits of the grid to the {before:,} so far")

    def _sides(self, period: int, flows: Mapping[int, Floats]) -> Sides:
        grid, sums, count = self.periods[period], self.sums, len(self.sums.ids)
        sides = {
            (1, False): (flows[period], grid.min_mw),
            (-1, False): (flows[period], grid.max_mw),
        }
        if period == 0 or period - 1 in flows:
            change = flows[period][:count] - (flows[period - 1][:count] if period else 0)
            initial = 0 if period else sums.initial_mw
            sides[1, True] = change, initial - sums.ramp_down_mw[:, period]
            sides[-1, True] = change, initial + sums.ramp_up_mw[:, period]
        return sides

    def _add_in_other_periods(self, violated: list[Limit], sides: Mapping[int, Sides]) -> None:
        """Add the violated limits in the periods to which the next solve may move the violation."""
        known = {*self.added, *self.left_out}
        distinct = {
            (replace(limit, period=0), self.periods[limit.period].state.topology): limit
            for limit in violated
        }
        for limit in distinct.values():
            own, side = self.periods[limit.period], (limit.sign, limit.is_ramp)
            weights, _ = own.linear_form(limit.monitored)
            is_sparse = (abs(weights) > NEGLIGIBLE_COEFFICIENT).sum() <= MAX_SPARSE_TERMS
            is_sum = limit.monitored < len(self.sums.ids)
            for period, grid in self.periods.items():
                other = replace(limit, period=period)
                is_same = is_sum or grid.state.topology is own.state.topology
                if other in known or not is_same or side not in sides[period]:
                    continue
                flow, bound = (each[limit.monitored] for each in sides[period][side])
                is_near = limit.sign * (flow - bound) < NEAR_SHARE * abs(bound)
                if np.isfinite(bound) and (is_sparse or is_near) and len(known) < MAX_ROWS / 2:
                    known.add(other)
                    self._add(other, bound)

    def _add(self, limit: Limit, bound: float) -> None:
        labels, weights, required, max_value, relief = [], [], limit.sign * bound, 0.0, 0.0
        for period, sign in self.terms(limit):
            grid = self.periods[period]
            own, constant = grid.linear_form(limit.monitored)
            labels.append(grid.labels)
            weights.append(sign * own)
            required -= sign * constant
            max_value += grid.max_of(sign * own) if self.soft else np.inf
            relief = max(relief, abs(own[grid.lower < grid.upper]).max(initial=0))
        if max_value < required - VIOLATION_MW and relief < MIN_RELIEF_FACTOR:
            self.left_out.add(limit)
        elif self._pool.is_full:
            self.overflowed = True
        else:
            hours = self.hours[limit.period]
            scaled = hours * np.concatenate(weights)
            kept = abs(scaled) > NEGLIGIBLE_COEFFICIENT
            self._pool.add(np.concatenate(labels)[kept], scaled[kept], hours * required)
            self.added.append(limit)


def _violated(period: int, sides: Sides) -> Iterator[tuple[float, Limit, float]]:
    """Yield each violated limit of a period, between its excess and its bound."""
    for (sign, is_ramp), (flow, bound) in sides.items():
        excess = sign * (bound - flow)
        for place in np.flatnonzero(excess > VIOLATION_MW).tolist():
            yield excess[place], Limit(period, place, sign, is_ramp), bound[place]
