"""Power from water. It is nonlinear, so these rows are replaced as a solve closes in."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from linopy import Model, Variable

from tailrace.aliases import Floats, Mask
from tailrace.models.components import linearisation
from tailrace.models.components.flow_limits import FlowLimits
from tailrace.models.components.unit_power import UnitPower, add_unit_power, needs_unit_power
from tailrace.models.components.units import Units
from tailrace.models.components.water import Water
from tailrace.models.solve.algebra import RowBuilder, Term, axes_of, weighted_sums
from tailrace.models.solve.solution import Bounds, Solution
from tailrace.transforms.curves.physics import Plant, Point


@dataclass(eq=False)
class Production:
    """power = constant + Σ slope · segment + Σ lift · axis − forgone,  turbined = Σ segment

    A concave curve is held as segments of flow: bounded columns cost simplex far less than a row
    for each plane. `axes` has a variable for each coordinate of the curves, and for head.

    `at_equality` marks where the model would gain by claiming less power than its water gives, as
    it can by filling the segments out of order. There the curve has one plane, and no slack.
    """

    water: Water
    power_mw: Variable
    segment_m3s: Variable
    curve_slack_mw: Variable
    axes: dict[str, Variable]
    rows: RowBuilder
    flow_limits: FlowLimits
    unit_power: UnitPower | None
    at_equality: xr.DataArray
    _curve: linearisation.Curve = field(init=False)

    def points(self, solution: Solution) -> list[Point]:
        """Each plant's operating points in a solution."""
        axes = ("volume_hm3", "turbined_m3s", "spilled_m3s")
        volume, turbined, spilled = (solution[self.axes[axis]].to_numpy() for axis in axes)
        return self.water.cascade.points(volume, turbined.clip(0), spilled.clip(0))

    def use_fpha(self) -> None:
        """Each plant's FPHA."""
        self.rows.clear()
        cascade, like = self.water.cascade, self.power_mw.labels
        curve, head_range_m = self._fitted

        def spread(values: Floats) -> Floats:
            return np.expand_dims(values, tuple(range(1, like.ndim)))

        self._follow_downstream(cascade.initial_volume_hm3.broadcast_like(like).to_numpy())
        lifts = {axis: spread(lift) for axis, lift in curve.lifts.items()}
        self._follow(
            linearisation.Curve(spread(curve.constant_mw), spread(curve.mw_per_m3s), lifts)
        )
        self.flow_limits.for_any_head(head_range_m)
        if self.unit_power:
            heads = np.broadcast_to(spread(head_range_m @ [0.3, 0.7]), like.shape)
            self.unit_power.use(heads, self.at_equality.to_numpy())

    def use_tangents(self, around: Solution, reach: Sequence[float], committed: bool) -> None:
        """Refit around a solution; `linearisation.Tangents` has the equations."""
        self.rows.clear()
        fit = linearisation.tangents(self.water.cascade, self.points(around), reach)
        self._follow_downstream(fit.centre["volume_hm3"])
        slopes = fit.head_slopes.items()
        self.rows.add(
            "head",
            self.power_mw.labels,
            [(1, self.axes["head_m"]), *((-slope, self.axes[axis]) for axis, slope in slopes)],
            "==",
            fit.head_m - sum(slope * fit.centre[axis] for axis, slope in slopes),
        )
        self._follow(fit.curve)
        if committed:
            self.flow_limits.with_fixed_commitment(fit.head_m, around)
        else:
            self.flow_limits.with_free_commitment(fit.head_m)
        if self.unit_power:
            self.unit_power.use(fit.head_m, self.at_equality.to_numpy(), around, reach, committed)

    def use_heads_of(self, solution: Solution) -> None:
        """Only the units' limits, for a solution whose water and power will not change."""
        self.rows.clear()
        points = zip(self.water.cascade.plants, self.points(solution), strict=True)
        heads = np.stack([plant.net_head_m(at) for plant, at in points])
        self.flow_limits.at_fixed_heads(heads, solution)

    def enforce_equality_where_understated(self, solution: Solution) -> None:
        """Pin wherever a solution of the present rows stays below its curve."""
        curve, turbined = self._curve, solution[self.water.turbined_m3s].to_numpy()
        planes = curve.constant_mw + curve.mw_per_m3s * turbined[..., None]
        lifted = sum(lift * solution[self.axes[a]].to_numpy() for a, lift in curve.lifts.items())
        ceiling = np.where(self._curved, np.inf, np.nanmin(planes, axis=-1) + lifted)
        if self.unit_power:
            ceiling = np.minimum(ceiling, self.unit_power.ceiling_mw(solution))
        self.at_equality |= solution[self.power_mw] < ceiling - 1e-4

    @property
    def no_curve_slack(self) -> Bounds:
        """Worth trying first: only a limit on power from outside the cascade needs otherwise."""
        whole = ~self._plants_that(needs_unit_power)
        return Bounds(np.where(whole, self.curve_slack_mw.labels, -1), upper=0)

    @property
    def is_linear(self) -> bool:
        """Whether every head is constant, so that the fitted rows are exact."""
        varies = np.ptp(self._fitted[1], axis=1) > 1e-9
        plants = zip(self.water.cascade.plants, varies, strict=True)
        return not any(plant.units and (own or needs_unit_power(plant)) for plant, own in plants)

    @cached_property
    def _fitted(self) -> tuple[linearisation.Curve, Floats]:
        return linearisation.fitted(self.water.cascade)

    @property
    def _curved(self) -> Mask:
        return self._plants_that(lambda plant: plant.depends_on_units_on)

    def _plants_that(self, holds: Callable[[Plant], bool]) -> Mask:
        flags = [holds(plant) for plant in self.water.cascade.plants]
        return np.reshape(flags, (-1, *[1] * (self.power_mw.ndim - 1)))

    def _follow(self, curve: linearisation.Curve) -> None:
        like, cascade = self.power_mw.labels, self.water.cascade
        # A detailed plant is pinned band by band, and its own curve stays a mere ceiling.
        at_equality = self.at_equality.to_numpy() & ~self._plants_that(needs_unit_power)
        unused = at_equality[..., None] & (np.arange(linearisation.PLANES) > 0)
        curve = self._curve = replace(
            curve, constant_mw=np.where(unused, np.nan, curve.constant_mw)
        )
        most = np.reshape(cascade.max_flow_m3s, self._curved.shape)
        self.segment_m3s.update(upper=self.segment_m3s.labels.copy(data=curve.widths_m3s(most)))

        segments = np.moveaxis(self.segment_m3s.labels.to_numpy(), -1, 0)
        terms: list[Term] = [*zip(np.moveaxis(curve.mw_per_m3s, -1, 0), segments, strict=True)]
        terms += [(lift, self.axes[axis]) for axis, lift in curve.lifts.items()]
        terms += [(-1, self.power_mw), (-1.0 * ~at_equality, self.curve_slack_mw)]
        constant = np.nanmin(curve.constant_mw, axis=-1)
        self.rows.add("power", like, terms, "==", -constant, ~self._curved)

    def _follow_downstream(self, volume_hm3: Floats) -> None:
        """The next reservoir's level is linear in its mean volume, about these volumes."""
        cascade = self.water.cascade
        constant, rate = np.zeros((2, *volume_hm3.shape))
        below = list(range(len(cascade.plants)))
        for place, plant in enumerate(cascade.plants):
            constant[place] = cascade.held_levels_m.get(plant.plant, 0)
            if drowning := cascade.drowned_by(plant):
                below[place] = cascade.position[drowning.plant]
                volume = volume_hm3[below[place]]
                rate[place] = linearisation.slope(drowning.forebay_m, volume, 1e-3)
                constant[place] = drowning.forebay_m(volume) - rate[place] * volume
        level, volumes = self.axes["downstream_level_m"], self.axes["volume_hm3"].labels.to_numpy()
        terms: list[Term] = [(1, level), (-rate, volumes[below])]
        self.rows.add("downstream_level", level.labels, terms, "==", constant)


