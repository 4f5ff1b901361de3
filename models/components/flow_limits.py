"""The minimum and maximum turbined flow of hydro units, which depend on head.

    on · min_flow(head) ≤ flow ≤ on · max_flow(head)

`on` and `flow` are the number of generating units in a power band and their total flow. The
functions give one unit's limits, from its turbine and its generator (Diniz, Silva and Saboia 2022,
eq. 1.4 and sections 6.4.1 and 6.4.2). That report fixes the head before the solve. Here head is a
variable, so each stage of a solve has its own linear approximation, which is this project's own.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from linopy import Variable
from numpy.typing import ArrayLike

from tailrace.aliases import Floats
from tailrace.models.components.hydro_units import HydroUnitModel
from tailrace.models.components.linearisation import derivative
from tailrace.models.solve.algebra import RowBuilder, Term
from tailrace.models.solve.solution import Solution
from tailrace.transforms.curves.physics import Plant, Unit

# A limit on one unit's flow, as a function of head.
FlowLimit = Callable[[Plant, Unit, Floats], Floats]
MAX_FLOW: FlowLimit = Plant.unit_max_flow_m3s
MIN_FLOW: FlowLimit = Plant.unit_min_flow_m3s
# The step of the derivative in head. A larger one blurs the kink at the nominal head, and a
# smaller one magnifies rounding errors.
HEAD_STEP_M = 1e-4
# A maximum flow is omitted if it is more than this share above the one that binds. A larger share
# adds constraints, and a smaller one may omit a limit that binds once the head has moved.
NEARLY_BINDING = 0.02


def _flow_at_max_power(plant: Plant, unit: Unit, head_m: Floats) -> Floats:
    return plant.flow_for_power_m3s(unit.power_max_mw, head_m, unit)


def _flow_at_min_power(plant: Plant, unit: Unit, head_m: Floats) -> Floats:
    return plant.flow_for_power_m3s(unit.power_min_mw, head_m, unit)


# The limits whose constraints have a term in head, by the constraint's name.
FLOW_LIMITS_BY_HEAD: dict[str, FlowLimit] = {
    "unit_max_power": _flow_at_max_power,
    "unit_full_gate": Plant.turbine_limit_m3s,
    "unit_min_power": _flow_at_min_power,
}
MAX_FLOW_BY_HEAD_NAMES = ("unit_max_power", "unit_full_gate")


@dataclass(eq=False)
class FlowLimits:
    """The flow limits of every power band. The heads that its methods take are by plant."""

    rows: RowBuilder
    units: HydroUnitModel
    head_m: Variable
    # The position of each band's plant in the cascade.
    plant_positions: list[int]
    # One unit's range of flow in the current constraints, by band.
    max_m3s: Floats = field(init=False)
    min_m3s: Floats = field(init=False)

    def add_for_any_head(self, head_range_m: Floats) -> None:
        """Add the widest limits over a range of heads, so that no feasible schedule is cut off."""
        heads = np.linspace(head_range_m[:, 0], head_range_m[:, 1], 33, axis=-1)
        max_m3s = self.by_band(MAX_FLOW, heads).max(-1)
        min_m3s = self.by_band(MIN_FLOW, heads).min(-1)
        self._add_unit_flow_limits(self._broadcast(max_m3s), self._broadcast(min_m3s))

    def add_for_free_commitment(self, heads_m: Floats) -> None:
        """Approximate on · limit(head) twice: with the head fixed, and with all units on."""
        max_m3s, min_m3s = self.by_band(MAX_FLOW, heads_m), self.by_band(MIN_FLOW, heads_m)
        self._add_unit_flow_limits(max_m3s, min_m3s)
        self._add_max_flow_by_head(heads_m, self.units.available)

    def add_for_fixed_commitment(self, heads_m: Floats, solution: Solution) -> None:
        """Take `on` from a solution, so that only the functions of head are linearised."""
        on = np.rint(solution.values[self.units.running])
        units = [band.unit for band in self.units.bands]
        nominal = self._broadcast([unit.flow_max_m3s or np.inf for unit in units])
        max_m3s = np.minimum(nominal, 2 * self.by_band(MAX_FLOW, heads_m))
        self._add_unit_flow_limits(max_m3s, self._broadcast([unit.flow_min_m3s for unit in units]))
        self._add_max_flow_by_head(heads_m, on)
        self._add_flow_limit_by_head("unit_min_power", ">=", heads_m, on)

    def add_for_fixed_heads(self, heads_m: Floats, solution: Solution) -> None:
        """Add the exact limits at known heads, widened so that `solution` stays feasible."""
        on = np.rint(solution.values[self.units.running])
        unit_flow = solution[self.units.flow_m3s].to_numpy() / np.where(on > 0, on, np.nan)
        max_m3s, min_m3s = self.by_band(MAX_FLOW, heads_m), self.by_band(MIN_FLOW, heads_m)
        self._add_unit_flow_limits(np.fmax(max_m3s, unit_flow), np.fmin(min_m3s, unit_flow))

    def _add_unit_flow_limits(self, max_m3s: Floats, min_m3s: Floats) -> None:
        """Add the minimum and maximum turbined flow of the generating units.

            min_m3s · on ≤ flow ≤ max_m3s · on

        Source: Diniz, Silva and Saboia 2022, section 6.4.1.
        """
        flow, on = self.units.flow_m3s, self.units.running
        self.max_m3s, self.min_m3s = max_m3s, min_m3s
        self.rows.add("unit_max_flow", flow.labels, [(1, flow), (-max_m3s, on)], "<=")
        terms = [(1, flow), (-min_m3s, on)]
        self.rows.add("unit_min_flow", flow.labels, terms, ">=", 0, min_m3s > 0)

    def _add_max_flow_by_head(self, heads_m: Floats, count: Floats) -> None:
        """Add the generator's and the turbine's maximum flow, each where it binds or nearly so."""
        threshold = (1 + NEARLY_BINDING) * self.by_band(MAX_FLOW, heads_m)
        for name in MAX_FLOW_BY_HEAD_NAMES:
            needed = self.by_band(FLOW_LIMITS_BY_HEAD[name], heads_m) <= threshold
            self._add_flow_limit_by_head(name, "<=", heads_m, count * needed)

    def _add_flow_limit_by_head(
        self, name: str, sign: Literal["<=", ">="], heads_m: Floats, count: Floats
    ) -> None:
        """Add a head-dependent flow limit for `count` units, linearised at the heads h.

            flow ≤ count · (limit(h) + limit'(h) · (head − h)),   or ≥ for a minimum

        Source: the limit is from Diniz, Silva and Saboia 2022, section 4.3. The tangent is this
        project's own.
        """
        limit = FLOW_LIMITS_BY_HEAD[name]
        value = self.by_band(limit, heads_m)
        slope = derivative(lambda h: np.nan_to_num(self.by_band(limit, h)), heads_m, HEAD_STEP_M)
        flow, head = self.units.flow_m3s, self.head_m.labels.to_numpy()[self.plant_positions]
        bound = count * np.nan_to_num(value - slope * heads_m[self.plant_positions], posinf=0)
        terms: list[Term] = [(1, flow), (-count * slope, head)]
        # Where the limit does not vary with head, `_add_unit_flow_limits` already imposes it.
        self.rows.add(name, flow.labels, terms, sign, bound, (count > 0) & (slope != 0))

    def by_band(self, limit: FlowLimit, heads_m: Floats) -> Floats:
        """Return one unit's limit in each band, at the heads of its plant."""
        bands = zip(self.units.bands, self.plant_positions, strict=True)
        return np.stack([limit(band.plant, band.unit, heads_m[plant]) for band, plant in bands])

    def _broadcast(self, by_band: ArrayLike) -> Floats:
        return np.reshape(by_band, (-1, *[1] * (self.units.flow_m3s.ndim - 1)))
