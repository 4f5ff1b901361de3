"""A plant's exact production: the truth that curves are fitted to and schedules are audited on."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, partial
from typing import Literal

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import ArrayLike

from tailrace.aliases import Floats
from tailrace.transforms.curves.efficiency import WATER_MW_PER_M3S_M, Line, Loss, Productivity
from tailrace.transforms.curves.rules import Rules
from tailrace.transforms.curves.sharing import Kind, Sharing, best_sharing
from tailrace.transforms.curves.tailrace import Tailrace
from tailrace.warehouse.schemas.system import TURBINE_EXPONENTS

HM3_PER_M3S_HOUR = 0.0036
# Flows are found by dividing by head, which a flood can drown to nothing.
MIN_HEAD_M = 0.01
# The search for the flow that gives a power stops at the flow that this efficiency would need.
MIN_EFFICIENCY = 0.2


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
    """A row of `units`, with whatever curves it has. `generator` is efficiency by shaft power."""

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
    productivity: Productivity | None = None
    generator: Line | None = None
    penstock_loss: Loss | None = None
    rules: Rules = field(default_factory=Rules)

    @property
    def has_curves(self) -> bool:
        """Whether its power is anything but proportional to its flow, at a given head."""
        return any((self.productivity, self.generator, self.penstock_loss))


@dataclass(frozen=True)
class Plant:
    """A row of `plants`, with its tailrace and its units.

    The two factors weigh the plant's own flows in its tailrace's.
    """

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
    turbined_factor: float = 1.0
    spilled_factor: float = 1.0
    conduit_loss: Loss | None = None
    bus: str | None = None

    @property
    def label(self) -> str:
        """How messages name the plant."""
        return self.plant if self.name == self.plant else f"{self.plant} ({self.name})"

    @property
    def capacity_mw(self) -> float:
        return sum(unit.power_max_mw for unit in self.units)

    @cached_property
    def depends_on_units_on(self) -> bool:
        """Whether the same flow gives different power through different numbers of units."""
        return any(unit.has_curves for unit in self.units)

    def forebay_m(self, volume_hm3: ArrayLike) -> Floats:
        return np.asarray(polyval(np.asarray(volume_hm3, float), self.forebay_terms))

    def volume_hm3(self, level_m: float, highest: bool = False) -> float:
        """The least volume that reaches a level, or the `highest` that does not pass it.

        Beyond the reservoir's range it is the nearest end.
        """
        low, high = self.volume_min_hm3, self.volume_max_hm3
        for _ in range(60):
            level = self.forebay_m(middle := (low + high) / 2)
            above = level > level_m if highest else level >= level_m
            low, high = (low, middle) if above else (middle, high)
        return low if highest else high

    def tailrace_flow_m3s(self, at: Point) -> Floats:
        """All that raises the tailrace (Diniz, Silva and Saboia 2022, 5.2)."""
        spilled = np.multiply(self.spill_raises_tailrace * self.spilled_factor, at.spilled_m3s)
        turbined = np.multiply(self.turbined_factor, at.turbined_m3s)
        return np.asarray(turbined + spilled + np.asarray(at.lateral_m3s))

    def tailrace_m(self, at: Point) -> Floats:
        return self.tailrace.level_m(self.tailrace_flow_m3s(at), at.downstream_level_m)

    def net_head_m(self, at: Point) -> Floats:
        """The head that all units share. A unit with a `penstock_loss` has that much less."""
        gross = self.forebay_m(at.volume_hm3) - self.tailrace_m(at)
        head = gross * (1 - self.head_loss_pct / 100) - self.head_loss_m
        if self.conduit_loss:
            return head - self.conduit_loss(np.asarray(at.turbined_m3s, float))
        return head

    def power_mw(self, at: Point) -> Floats:
        """ρ · turbined flow · net head, or the units' best sum where they have curves.

        Never clipped: too much water is the audit's to find.
        """
        if self.depends_on_units_on:
            return self.sharing(at).power_mw
        turbined = np.asarray(at.turbined_m3s, float)
        return np.asarray(self.productivity_mw_per_m3s_m * turbined * self.net_head_m(at))

    def sharing(self, at: Point) -> Sharing:
        """The best way to run the units. Identical ones are one kind, in the order of `units`."""
        count = np.asarray(0 if at.units_on is None else at.units_on, float)
        arrays = np.broadcast_arrays(np.asarray(at.turbined_m3s, float), self.net_head_m(at), count)
        turbined, head, count = (array.ravel() for array in arrays)
        kinds = []
        for unit, alike in kinds_of(self.units).items():
            most = self.unit_max_flow_m3s(unit, head)
            least = np.minimum(self.unit_min_flow_m3s(unit, head), most)
            kinds.append(Kind(alike, least, most, partial(self.unit_power_mw, unit, head_m=head)))
        best = best_sharing(kinds, turbined, None if at.units_on is None else count)
        shape = arrays[0].shape
        return Sharing(
            best.running.reshape(-1, *shape),
            best.flow_m3s.reshape(-1, *shape),
            best.power_mw.reshape(shape),
        )

    def unit_power_mw(self, unit: Unit, flow_m3s: ArrayLike, head_m: ArrayLike) -> Floats:
        """η_generator · ρ(flow, h) · flow · h, where h is net head less the penstock's loss."""
        flow, head = np.asarray(flow_m3s, float), np.asarray(head_m, float)
        if unit.penstock_loss:
            head = head - unit.penstock_loss(flow)
        if unit.productivity is None:
            return np.asarray(self.productivity_mw_per_m3s_m * flow * head)
        shaft = unit.productivity(flow, head) * flow * head
        return np.asarray(shaft * unit.generator(shaft) if unit.generator else shaft)

    def flow_for_power_m3s(
        self, power_mw: float, head_m: ArrayLike, unit: Unit | None = None
    ) -> Floats:
        """The least flow at which `unit`, by default the first, gives that power."""
        head = np.maximum(np.asarray(head_m, float), MIN_HEAD_M)
        unit = unit or next(iter(self.units), None)
        if unit is None or not unit.has_curves or power_mw == 0:
            return np.asarray(power_mw / (self.productivity_mw_per_m3s_m * head))
        ideal = power_mw / (WATER_MW_PER_M3S_M * head)
        return _first_reaching(
            lambda flow: self.unit_power_mw(unit, flow, head) - power_mw,
            ideal / 2,
            ideal / MIN_EFFICIENCY,
        )

    def turbine_limit_m3s(self, unit: Unit, head_m: ArrayLike) -> Floats:
        """Below its nominal head, a turbine swallows less (Diniz, Silva and Saboia 2022, 4.3)."""
        head = np.maximum(head_m, MIN_HEAD_M)
        share = np.minimum(head / unit.nominal_head_m, 1) if unit.nominal_head_m else head**0
        return np.asarray((unit.flow_max_m3s or np.inf) * share ** TURBINE_EXPONENTS[unit.turbine])

    def unit_max_flow_m3s(self, unit: Unit, head_m: ArrayLike) -> Floats:
        """What the turbine swallows or what the generator takes, whichever is less."""
        generator = self.flow_for_power_m3s(unit.power_max_mw, head_m, unit)
        return np.minimum(self.turbine_limit_m3s(unit, head_m), generator)

    def unit_min_flow_m3s(self, unit: Unit, head_m: ArrayLike) -> Floats:
        generator = self.flow_for_power_m3s(unit.power_min_mw, head_m, unit)
        return np.maximum(unit.flow_min_m3s, generator)

    def max_turbined_m3s(self, at: Point, units: tuple[Unit, ...] | None = None) -> Floats:
        """The flow of `units`, all by default, at full gate, with the tailrace that it raises."""
        return self._settled_m3s(at, self.units if units is None else units, self.unit_max_flow_m3s)

    def flow_range_m3s(self, at: Point) -> tuple[Floats, Floats]:
        """The least and greatest flow of `at.units_on` units, a single number, or of the plant."""
        count = len(self.units) if at.units_on is None else int(np.asarray(at.units_on))
        largest = sorted(self.units, key=lambda unit: -unit.power_max_mw)[:count]
        most = self.max_turbined_m3s(at, tuple(largest))
        smallest = sorted(self.units, key=lambda u: (u.power_min_mw, u.flow_min_m3s))[:count]
        if at.units_on is None or not any(u.power_min_mw or u.flow_min_m3s for u in smallest):
            return np.zeros_like(most), most
        least = self._settled_m3s(at, tuple(smallest), self.unit_min_flow_m3s)
        return np.minimum(least, most), most

    def _settled_m3s(
        self, at: Point, units: tuple[Unit, ...], limit: Callable[[Unit, Floats], Floats]
    ) -> Floats:
        """The flow at which every unit is at its `limit` under the head that this flow leaves."""
        kinds = kinds_of(units)

        def excess(flow: Floats) -> Floats:
            head = self.net_head_m(replace(at, turbined_m3s=flow))
            return (
                sum((count * limit(unit, head) for unit, count in kinds.items()), 0 * head) - flow
            )

        # The secant method, as a plain iteration crawls or swings at plants with little head.
        flow = step = before = excess(np.zeros(()))
        for _ in range(50):
            now = excess(flow)
            if (np.abs(now) <= 1e-9 * flow).all():
                break
            gain = np.divide(step, before - now, out=np.ones_like(now), where=before != now)
            step, before = np.maximum(now * np.clip(gain, 0.01, 10), -flow / 2), now
            flow = flow + step
        return flow


@lru_cache(maxsize=256)
def kinds_of(units: tuple[Unit, ...]) -> Counter[Unit]:
    """Units counted by all that bears on their power."""
    return Counter(
        replace(
            unit,
            unit="",
            start_cost=0,
            stop_cost=0,
            max_starts=None,
            initially_on=False,
            rules=Rules(),
        )
        for unit in units
    )


def _first_reaching(excess: Callable[[Floats], Floats], low: Floats, high: Floats) -> Floats:
    """The least flow from `low` to `high` at which `excess` is zero, else where it is greatest."""
    for _ in range(4):
        flows = np.linspace(low, high, 17)
        values = excess(flows)
        reached = (values >= 0).any(axis=0)
        place = np.where(reached, (values >= 0).argmax(axis=0), values.argmax(axis=0))
        around = np.clip([place - 1, place + ~reached], 0, len(flows) - 1)
        low, high = np.take_along_axis(flows, around, axis=0)
    below, above = np.take_along_axis(values, around, axis=0)
    share = np.where(reached & (above > below), below / np.minimum(below - above, -1e-300), 0.5)
    return np.asarray(low + share * (high - low))
