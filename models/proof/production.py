"""The relaxation of one plant's head and power.

    head = k · (level − slope · downstream level − rest(tailrace flow)) − loss − conduit(turbined)
    power = productivity · turbined · head

k is one minus the loss in percent, and `slope` and `rest` come from `bound_tailrace`. Power is
relaxed term by term, so that the energy balances can share the products of flow and level.
"""

from dataclasses import dataclass

import numpy as np

from tailrace.aliases import Indices
from tailrace.models.proof.builder import BOTH, Builder, Sides, Term
from tailrace.models.proof.enclosure import Enclosure, grid
from tailrace.models.proof.reservoir import Balance, Level
from tailrace.models.proof.tailrace import Range, TailraceBounds, bound_tailrace, flow_nodes
from tailrace.models.proof.units import Band, add_unit_flow_limits, add_unit_power_limits
from tailrace.transforms.curves.physics import Plant


@dataclass(frozen=True)
class Detail:
    """How closely a relaxation follows the physics. Every choice gives a valid relaxation.

    `accuracy` is the error allowed in each curve, as a share of the plant's head. Unless `full`,
    the relaxation has only the rows that limit power from above, and no energy balance.
    """

    accuracy: float
    full: bool


@dataclass(frozen=True, eq=False)
class PlantColumns:
    """A plant's variables as columns of the model, with its initial head and flow for scale."""

    plant: Plant
    head_m: float
    full_flow_m3s: float
    turbined: Indices
    spilled: Indices
    lateral: Indices
    head: Indices
    power: Indices
    balance: Balance
    bands: list[Band]


