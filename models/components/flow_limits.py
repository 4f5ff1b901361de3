"""What a running unit can take, which depends on head.

    on · least(head) ≤ flow ≤ on · most(head)

Both sides multiply two unknowns, so each stage of a solve has its own linear stand-in.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from linopy import Variable
from numpy.typing import ArrayLike

from tailrace.aliases import Floats
from tailrace.models.components.linearisation import slope
from tailrace.models.components.units import Units
from tailrace.models.solve.algebra import RowBuilder, Term
from tailrace.models.solve.solution import Solution
from tailrace.transforms.curves.physics import Plant, Unit

Limit = Callable[[Plant, Unit, Floats], Floats]
MOST: Limit = Plant.unit_max_flow_m3s
LEAST: Limit = Plant.unit_min_flow_m3s
HEAD_STEP_M = 1e-4
NEAR = 0.02
BY_HEAD = ("unit_max_power", "unit_full_gate")


def _full_power(plant: Plant, unit: Unit, head_m: Floats) -> Floats:
    return plant.flow_for_power_m3s(unit.power_max_mw, head_m, unit)


def _least_power(plant: Plant, unit: Unit, head_m: Floats) -> Floats:
    return plant.flow_for_power_m3s(unit.power_min_mw, head_m, unit)


@dataclass(eq=False)
class FlowLimits:
    """Arrays of heads are by plant; `owners` is the position of each band's plant."""

    rows: RowBuilder
    units: Units
    head_m: Variable
    owners: list[int]
    # One unit's range of flow in the present rows, by band.
    max_m3s: Floats = field(init=False)
    min_m3s: Floats = field(init=False)

    def for_any_head(self, head_range_m: Floats) -> None:
        """The widest range that any head allows, so that no true schedule is cut off."""
        heads = np.linspace(head_range_m[:, 0], head_range_m[:, 1], 33, axis=-1)
        most, least = self._each(MOST, heads).max(-1), self._each(LEAST, heads).min(-1)
        self._per_unit_on(self._spread(most), self._spread(least))

    def with_free_commitment(self, heads_m: Floats) -> None:
        """Two rows stand in for the product: one with head held, one with all units on."""
        self._per_unit_on(self._each(MOST, heads_m), self._each(LEAST, heads_m))
        self._most_by_head(heads_m, self.units.available)

    def with_fixed_commitment(self, heads_m: Floats, solution: Solution) -> None:
        """`on` is known, so only the functions of head are linearised."""
        on = np.rint(solution.values[self.units.running])
        units = [band.unit for band in self.units.bands]
        nominal = self._spread([unit.flow_max_m3s or np.inf for unit in units])
        least = self._spread([unit.flow_min_m3s for unit in units])
        self._per_unit_on(np.minimum(nominal, 2 * self._each(MOST, heads_m)), least)
        self._most_by_head(heads_m, on)
        self._by_head("unit_min_power", _least_power, ">=", heads_m, on)

    def at_fixed_heads(self, heads_m: Floats, solution: Solution) -> None:
        """For a solution whose water will not change. What the audit let pass stays allowed."""
        on = np.rint(solution.values[self.units.running])
        each = solution[self.units.flow_m3s].to_numpy() / np.where(on > 0, on, np.nan)
        most, least = self._each(MOST, heads_m), self._each(LEAST, heads_m)
        self._per_unit_on(np.fmax(most, each), np.fmin(least, each))

    def _per_unit_on(self, most: Floats, least: Floats) -> None:
        flow, on = self.units.flow_m3s, self.units.running
        self.max_m3s, self.min_m3s = most, least
        self.rows.add("unit_max_flow", flow.labels, [(1, flow), (-most, on)], "<=")
        self.rows.add("unit_min_flow", flow.labels, [(1, flow), (-least, on)], ">=", 0, least > 0)

    def _most_by_head(self, heads_m: Floats, count: Floats) -> None:
        """Of the generator's limit and the turbine's, one far above the other is left out."""
        near = (1 + NEAR) * self._each(MOST, heads_m)
        for name, limit in zip(BY_HEAD, (_full_power, Plant.turbine_limit_m3s), strict=True):
            self._by_head(name, limit, "<=", heads_m, count * (self._each(limit, heads_m) <= near))

    def _by_head(
        self, name: str, limit: Limit, sign: Literal["<=", ">="], heads_m: Floats, count: Floats
    ) -> None:
        """flow (sign) count · (limit(h) + limit'(h) · (head − h)), about the heads h."""
        value = self._each(limit, heads_m)
        rate = slope(lambda h: np.nan_to_num(self._each(limit, h)), heads_m, HEAD_STEP_M)
        flow, head = self.units.flow_m3s, self.head_m.labels.to_numpy()[self.owners]
        bound = count * np.nan_to_num(value - rate * heads_m[self.owners], posinf=0)
        terms: list[Term] = [(1, flow), (-count * rate, head)]
        # Where the limit does not move with head, the rows on `on` have said it all.
        self.rows.add(name, flow.labels, terms, sign, bound, (count > 0) & (rate != 0))

    def _each(self, limit: Limit, heads_m: Floats) -> Floats:
        bands = zip(self.units.bands, self.owners, strict=True)
        return np.stack([limit(band.plant, band.unit, heads_m[place]) for band, place in bands])

    def _spread(self, by_band: ArrayLike) -> Floats:
        return np.reshape(by_band, (-1, *[1] * (self.units.flow_m3s.ndim - 1)))
