"""The power system around a cascade: all that the model and the audit are told about it.

Arrays are by period, and buses are named by id.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from tailrace.aliases import Floats, Mask
from tailrace.models.case.horizon import Horizon
from tailrace.models.case.indexing import labelled

# The base of the lines' reactances.
BASE_MVA = 100.0


@dataclass(frozen=True, eq=False)
class Thermal:
    """A thermal unit. Ramps are in MW for one period, and infinite where there is none.

    `shutdown_limit_mw[t]` is the most that it may give in a period after which it stops.
    """

    unit: str
    name: str | None
    bus: str
    available: Mask
    min_mw: Floats
    max_mw: Floats
    ramp_up_mw: Floats
    ramp_down_mw: Floats
    startup_limit_mw: Floats
    shutdown_limit_mw: Floats
    cost_per_mwh: Floats
    cost_per_h: float
    # (MW, cost of an hour) and (hours off, cost of a start), both rising.
    curve: tuple[tuple[float, float], ...]
    start_costs: tuple[tuple[float, float], ...]
    stop_cost: float
    min_up_hours: float
    min_down_hours: float
    must_run: Mask
    initially_on: bool
    initial_hours: float | None
    initial_power_mw: float | None
    may_stop_at_once: bool
    exclusive: str | None

    def hourly_cost(self, power_mw: Floats) -> Floats:
        """The cost of an hour on. Beyond its ends, the curve goes straight on."""
        cost = self.cost_per_h + self.cost_per_mwh * power_mw
        if len(self.curve) < 2:
            return cost + sum(value for _, value in self.curve)
        powers, values = np.array(self.curve).T
        place = np.clip(np.searchsorted(powers, power_mw) - 1, 0, len(powers) - 2)
        slopes = np.diff(values) / np.diff(powers)
        return np.asarray(cost + values[place] + slopes[place] * (power_mw - powers[place]))


@dataclass(frozen=True, eq=False)
class Renewable:
    unit: str
    bus: str
    kind: str
    min_mw: Floats
    max_mw: Floats


@dataclass(frozen=True)
class Line:
    """A row of `lines`, with infinite limits where it has none."""

    line: str
    from_bus: str
    to_bus: str
    reactance_pu: float | None
    shift_deg: float
    forward_mw: float
    backward_mw: float


@dataclass(frozen=True, eq=False)
class Tier:
    """Demand that a bus may leave unserved."""

    bus: str
    max_mw: Floats
    cost_per_mwh: float


@dataclass(frozen=True, eq=False)
class Area:
    """A control area: its members, and what they must hold."""

    area: str
    plants: frozenset[str]
    thermal: frozenset[str]
    up_mw: Floats
    down_mw: Floats
    units_on: Floats
    condensers_count: bool = False
    soft: bool = False


@dataclass(frozen=True)
class Term:
    """A row of `power_limit_terms`."""

    kind: str
    member: str
    bus: str | None
    factor: float


@dataclass(frozen=True, eq=False)
class PowerLimit:
    """lower ≤ Σ factor · member ≤ upper, with infinite bounds where there are none."""

    limit_id: str
    terms: tuple[Term, ...]
    lower_mw: Floats
    upper_mw: Floats
    soft: bool

    @property
    def sums_thermal(self) -> bool:
        """Whether it only adds up the power of thermal units."""
        return all(term.kind == "thermal" and term.factor > 0 for term in self.terms)


@dataclass(frozen=True, eq=False)
class Grid:
    """`demand_mw` has every bus."""

    horizon: Horizon
    demand_mw: Mapping[str, Floats]
    lines: tuple[Line, ...] = ()
    thermal: tuple[Thermal, ...] = ()
    renewables: tuple[Renewable, ...] = ()
    tiers: tuple[Tier, ...] = ()
    areas: tuple[Area, ...] = ()
    limits: tuple[PowerLimit, ...] = ()
    notes: list[str] = field(default_factory=list)

    @cached_property
    def buses(self) -> pd.Index:
        return labelled("bus", self.demand_mw)

    def bus(self, named: str | None) -> str:
        """Only in a system of one bus may anything leave its bus unnamed."""
        return named or str(self.buses[0])