def add_production(model: Model, water: Water, units: Units) -> Production:
    """The variables. Power is bounded once one of the `use_` methods has been called."""
    cascade, like = water.cascade, water.turbined_m3s.labels
    coords = axes_of(like)
    # Power is free in sign, so that a curve's error near no flow cannot make the model infeasible.
    power, head, volume, level, lateral = (
        model.add_variables(coords=coords, name=name)
        for name in ("power_mw", "head_m", "mean_volume_hm3", "downstream_level_m", "lateral_m3s")
    )
    model.add_constraints(
        volume - water.mean_stored_hm3 == cascade.initial_volume_hm3, name="mean_volume"
    )
    _add_lateral(model, water, lateral)
    planes = pd.RangeIndex(linearisation.PLANES, name="plane")
    segment = model.add_variables(0, 0, [*coords, planes], name="turbined_segment_m3s")
    model.add_constraints(segment.sum("plane") == water.turbined_m3s, name="turbined_segments")
    forgone = model.add_variables(0, coords=coords, name="curve_slack_mw")
    axes = {
        "volume_hm3": volume,
        "turbined_m3s": water.turbined_m3s,
        "spilled_m3s": water.spilled_m3s,
        "downstream_level_m": level,
        "lateral_m3s": lateral,
        "head_m": head,
    }
    rows = RowBuilder(model)
    owners = [cascade.position[band.plant.plant] for band in units.bands]
    limits = FlowLimits(rows, units, head, owners)
    each = add_unit_power(model, rows, units, power, head)
    return Production(
        water, power, segment, forgone, axes, rows, limits, each, xr.zeros_like(like, bool)
    )


def _add_lateral(model: Model, water: Water, lateral: Variable) -> None:
    """lateral = known flows + Σ factor · outflow of the plants that share the tailrace."""
    cascade = water.cascade
    neighbours = [dict(cascade.neighbours(plant)) for plant in cascade.plants]
    shared = [
        weighted_sums(flow, "plant", neighbours, cascade.index)
        for flow in (water.turbined_m3s, water.spilled_m3s)
        if any(neighbours)
    ]
    known = cascade.by_period(cascade.known_lateral_m3s)
    model.add_constraints(sum(shared, -1 * lateral) == -known, name="lateral_flow")
