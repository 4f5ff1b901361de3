"""The hydro production function: power from turbined flow and net head.

    power = productivity · turbined · head
    head = forebay(mean volume) − tailrace(outflow, downstream level) − loss

It is nonlinear (Diniz, Silva and Saboia 2022, section 4.2), so the model holds a linear
approximation that is replaced during the solve: first the FPHA, then tangents at each schedule.
"""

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
from tailrace.models.components.gauges import GaugeModel
from tailrace.models.components.hydro_units import HydroUnitModel
from tailrace.models.components.unit_power import UnitPower, add_unit_power, needs_unit_power
from tailrace.models.components.water import WaterModel
from tailrace.models.solve.algebra import RowBuilder, Term, axes_of, weighted_sums
from tailrace.models.solve.solution import Bounds, Solution
from tailrace.transforms.curves.physics import Plant, Point


@dataclass(eq=False)
class Production:
    """The variables of the production function, and the constraints that approximate it.

    `axes` has a variable for each coordinate of an operating point, and one for net head.

    `at_equality` marks the plants and periods in which the model gains by stating less power than
    the water gives, by slack or by filling the segments out of order. There the curve has one plane
    and no slack.
    """

    water: WaterModel
    power_mw: Variable
    segment_m3s: Variable
    curve_slack_mw: Variable
    axes: dict[str, Variable]
    rows: RowBuilder
    flow_limits: FlowLimits
    unit_power: UnitPower | None
    at_equality: xr.DataArray
    # The rating curves of river gauges, which are linearised together with the production curves.
    gauges: GaugeModel | None = None
    _curve: linearisation.PowerCurve = field(init=False)

    def points(self, solution: Solution) -> list[Point]:
        """Return each plant's operating points in a solution."""
        axes = ("volume_hm3", "turbined_m3s", "spilled_m3s")
        volume, turbined, spilled = (solution[self.axes[axis]].to_numpy() for axis in axes)
        return self.water.cascade.points(volume, turbined.clip(0), spilled.clip(0))

    def use_fpha(self) -> None:
        """Approximate each plant by its FPHA, with flow limits that are valid at any head."""
        self.rows.clear()
        cascade, like = self.water.cascade, self.power_mw.labels
        curve, head_range_m = self._fpha

        def broadcast(values: Floats) -> Floats:
            return np.expand_dims(values, tuple(range(1, like.ndim)))

        self._add_downstream_level(cascade.initial_volume_hm3.broadcast_like(like).to_numpy())
        other_slopes = {axis: broadcast(slope) for axis, slope in curve.other_slopes.items()}
        planes = broadcast(curve.constant_mw), broadcast(curve.mw_per_m3s)
        self._add_production_function(linearisation.PowerCurve(*planes, other_slopes))
        self.flow_limits.add_for_any_head(head_range_m)
        if self.gauges:
            self.gauges.add_tangents(self.rows)
        if self.unit_power:
            heads = np.broadcast_to(broadcast(head_range_m @ [0.3, 0.7]), like.shape)
            self.unit_power.add_tangents(heads, self.at_equality.to_numpy())

    def use_tangents(self, around: Solution, offsets: Sequence[float], committed: bool) -> None:
        """Linearise around a solution. With `committed`, that solution's commitment is fixed."""
        self.rows.clear()
        fit = linearisation.fit_tangents(self.water.cascade, self.points(around), offsets)
        self._add_downstream_level(fit.centre["volume_hm3"])
        self._add_net_head(fit)
        self._add_production_function(fit.curve)
        if self.gauges:
            self.gauges.add_tangents(self.rows, around)
        if committed:
            self.flow_limits.add_for_fixed_commitment(fit.head_m, around)
        else:
            self.flow_limits.add_for_free_commitment(fit.head_m)
        if self.unit_power:
            at_equality = self.at_equality.to_numpy()
            self.unit_power.add_tangents(fit.head_m, at_equality, around, offsets, committed)

    def use_fixed_heads(self, solution: Solution) -> None:
        """Keep only the units' flow limits, for a solution whose water and power are fixed."""
        self.rows.clear()
        points = zip(self.water.cascade.plants, self.points(solution), strict=True)
        heads = np.stack([plant.net_head_m(at) for plant, at in points])
        self.flow_limits.add_for_fixed_heads(heads, solution)

    def enforce_equality_where_understated(self, solution: Solution) -> None:
        """Set `at_equality` wherever a solution has less power than the current curves allow."""
        curve, turbined = self._curve, solution[self.water.turbined_m3s].to_numpy()
        planes = curve.constant_mw + curve.mw_per_m3s * turbined[..., None]
        slopes = curve.other_slopes.items()
        other_terms = sum(slope * solution[self.axes[axis]].to_numpy() for axis, slope in slopes)
        allowed = np.where(self._has_unit_curves, np.inf, np.nanmin(planes, axis=-1) + other_terms)
        if self.unit_power:
            allowed = np.minimum(allowed, self.unit_power.upper_bound_mw(solution))
        self.at_equality |= solution[self.power_mw] < allowed - 1e-4

    @property
    def segment_begins_m3s(self) -> Floats:
        """The turbined flow at which each segment of the current curves begins."""
        return self._curve.begins_m3s(self.segment_m3s.upper.to_numpy())

    @property
    def zero_curve_slack_bounds(self) -> Bounds:
        """Tentative bounds that allow no slack below the curve of a plant without unit power.

        That slack is needed only where a constraint from outside the cascade limits the power.
        """
        by_total = ~self._plants_where(needs_unit_power)
        return Bounds(np.where(by_total, self.curve_slack_mw.labels, -1), upper=0)

    @property
    def is_linear(self) -> bool:
        """True if the FPHA is exact: constant heads, no unit power and no curved rating curve."""
        if not all(gauge.is_linear for gauge in self.water.cascade.gauges):
            return False
        head_varies = np.ptp(self._fpha[1], axis=1) > 1e-9
        plants = zip(self.water.cascade.plants, head_varies, strict=True)
        return not any(p.units and (varies or needs_unit_power(p)) for p, varies in plants)

    @cached_property
    def _fpha(self) -> tuple[linearisation.PowerCurve, Floats]:
        return linearisation.fit_fpha_curves(self.water.cascade)

    @property
    def _has_unit_curves(self) -> Mask:
        return self._plants_where(lambda plant: plant.depends_on_units_on)

    def _plants_where(self, condition: Callable[[Plant], bool]) -> Mask:
        flags = [condition(plant) for plant in self.water.cascade.plants]
        return np.reshape(flags, (-1, *[1] * (self.power_mw.ndim - 1)))

    def _add_production_function(self, curve: linearisation.PowerCurve) -> None:
        """Add the piecewise-linear production function of each plant.

            power[t] = constant + Σ mw_per_m3s · segment[t] + Σ other_slopes[x] · x[t] − slack[t]
            turbined[t] = Σ segment[t],   0 ≤ segment[t] ≤ width

        Source: the FPHA of Diniz, Silva and Saboia 2022, eq. 1.3, and Viviescas 2019, eq. 3.35.
        They have one inequality for each plane. Here each plane is a bounded segment of flow,
        which costs the simplex method far less, and all planes share the other slopes.
        """
        like, cascade = self.power_mw.labels, self.water.cascade
        # A plant with unit power has its equalities by band. Its own curve stays an upper bound.
        at_equality = self.at_equality.to_numpy() & ~self._plants_where(needs_unit_power)
        unused = at_equality[..., None] & (np.arange(linearisation.PLANES) > 0)
        constants = np.where(unused, np.nan, curve.constant_mw)
        curve = self._curve = replace(curve, constant_mw=constants)
        max_m3s = np.reshape(cascade.max_flow_m3s, self._has_unit_curves.shape)
        self.segment_m3s.update(upper=self.segment_m3s.labels.copy(data=curve.widths_m3s(max_m3s)))

        segments = np.moveaxis(self.segment_m3s.labels.to_numpy(), -1, 0)
        terms: list[Term] = [*zip(np.moveaxis(curve.mw_per_m3s, -1, 0), segments, strict=True)]
        terms += [(slope, self.axes[axis]) for axis, slope in curve.other_slopes.items()]
        terms += [(-1, self.power_mw), (-1.0 * ~at_equality, self.curve_slack_mw)]
        constant = np.nanmin(curve.constant_mw, axis=-1)
        self.rows.add("power", like, terms, "==", -constant, ~self._has_unit_curves)

    def _add_net_head(self, fit: linearisation.Tangents) -> None:
        """Add the net head, linearised at an operating point.

            head[t] = head at the centre + Σ head_slopes[x] · (x[t] − centre[x])

        x is the mean volume, turbined flow, spill, downstream level and lateral flow.

        Source: Pereira, Silva and Nepomuceno 2016, eq. 10. For a drowned plant, the tangent
        replaces the interpolation with binary variables of their eqs. 19 to 26.
        """
        slopes = fit.head_slopes.items()
        terms = [(1, self.axes["head_m"]), *((-slope, self.axes[axis]) for axis, slope in slopes)]
        constant = fit.head_m - sum(slope * fit.centre[axis] for axis, slope in slopes)
        self.rows.add("head", self.power_mw.labels, terms, "==", constant)

    def _add_downstream_level(self, volume_hm3: Floats) -> None:
        """Add the level of the reservoir below each drowned plant, linearised at the volumes v.

            downstream_level[t] = forebay(v) + forebay'(v) · (mean_volume[t] − v)

        The forebay and the volume are those of the next plant. A held level is a constant.

        Source: Pereira, Silva and Nepomuceno 2016, eqs. 15 and 26, with a tangent for their secant.
        """
        cascade = self.water.cascade
        constant, slope = np.zeros((2, *volume_hm3.shape))
        below = list(range(len(cascade.plants)))
        for place, plant in enumerate(cascade.plants):
            constant[place] = cascade.fixed_downstream_levels_m.get(plant.plant, 0)
            if downstream := cascade.drowned_by(plant):
                below[place] = cascade.position[downstream.plant]
                volume = volume_hm3[below[place]]
                slope[place] = linearisation.derivative(downstream.forebay_m, volume, 1e-3)
                constant[place] = downstream.forebay_m(volume) - slope[place] * volume
        level, volumes = self.axes["downstream_level_m"], self.axes["volume_hm3"].labels.to_numpy()
        terms: list[Term] = [(1, level), (-slope, volumes[below])]
        self.rows.add("downstream_level", level.labels, terms, "==", constant)