class PlantRelaxation:
    """Adds the rows of one plant. `downstream` is the level that drowns it, or a constant."""

    def __init__(
        self,
        builder: Builder,
        detail: Detail,
        columns: PlantColumns,
        level: Level,
        downstream: Level | float,
    ) -> None:
        self.builder, self.detail, self.columns = builder, detail, columns
        self.level, self.downstream, self.plant = level, downstream, columns.plant
        self.tolerance_m = detail.accuracy * columns.head_m
        self.share = 1 - self.plant.head_loss_pct / 100
        self.factor = max(self.plant.turbined_factor, 1e-6)
        spill_factor = self.plant.spill_raises_tailrace * self.plant.spilled_factor
        self.other_flow: list[Term] = [(spill_factor, columns.spilled), (1, columns.lateral)]

    def add(self) -> None:
        builder, columns, plant, full = self.builder, self.columns, self.plant, self.detail.full
        self._narrow_head()
        for band in columns.bands:
            add_unit_flow_limits(builder, plant, band, columns.head)
        flows = [(1, band.flow) for band in columns.bands]
        builder.narrow(columns.turbined, high=builder.range_of(flows)[1])
        self._add_head_and_power()

        powers = [band.power for band in columns.bands if band.power is not None]
        if not powers and len(columns.bands) > 1:
            unbounded = np.full(columns.power.shape, np.inf)
            powers = [builder.variable(-unbounded, unbounded) for _ in columns.bands]
            builder.add([(-1, columns.power), *((1, power) for power in powers)], 0, 0)
        accuracy = self.detail.accuracy if full else None
        for band, power in zip(columns.bands, powers or [columns.power], strict=True):
            add_unit_power_limits(builder, plant, band, power, columns.head, accuracy)

    def _narrow_head(self) -> None:
        """Bound the head by interval arithmetic, over every level that can be reached."""
        levels = self._downstream_range(exact=True)
        tailrace = self._tailrace(levels)
        (low, high), conduit = self._base_head(tailrace, 0).range, self._conduit().range
        low += self.share * (self.level.range[0] - tailrace.slope * levels[1]) - conduit[1]
        high += self.share * (self.level.range[1] - tailrace.slope * levels[0]) - conduit[0]
        self.builder.narrow(self.columns.head, low, high)

    def _add_head_and_power(self) -> None:
        """Add head and power as sums of relaxed terms, up to the error of the levels.

        |head − Σ terms| ≤ error
        |power / productivity − Σ turbined · terms| ≤ max turbined · error
        """
        builder, columns, below, full = (
            self.builder,
            self.columns,
            self.downstream,
            self.detail.full,
        )
        turbined, tolerance = columns.turbined, self.tolerance_m * max(columns.full_flow_m3s, 1)
        sides: Sides = BOTH if full else [1]
        tailrace = self._tailrace(self._downstream_range(exact=False))
        base = self._base_head(tailrace, below.initial_m if isinstance(below, Level) else below)
        heads: list[Term] = [(self.share, self.level.rise)]
        powers: list[Term] = [
            (self.share, self.level.times(builder, turbined, self.tolerance_m, sides))
        ]
        errors = self.level.error(self.share)
        if isinstance(below, Level):
            opposite, weight = [-side for side in sides], -self.share * tailrace.slope
            heads.append((weight, below.rise))
            powers.append((weight, below.times(builder, turbined, self.tolerance_m, opposite)))
            errors += below.error(self.share * tailrace.max_slope)
        if self.plant.conduit_loss:
            conduit = self._conduit()
            heads.append((-1, builder.function(turbined, conduit, self.tolerance_m)))
            powers.append((-1, builder.function(turbined, conduit.times_x(), tolerance)))

        (low, high), other = builder.box(turbined), builder.range_of(self.other_flow)
        work = builder.variable(np.full(low.shape, -np.inf), np.inf)
        for side in sides:
            curve = self._by_turbined(base, side, other, (low, high))
            builder.bound_by(work, turbined, curve, tolerance, side)
        if full or self.plant.depends_on_units_on:
            flow = builder.total([(self.factor, turbined), *self.other_flow])
            head = builder.function(flow, base, self.tolerance_m)
            builder.bound_product(work, turbined, head, self.tolerance_m, sides)
            for side in BOTH:
                slack: list[Term] = [(side * weight, x) for weight, x in errors]
                builder.limit([(1, head), *heads, (-1, columns.head), *slack], -side, 0)
        for side in sides if not self.plant.depends_on_units_on else ():
            slack = [(side * weight * high, x) for weight, x in errors]
            power = -1 / self.plant.productivity_mw_per_m3s_m, columns.power
            builder.limit([(1, work), *powers, power, *slack], -side, 0)

    def _by_turbined(self, base: Enclosure, side: int, other: Range, turbined: Range) -> Enclosure:
        """Enclose turbined · base head on one side, as a curve of turbined flow alone.

        The other flow takes the value that is best for that side, which monotone hulls find.
        """
        if side > 0:
            head = np.maximum.accumulate(base.high[..., ::-1], axis=-1)[..., ::-1]
        else:
            head = np.minimum.accumulate(base.low, axis=-1)
        flow = (base.x - other[side < 0][..., None]) / self.factor
        return Enclosure(
            flow.clip(turbined[0][..., None], turbined[1][..., None]), head, head
        ).times_x()

    def _downstream_range(self, exact: bool) -> Range:
        """Return the range of the exact downstream level, or of its variable."""
        below = self.downstream
        if not isinstance(below, Level):
            return np.full(self.columns.head.shape, below), np.full(self.columns.head.shape, below)
        low, high = below.range if exact else self.builder.box(below.rise)
        return below.initial_m + low, below.initial_m + high

    def _tailrace(self, levels: Range) -> TailraceBounds:
        low, high = self.builder.range_of([(self.factor, self.columns.turbined)])
        other = self.builder.range_of(self.other_flow)
        nodes = flow_nodes(self.plant.tailrace, (low, high), other)
        return bound_tailrace(self.plant.tailrace, nodes, levels, other[0] + (low + 3 * high) / 4)

    def _base_head(self, tailrace: TailraceBounds, downstream_m: float) -> Enclosure:
        """Enclose head against tailrace flow, at the initial level and this downstream level."""
        gross = (self.level.initial_m - tailrace.slope * downstream_m)[..., None]
        low, high = (
            self.share * (gross - rest) - self.plant.head_loss_m
            for rest in (tailrace.rest.high, tailrace.rest.low)
        )
        return Enclosure(tailrace.rest.x, low, high)

    def _conduit(self) -> Enclosure:
        loss = self.plant.conduit_loss
        nodes = grid(*self.builder.box(self.columns.turbined), getattr(loss, "knots", ()))
        return Enclosure.of(loss or np.zeros_like, nodes)
