"""The second-order correction of a linearised model, as in sequential quadratic programming.

Each linearised row keeps its slopes, and moves its constant until it is exact at one solution. The
last basis then stays dual feasible, so the dual simplex method needs only a few iterations.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tailrace.aliases import Floats, Indices, Mask
from tailrace.models.components.flow_limits import FLOW_LIMITS_BY_HEAD, MAX_FLOW_BY_HEAD_NAMES
from tailrace.models.components.production import Production
from tailrace.models.solve.matrix_form import MatrixForm
from tailrace.models.solve.solution import Bounds, Solution

# The families with one row for each tangent of the same curve, along their last axis.
PLANE_ROWS = ("unit_power", "unit_power_equality")
CURVE_ROWS = ("downstream_level", "head", "power", "gauge_level", *PLANE_ROWS)
# The share of a head-dependent flow limit that is kept in reserve, so that the error of the next
# solution stays inside it. A larger share wastes capacity, and a smaller one needs more steps.
FLOW_MARGIN = 1e-4


@dataclass(frozen=True, eq=False)
class LinearisedModel:
    """A model with one set of tangents.

    `rows` has the labels of each linearised family, and `max_m3s` is one unit's flow limit in the
    rows that have no term in head.
    """

    form: MatrixForm
    production: Production
    rows: dict[str, Indices]
    max_m3s: Floats
    segment_begins_m3s: Floats

    @classmethod
    def of(cls, form: MatrixForm, production: Production) -> Self:
        """Return `form`, which has the tangents that the model has now."""
        constraints = production.power_mw.model.constraints
        names = (*CURVE_ROWS, *FLOW_LIMITS_BY_HEAD, "unit_max_flow")
        order = "plant", "band", "gauge", "scenario", "period", "plane"
        rows = {
            name: constraints[name].labels.transpose(*order, missing_dims="ignore").to_numpy()
            for name in names
            if name in constraints
        }
        return cls(
            form, production, rows, production.flow_limits.max_m3s, production.segment_begins_m3s
        )

    def with_flows_between(self, low_m3s: Floats, high_m3s: Floats) -> Self:
        """Return the model with bounds on turbined flow, which fix most segments of its curves."""
        labels = self.production.segment_m3s.labels
        ends = (flow[..., None] - self.segment_begins_m3s for flow in (low_m3s, high_m3s))
        bounds = (
            Bounds(labels, *ends),
            Bounds(self.production.water.turbined_m3s.labels, low_m3s, high_m3s),
        )
        return replace(self, form=self.form.within(bounds))

    def exact_at(self, solution: Solution, has_slack: Mask) -> Self:
        """Return the model with the constants that make it exact at a solution.

        A plant that `has_slack` keeps no margin on its flow, since that could add to the slack.
        """
        form, shifts = self.form, np.zeros(len(self.form.row_labels))
        sides = np.where(np.isfinite(form.row_lower), form.row_lower, form.row_upper)
        on_curves = self._on_curves(solution)
        at_limits = self._at_flow_limits(on_curves, np.where(has_slack, 0.0, FLOW_MARGIN))
        points = dict.fromkeys(CURVE_ROWS, on_curves) | dict(at_limits)
        for name, labels in self.rows.items():
            rows, exists = form.row_labels.searchsorted(labels), labels >= 0
            excess = (form.matrix @ points[name][form.labels] - sides)[rows]
            if name in PLANE_ROWS:
                excess[:] = np.where(exists, excess, np.inf).min(axis=-1, keepdims=True)
            shifts[rows[exists]] = excess[exists]
        lower, upper = form.row_lower + shifts, form.row_upper + shifts
        return replace(self, form=replace(form, row_lower=lower, row_upper=upper))

    def _on_curves(self, solution: Solution) -> Floats:
        """Return a solution's values, with the exact levels, heads and power of its flows."""
        production, values = self.production, solution.values.copy()
        cascade, axes = production.water.cascade, production.axes
        points = list(zip(cascade.plants, production.points(solution), strict=True))
        heads = np.stack([plant.net_head_m(at) for plant, at in points])
        values[axes["head_m"].labels] = heads
        for labels, (plant, at) in zip(axes["downstream_level_m"].labels, points, strict=True):
            if cascade.drowned_by(plant):
                values[labels] = at.downstream_level_m
        powers = [replace(plant, units=()).power_mw(at) for plant, at in points]
        values[production.power_mw.labels], values[production.curve_slack_mw.labels] = powers, 0
        if gauges := production.gauges:
            values[gauges.level_m.labels] = gauges.exact_levels_m(solution)
        if unit_power := production.unit_power:
            values[unit_power.power_mw.labels] = unit_power.exact_mw(solution, heads)
        return values

    def _at_flow_limits(self, values: Floats, margins: Floats) -> Iterator[tuple[str, Floats]]:
        """Yield each family of flow limits, with values at that limit less each plant's margin.

        A maximum that was far from binding has no row of its own, and enters `unit_max_flow`.
        """
        limits, heads = self.production.flow_limits, values[self.production.axes["head_m"].labels]
        exact = {name: limits.by_band(limit, heads) for name, limit in FLOW_LIMITS_BY_HEAD.items()}
        for name in exact:
            inward = -1 if name in MAX_FLOW_BY_HEAD_NAMES else 1
            exact[name] = (exact[name].T * (1 + inward * margins[limits.plant_positions])).T
        exact["unit_max_flow"] = self.max_m3s
        for name in MAX_FLOW_BY_HEAD_NAMES:
            omitted = np.where(self.rows.get(name, -1) >= 0, np.inf, exact[name])
            exact["unit_max_flow"] = np.fmin(exact["unit_max_flow"], omitted)
        on = np.rint(values[limits.units.running])
        for name, unit_m3s in exact.items():
            at_limit = values.copy()
            at_limit[limits.units.flow_m3s.labels] = on * np.nan_to_num(unit_m3s, posinf=0)
            yield name, at_limit
