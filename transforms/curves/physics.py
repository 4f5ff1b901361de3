"""A plant's exact production: the truth that curves are fitted to and schedules are audited on."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import ArrayLike

from tailrace.transforms.curves.tailrace import Floats, Tailrace
from tailrace.warehouse.schemas.system import TURBINE_EXPONENTS

HM3_PER_M3S_HOUR = 0.0036
# Flows are found by dividing by head, which a flood can drown to nothing.
LEAST_HEAD_M = 0.01


@dataclass(frozen=True)
class Point:
    """An operating point, or arrays of them that broadcast together.

    `lateral_m3s` is Σ factor · flow over the plant's `laterals`. With `units_on` left at None, the
    number of units that gives the most power runs.
    """

    volume_hm3: ArrayLike
    turbined_m3s: ArrayLike = 0.0
    spilled_m3s: ArrayLike = 0.0
    downstream_level_m: ArrayLike = np.nan
    lateral_m3s: ArrayLike = 0.0
    units_on: ArrayLike | None = None


@dataclass(frozen=True)
class Lateral:
    """Water that raises a plant's tailrace: another plant's outflow, or a site's inflow."""

    kind: Literal["outflow", "inflow"]
    source: str
    factor: float = 1.0


@dataclass(frozen=True)
class Unit:
    """A row of `units`."""

    unit: str
    power_max_mw: float
    power_min_mw: float = 0.0
    flow_max_m3s: float | None = None
    flow_min_m3s: float = 0.0
    nominal_head_m: float | None = None
    turbine: str = "francis"
    start_cost: float = 0.0
    stop_cost: float = 0.0
    max_starts: int | None = None
    initially_on: bool = False


@dataclass(frozen=True)
class Plant:
    """A row of `plants`, with its tailrace and its units."""

    plant: str
    name: str
    volume_min_hm3: float
    volume_max_hm3: float
    productivity_mw_per_m3s_m: float
    forebay_terms: tuple[float, ...]
    tailrace: Tailrace
    units: tuple[Unit, ...] = ()
    head_loss_m: float = 0.0
    head_loss_pct: float = 0.0
    spill_raises_tailrace: bool = True
    downstream: str | None = None
    travel_hours: float = 0.0
    inflow_includes_upstream: bool = False
    initial_volume_hm3: float | None = None
    initial_outflow_m3s: float | None = None
    laterals: tuple[Lateral, ...] = ()

    @property
    def label(self) -> str:
        """How messages name the plant."""
        return self.plant if self.name == self.plant else f"{self.plant} ({self.name})"

    @property
    def capacity_mw(self) -> float:
        return sum(unit.power_max_mw for unit in self.units)

    def forebay_m(self, volume_hm3: ArrayLike) -> Floats:
        return np.asarray(polyval(np.asarray(volume_hm3, float), self.forebay_terms))

    def tailrace_m(self, at: Point) -> Floats:
        flow = np.add(at.turbined_m3s, np.multiply(self.spill_raises_tailrace, at.spilled_m3s))
        return self.tailrace.level_m(flow + np.asarray(at.lateral_m3s), at.downstream_level_m)

    def net_head_m(self, at: Point) -> Floats:
        gross = self.forebay_m(at.volume_hm3) - self.tailrace_m(at)
        return gross * (1 - self.head_loss_pct / 100) - self.head_loss_m

    def power_mw(self, at: Point) -> Floats:
        """ρ · turbined flow · net head. Never clipped: too much water is the audit's to find."""
        turbined = np.asarray(at.turbined_m3s, float)
        return np.asarray(self.productivity_mw_per_m3s_m * turbined * self.net_head_m(at))

    def flow_for_power_m3s(self, power_mw: float, head_m: ArrayLike) -> Floats:
        return power_mw / (self.productivity_mw_per_m3s_m * np.maximum(head_m, LEAST_HEAD_M))

    def turbine_limit_m3s(self, unit: Unit, head_m: ArrayLike) -> Floats:
        """Below its nominal head, a turbine swallows less (Diniz, Silva and Saboia 2022, 4.3)."""
        head = np.maximum(head_m, LEAST_HEAD_M)
        share = np.minimum(head / unit.nominal_head_m, 1) if unit.nominal_head_m else head**0
        return np.asarray((unit.flow_max_m3s or np.inf) * share ** TURBINE_EXPONENTS[unit.turbine])

    def unit_max_flow_m3s(self, unit: Unit, head_m: ArrayLike) -> Floats:
        """What the turbine swallows or what the generator takes, whichever is less."""
        generator = self.flow_for_power_m3s(unit.power_max_mw, head_m)
        return np.minimum(self.turbine_limit_m3s(unit, head_m), generator)

    def unit_min_flow_m3s(self, unit: Unit, head_m: ArrayLike) -> Floats:
        return np.maximum(unit.flow_min_m3s, self.flow_for_power_m3s(unit.power_min_mw, head_m))

    def max_turbined_m3s(self, at: Point, units: tuple[Unit, ...] | None = None) -> Floats:
        """The flow of `units`, all by default, at full gate, with the tailrace that it raises."""
        return self._settled_m3s(at, self.units if units is None else units, self.unit_max_flow_m3s)

    def flow_range_m3s(self, at: Point) -> tuple[Floats, Floats]:
        """The least and greatest flow of `at.units_on` units, a single number, or of the plant."""
        if at.units_on is None:
            most = self.max_turbined_m3s(at)
            return np.zeros_like(most), most
        count = int(np.asarray(at.units_on))
        largest = sorted(self.units, key=lambda unit: -unit.power_max_mw)[:count]
        smallest = sorted(self.units, key=lambda unit: (unit.power_min_mw, unit.flow_min_m3s))
        most = self.max_turbined_m3s(at, tuple(largest))
        least = self._settled_m3s(at, tuple(smallest[:count]), self.unit_min_flow_m3s)
        return np.minimum(least, most), most

    def _settled_m3s(
        self, at: Point, units: tuple[Unit, ...], limit: Callable[[Unit, Floats], Floats]
    ) -> Floats:
        """The flow at which every unit is at its `limit` under the head that this flow leaves."""
        alike = Counter(replace(unit, unit="") for unit in units)
        flow = np.zeros(())
        for _ in range(50):
            head = self.net_head_m(replace(at, turbined_m3s=flow))
            previous = flow
            flow = sum((count * limit(unit, head) for unit, count in alike.items()), 0 * head)
            if (np.abs(flow - previous) <= 1e-9 * flow).all():
                break
        return flow
