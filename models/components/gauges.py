"""River gauges: the routed flow at each, its level, and the limits on the change of that level."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from linopy import Model, Variable

from tailrace.aliases import Floats, Indices
from tailrace.models.case.cascade import Cascade
from tailrace.models.case.gauges import Gauge
from tailrace.models.case.indexing import labelled
from tailrace.models.components.limit_rows import LimitRow, LimitRows, add_limit_rows
from tailrace.models.components.water import WaterModel
from tailrace.models.solve.algebra import RowBuilder, Term, axes_of
from tailrace.models.solve.solution import Solution
from tailrace.transforms.curves.physics import HM3_PER_M3S_HOUR

# A large model keeps this share of each limit in reserve for the error of its tangents, which saves
# a linearisation. A larger margin wastes more of the limit, and a smaller one seldom saves it.
MARGIN = 2e-3
# The error of the tangents that no longer matters. It is half of what the audit allows on a level.
LEVEL_ERROR_M = 5e-6


@dataclass(frozen=True, eq=False)
class GaugeModel:
    """The flows and levels at the ends of periods, by gauge, scenario (if any) and period."""

    cascade: Cascade
    flow_m3s: Variable
    level_m: Variable
    limits: LimitRows
    # By row of `limits`: how much stricter it is than the limit itself.
    margins_m: Floats

    def add_tangents(self, rows: RowBuilder, around: Solution | None = None) -> None:
        """Add the rating curves, linearised at a solution's flows q, or else at typical flows.

        level[t] = rating(q[t]) + rating'(q[t]) · (flow[t] − q[t])
        """
        level, slope, centre = np.zeros((3, *self.flow_m3s.shape))
        for place, gauge in enumerate(self.cascade.gauges):
            centre[place] = (
                around[self.flow_m3s][place] if around else _typical_m3s(self.cascade, gauge)
            )
            level[place] = gauge.level_m(centre[place])
            slope[place] = gauge.rating.deriv()(centre[place]) * (centre[place] < gauge.peak_m3s)
        terms: list[Term] = [(1, self.level_m), (-slope, self.flow_m3s)]
        rows.add("gauge_level", self.level_m.labels, terms, "==", level - slope * centre)

    def exact_levels_m(self, solution: Solution) -> Floats:
        """Return the levels that the rating curves give at a solution's flows."""
        gauges = zip(self.cascade.gauges, solution[self.flow_m3s].to_numpy(), strict=True)
        return np.stack([gauge.level_m(flow) for gauge, flow in gauges])

    def is_converged(self, solution: Solution) -> bool:
        """Return whether the exact levels need no more slack than a solution has."""
        values = solution.values.copy()
        values[self.level_m.labels] = self.exact_levels_m(solution)
        slacks = solution[self.limits.slack].to_numpy()
        for row, slack, margin in zip(self.limits.rows, slacks, self.margins_m, strict=True):
            total = sum(values[labels] @ weights for weights, labels in row.terms)
            if np.any(total + slack + margin < row.minimum - LEVEL_ERROR_M):
                return False
        return True