def add_production(model: Model, water: WaterModel, units: HydroUnitModel) -> Production:
    """Add the variables of the production function, and the mean volume of each period.

        mean_volume[t] = (volume[t−1] + volume[t]) / 2

    Power is unbounded until `Production.use_fpha` or `Production.use_tangents` has been called.

    Source: Pereira, Silva and Nepomuceno 2016, eqs. 16 and 17.
    """
    cascade, like = water.cascade, water.turbined_m3s.labels
    coords = axes_of(like)
    # Power may be negative, so that a curve's error near zero flow cannot cause infeasibility.
    power, head, volume, level, lateral = (
        model.add_variables(coords=coords, name=name)
        for name in ("power_mw", "head_m", "mean_volume_hm3", "downstream_level_m", "lateral_m3s")
    )
    model.add_constraints(
        volume - water.mean_stored_hm3 == cascade.initial_volume_hm3, name="mean_volume"
    )
    _add_lateral_flow(model, water, lateral)
    planes = pd.RangeIndex(linearisation.PLANES, name="plane")
    segment = model.add_variables(0, 0, [*coords, planes], name="turbined_segment_m3s")
    model.add_constraints(segment.sum("plane") == water.turbined_m3s, name="turbined_segments")
    curve_slack = model.add_variables(0, coords=coords, name="curve_slack_mw")
    axes = {
        "volume_hm3": volume,
        "turbined_m3s": water.turbined_m3s,
        "spilled_m3s": water.spilled_m3s,
        "downstream_level_m": level,
        "lateral_m3s": lateral,
        "head_m": head,
    }
    rows = RowBuilder(model)
    plant_positions = [cascade.position[band.plant.plant] for band in units.bands]
    limits = FlowLimits(rows, units, head, plant_positions)
    unit_power = add_unit_power(model, rows, units, power, head)
    nowhere = xr.zeros_like(like, bool)
    return Production(water, power, segment, curve_slack, axes, rows, limits, unit_power, nowhere)


def _add_lateral_flow(model: Model, water: WaterModel, lateral: Variable) -> None:
    """Add the lateral flow that raises each plant's tailrace.

        lateral[t] = known flows[t] + Σ factor · outflow[t] of the plants that share the tailrace

    Source: Diniz, Silva and Saboia 2022, section 5.2.
    """
    cascade = water.cascade
    lateral_sources = [dict(cascade.lateral_sources(plant)) for plant in cascade.plants]
    shared = [
        weighted_sums(flow, "plant", lateral_sources, cascade.index)
        for flow in (water.turbined_m3s, water.spilled_m3s)
        if any(lateral_sources)
    ]
    known = cascade.by_period(cascade.known_lateral_m3s)
    model.add_constraints(sum(shared, -1 * lateral) == -known, name="lateral_flow")
