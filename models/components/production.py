"""Power from water. It is nonlinear, so these rows are replaced as a solve closes in."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import xarray as xr
from linopy import Model, Variable

from tailrace.models import curves
from tailrace.models.algebra import Rows, Term, axes_of, sums
from tailrace.models.components.flow_limits import FlowLimits
from tailrace.models.components.unit_power import UnitPower, add_unit_power, is_detailed
from tailrace.models.components.units import Units
from tailrace.models.components.water import Water
from tailrace.models.horizon import Flags
from tailrace.models.solver import Solution
from tailrace.transforms.curves.physics import Plant, Point
from tailrace.transforms.curves.tailrace import Floats


@dataclass(eq=False)
class Production:
    """`axes` holds a variable for each coordinate of the curves.

    `pinned` marks where the model would gain by claiming less power than its water gives. An upper
    bound is not enough there, so power is set equal to one plane.
    """

    water: Water
    power_mw: Variable
    head_m: Variable
    axes: dict[str, Variable]
    rows: Rows
    flow_limits: FlowLimits
    unit_power: UnitPower | None
    pinned: xr.DataArray
    _ceiling: tuple[list[Term], Floats] = field(init=False)

    def points(self, solution: Solution) -> list[Point]:
        """Each plant's operating points in a solution."""
        axes = ("volume_hm3", "turbined_m3s", "spilled_m3s")
        volume, turbined, spilled = (solution[self.axes[axis]].to_numpy() for axis in axes)
        return self.water.cascade.points(volume, turbined.clip(0), spilled.clip(0))

    def use_fitted(self) -> None:
        """power ≤ each plane of the plant's FPHA."""
        self.rows.clear()
        cascade, like = self.water.cascade, self.power_mw.labels
        fit = self._fitted
        planes = np.expand_dims(fit.planes, tuple(range(1, like.ndim)))
        constant, *slopes = np.moveaxis(planes, -1, 0)
        self._follow_downstream(cascade.initial_volume_hm3.broadcast_like(like).to_numpy())
        terms = [
            (np.nan_to_num(slope), self._by_plane(self.axes[axis]))
            for axis, slope in zip(curves.AXES, slopes, strict=True)
        ]
        self._bound_power(terms, constant)
        rate = cascade.by_plant(cascade.mw_per_m3s).broadcast_like(like)
        self._pin_power([(rate, self.water.turbined_m3s)], 0 * rate.to_numpy())
        self.flow_limits.for_any_head(fit.head_range_m)
        if self.unit_power:
            heads = cascade.by_plant(fit.head_range_m @ [0.3, 0.7]).broadcast_like(like)
            self.unit_power.use(heads.to_numpy(), self.pinned.to_numpy())

    def use_tangents(self, around: Solution, reach: Sequence[float], committed: bool) -> None:
        """Refit around a solution; `curves.Tangents` has the equations."""
        self.rows.clear()
        fit = curves.tangents(self.water.cascade, self.points(around), reach)
        self._follow_downstream(fit.centre["volume_hm3"])
        slopes = fit.head_slopes.items()
        self.rows.add(
            "head",
            self.head_m.labels,
            [(1, self.head_m), *((-slope, self.axes[axis]) for axis, slope in slopes)],
            "==",
            fit.head_m - sum(slope * fit.centre[axis] for axis, slope in slopes),
        )
        turbined, head = self.water.turbined_m3s, self.head_m
        constant = fit.constant_mw - (fit.mw_per_m * fit.head_m)[..., None]
        self._bound_power(
            [
                (fit.mw_per_m3s, self._by_plane(turbined)),
                (fit.mw_per_m[..., None], self._by_plane(head)),
            ],
            np.where(curves.repeated(fit.mw_per_m3s), np.nan, constant),
        )
        self._pin_power(
            [(fit.mw_per_m3s[..., 0], turbined), (fit.mw_per_m, head)], constant[..., 0]
        )
        if committed:
            self.flow_limits.with_fixed_commitment(fit.head_m, around)
        else:
            self.flow_limits.with_free_commitment(fit.head_m)
        if self.unit_power:
            self.unit_power.use(fit.head_m, self.pinned.to_numpy(), around, reach, committed)

    def use_heads_of(self, solution: Solution) -> None:
        """Only the units' limits, for a solution whose water and power will not change."""
        self.rows.clear()
        points = zip(self.water.cascade.plants, self.points(solution), strict=True)
        heads = np.stack([plant.net_head_m(at) for plant, at in points])
        self.flow_limits.at_fixed_heads(heads, solution)

    def pin_understated(self, solution: Solution) -> None:
        """Pin wherever a solution of the present rows stays below all its planes."""
        terms, constant = self._ceiling
        planes = constant + sum(slope * solution.values[labels] for slope, labels in terms)
        ceiling = np.fmin.reduce(planes, axis=-1, initial=np.inf)
        if self.unit_power:
            ceiling = np.minimum(ceiling, self.unit_power.ceiling_mw(solution))
        self.pinned |= solution[self.power_mw] < ceiling - 1e-4

    @cached_property
    def _fitted(self) -> curves.Fitted:
        return curves.fitted(self.water.cascade)

    def _plants_that(self, holds: Callable[[Plant], bool]) -> Flags:
        flags = [holds(plant) for plant in self.water.cascade.plants]
        return np.reshape(flags, (-1, *[1] * (self.power_mw.ndim - 1)))

    def _bound_power(self, terms: list[Term], constant: Floats) -> None:
        """power ≤ constant + Σ terms, for each plane whose constant is a number."""
        curved = self._plants_that(lambda plant: plant.depends_on_units_on)
        constant = np.where(curved[..., None], np.nan, constant)
        self._ceiling = terms, constant
        like = self.power_mw.labels.expand_dims(plane=range(constant.shape[-1]), axis=-1)
        used = ~np.isnan(constant) & ~self.pinned.to_numpy()[..., None]
        terms = [*terms, (-1, self._by_plane(self.power_mw))]
        self.rows.add("power", like, terms, ">=", -constant, used)

    def _pin_power(self, terms: list[Term], constant: Floats) -> None:
        terms = [*terms, (-1, self.power_mw)]
        where = self.pinned.to_numpy() & ~self._plants_that(is_detailed)
        self.rows.add("pinned_power", self.power_mw.labels, terms, "==", -constant, where)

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
                rate[place] = curves.slope(drowning.forebay_m, volume, 1e-3)
                constant[place] = drowning.forebay_m(volume) - rate[place] * volume
        level, volumes = self.axes["downstream_level_m"], self.axes["volume_hm3"].labels.to_numpy()
        terms: list[Term] = [(1, level), (-rate, volumes[below])]
        self.rows.add("downstream_level", level.labels, terms, "==", constant)

    @staticmethod
    def _by_plane(variable: Variable) -> np.ndarray:
        return variable.labels.to_numpy()[..., None]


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
    axes = {
        "volume_hm3": volume,
        "turbined_m3s": water.turbined_m3s,
        "spilled_m3s": water.spilled_m3s,
        "downstream_level_m": level,
        "lateral_m3s": lateral,
    }
    rows = Rows(model)
    owners = [cascade.position[band.plant.plant] for band in units.bands]
    limits = FlowLimits(rows, units, head, owners)
    each = add_unit_power(model, rows, units, power, head)
    return Production(water, power, head, axes, rows, limits, each, xr.zeros_like(like, bool))


def _add_lateral(model: Model, water: Water, lateral: Variable) -> None:
    """lateral = known flows + Σ factor · outflow of the plants that share the tailrace."""
    cascade = water.cascade
    neighbours = [dict(cascade.neighbours(plant)) for plant in cascade.plants]
    shared = [
        sums(flow, "plant", neighbours, cascade.index)
        for flow in (water.turbined_m3s, water.spilled_m3s)
        if any(neighbours)
    ]
    known = cascade.by_period(cascade.known_lateral_m3s)
    model.add_constraints(sum(shared, -1 * lateral) == -known, name="lateral_flow")