def add_gauges(model: Model, water: WaterModel, elastic: bool = False) -> GaugeModel | None:
    """Add the flow at each gauge at the end of each period, and the limits on its level.

        flow[t] = known[t] + Σ over sources and periods k of weight[t, k] · outflow[k]
        weight[t, k] = share(end[t] − start[k]) − share(end[t] − end[k])
        |level(end[t]) − level(end[t] − window)| − slack ≤ change_max

    `share` is the cumulative routing curve, and `known` is due to earlier releases and to plants
    that are left out. The level is free until `add_tangents` has been called. The formulation is
    this project's own.
    """
    cascade = water.cascade
    if not cascade.gauges:
        return None
    edges, axes = cascade.horizon.edges, axes_of(water.turbined_m3s.labels)[1:]
    coords = [labelled("gauge", (gauge.gauge for gauge in cascade.gauges)), *axes]
    flow = model.add_variables(0, coords=coords, name="gauge_flow_m3s")
    level = model.add_variables(coords=coords, name="gauge_level_m")
    terms: list[Term] = [(1, flow)]
    known = np.zeros(flow.shape)
    for place, gauge in enumerate(cascade.gauges):
        known[place] = gauge.known_flow_m3s(edges[1:])
        is_own = (np.arange(len(cascade.gauges)) == place).reshape(-1, *[1] * len(axes))
        terms += [(-weights * is_own, labels) for weights, labels in _routed_terms(water, gauge)]
    RowBuilder(model).add("gauge_flow", flow.labels, terms, "==", known)

    margin = MARGIN * water.is_large
    rows, margins = list[LimitRow](), []
    for gauge, labels in zip(cascade.gauges, level.labels.to_numpy(), strict=True):
        rows += _limit_rows(cascade, gauge, labels, margin)
        margins += [margin * bound.change_max_m for bound in gauge.bounds for _ in range(2)]
    limits = add_limit_rows(model, "gauge_limits", rows, axes[:-1], elastic)
    return GaugeModel(cascade, flow, level, limits, np.array(margins))


def _routed_terms(water: WaterModel, gauge: Gauge) -> Iterator[tuple[Floats, Indices]]:
    """Yield the weights and labels, by period, of the flows that were released some periods ago."""
    cascade, edges = water.cascade, water.cascade.horizon.edges
    periods = np.arange(cascade.horizon.periods)
    for source in (source for source in gauge.sources if source.plant in cascade.position):
        weights = source.weights(edges[1:], edges)
        flows = (water.turbined_m3s, water.spilled_m3s)
        own = [flow.labels.to_numpy()[cascade.position[source.plant]] for flow in flows]
        for lag in np.unique(np.subtract(*np.nonzero(weights))):
            earlier = (periods - lag).clip(0)
            for labels in own:
                yield weights[periods, earlier] * (periods >= lag), labels[..., earlier]


def _limit_rows(
    cascade: Cascade, gauge: Gauge, level: Indices, margin: float
) -> Iterator[LimitRow]:
    """Yield the rise and the fall of each bound, less the share `margin` of what is allowed."""
    edges = cascade.horizon.edges
    plants = sorted(source.plant for source in gauge.sources if source.plant in cascade.position)
    m_per_m3s = float(gauge.rating.deriv()(_typical_m3s(cascade, gauge)))
    for bound in gauge.bounds:
        # The weights of the levels at the edges, the first of which stands for the earlier level.
        change = np.zeros(len(edges))
        change[bound.period + 1] = 1
        time = round(edges[bound.period + 1] - bound.window_hours, 6)
        position = np.interp(time, edges, np.arange(len(edges)))
        change -= (1 - abs(np.arange(len(edges)) - position)).clip(0)
        constant = change[0] * (bound.earlier_m or 0)
        hm3_per_m = HM3_PER_M3S_HOUR * np.diff(edges)[bound.period] / m_per_m3s
        for side, sign in (("lower", 1), ("upper", -1)):
            yield LimitRow(
                [(sign * change[1:], level)],
                -(1 - margin) * bound.change_max_m - sign * constant,
                bound.soft,
                hm3_per_m,
                plants,
                gauge.rule(bound, side),
                "m",
                bound.period,
                is_exact=gauge.is_linear,
            )


def _typical_m3s(cascade: Cascade, gauge: Gauge) -> float:
    """Return the flow at the gauge if each source kept its last known outflow, or half its own."""
    total = 0.0
    for source in gauge.sources:
        known = source.known_m3s.values
        flow = (
            known[-1] if known.size else cascade.full_flow_m3s[cascade.position[source.plant]] / 2
        )
        total += source.shares[-1] * flow
    return min(total, 0.9 * gauge.peak_m3s)
